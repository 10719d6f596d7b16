// What several relays on one Postgres need: a database, and a provider to sign in at.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { SECRETS, file, folder } from "./rig.js";
import { CHAT_REPLY } from "./traffic.js";

/** @type {(server: import("node:net").Server) => Promise<number>} */
export const listen = async (server) => {
  await once(server.listen(0, "127.0.0.1", 4096), "listening");
  return /** @type {import("node:net").AddressInfo} */ (server.address()).port;
};

/** It approves at once, each time as another account. */
function provider() {
  let accounts = 0;
  return createServer(async (asked, reply) => {
    await text(asked).catch(() => {});
    if (asked.url?.includes("chat")) return reply.end(CHAT_REPLY);
    const claims = Buffer.from(JSON.stringify({ sub: `account-${++accounts}` })).toString("base64url");
    const page = `http://${asked.headers.host}/approve`;
    const device = { device_code: "d", user_code: "u", verification_uri: page, interval: 1, expires_in: 900 };
    const tokens = { access_token: `e30.${claims}.x`, refresh_token: "r", expires_in: 3600 };
    reply.setHeader("content-type", "application/json").end(JSON.stringify(asked.url === "/device" ? device : tokens));
  });
}

/**
 * Starts the provider `bench`, and makes a database that a plain role owns. Gives the settings for both.
 * @param {string} name Of the role and the database.
 */
export async function replicaSettings(name) {
  const url = `http://127.0.0.1:${await listen(provider())}`;
  mkdirSync(join(folder, name));
  const auth = `flow = "device", url = "${url}", client_id = "c", device_endpoint = "/device", token_endpoint = "/token"`;
  const routes = `{ name = "api", url = "${url}", chat = {} }`;
  file(`${name}/bench.toml`, `id = "bench"\ndisplay_name = "Bench"\nauth = { ${auth} }\nroutes = [${routes}]\n`);

  const server = new URL(String(process.env.TEST_POSTGRES_URL));
  const sql = [`CREATE ROLE ${name} LOGIN`, `CREATE DATABASE ${name} OWNER ${name}`];
  execFileSync("psql", [`${server.href}/postgres`, "-q", ...sql.flatMap((command) => ["-c", command])]);
  return {
    ...SECRETS,
    AUTH_AI_DB_URL: `postgres://${name}@${server.host}/${name}`,
    AUTH_AI_PROVIDERS_DIR: join(folder, name),
    AUTH_AI_RATE_LIMIT_IP: "1000000",
    AUTH_AI_LOG: "warn",
  };
}
