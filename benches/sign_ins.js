// Device sign-ins a second on two replicas, with Postgres 2 ms away and beside them.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { Agent, createServer, request } from "node:http";
import { connect, createServer as createLink } from "node:net";
import { join } from "node:path";
import { json, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { BINARY, BOTH_CORES, SECRETS, file, folder, ticks, relay, report } from "./rig.js";

/** Each waits a second for its first poll, so this is also the most that can be measured. */
const USERS_AT_ONCE = 900;
const [WARM_MS, RUN_MS] = [3000, 10_000];
const agent = new Agent({ keepAlive: true });

/** @type {(server: import("node:net").Server) => Promise<number>} */
const listen = async (server) => {
  await once(server.listen(0, "127.0.0.1", 4096), "listening");
  return /** @type {import("node:net").AddressInfo} */ (server.address()).port;
};

/** A provider that approves at once, each time as another account. */
function provider() {
  let accounts = 0;
  return createServer(async (asked, reply) => {
    await text(asked);
    const claims = Buffer.from(JSON.stringify({ sub: `account-${++accounts}` })).toString("base64url");
    const page = `http://${asked.headers.host}/approve`;
    const device = { device_code: "d", user_code: "u", verification_uri: page, interval: 1, expires_in: 900 };
    const tokens = { access_token: `e30.${claims}.x`, refresh_token: "r", expires_in: 3600 };
    reply.setHeader("content-type", "application/json").end(JSON.stringify(asked.url === "/device" ? device : tokens));
  });
}

/**
 * Passes the client's bytes after a round trip's time, and the server's at once.
 * @param {number} port
 * @param {number} delayMs
 */
const link = (port, delayMs) =>
  createLink({ noDelay: true }, (client) => {
    const server = connect({ port, host: "127.0.0.1", noDelay: true });
    server.on("error", () => client.destroy()).pipe(client);
    client.on("error", () => server.destroy()).on("close", () => server.destroy());
    client.on("data", (bytes) => (delayMs ? setTimeout(() => server.write(bytes), delayMs) : server.write(bytes)));
  });

/** @type {(url: string, body?: object) => Promise<Record<string, string>>} */
async function ask(url, body) {
  const sent = request(url, { agent, method: body ? "POST" : "GET" }).end(body && JSON.stringify(body));
  const [reply] = await once(sent, "response");
  const answer = /** @type {Record<string, string>} */ (await json(reply));
  if (reply.statusCode !== 200) throw new Error(JSON.stringify(answer));
  return answer;
}

/**
 * @param {number} delayMs
 * @param {string} providers
 */
async function rate(delayMs, providers) {
  const [server, name] = [new URL(String(process.env.TEST_POSTGRES_URL)), `sign_ins_${delayMs}`];
  const sql = [`CREATE ROLE ${name} LOGIN`, `CREATE DATABASE ${name} OWNER ${name}`];
  execFileSync("psql", [`${server.href}/postgres`, "-q", ...sql.flatMap((command) => ["-c", command])]);
  const database = (/** @type {number | string} */ port) => `postgres://${name}@127.0.0.1:${port}/${name}`;
  const settings = {
    ...SECRETS,
    AUTH_AI_DB_URL: database(await listen(link(Number(server.port), delayMs))),
    AUTH_AI_PROVIDERS_DIR: providers,
    AUTH_AI_RATE_LIMIT_IP: "1000000",
    AUTH_AI_LOG: "warn",
  };
  const replicas = await Promise.all([0, 1].map(() => relay(settings, BOTH_CORES)));
  const from = performance.now() + WARM_MS;
  let [all, counted] = [0, 0];
  const user = async (/** @type {number} */ number) => {
    await sleep((1000 * number) / USERS_AT_ONCE);
    while (performance.now() < from + RUN_MS) {
      const { sessionId } = await ask(`${replicas[number % 2].url}/auth/start`, { provider: "bench" });
      let answer;
      do answer = await sleep(1000).then(() => ask(`${replicas[1 - (number % 2)].url}/auth/poll/${sessionId}`));
      while (answer.status === "pending");
      if (!answer.jwt) throw new Error(JSON.stringify(answer));
      all += 1;
      counted += Number(performance.now() > from && performance.now() < from + RUN_MS);
    }
  };
  await Promise.all(Array.from({ length: USERS_AT_ONCE }, (_, number) => user(number)));
  await Promise.all(replicas.map((replica) => replica.stop()));
  const env = { ...settings, AUTH_AI_DB_URL: database(server.port) };
  const verdict = execFileSync(BINARY, ["audit", "verify"], { cwd: folder, env, encoding: "utf8" });
  if (!verdict.includes(`The chain of ${all} events is whole`)) throw new Error(`${all} sign-ins, and: ${verdict}`);
  return (1000 * counted) / RUN_MS;
}

export async function signIns() {
  const url = `http://127.0.0.1:${await listen(provider())}`;
  mkdirSync(join(folder, "providers"));
  const auth = `flow = "device", url = "${url}", client_id = "c", device_endpoint = "/device", token_endpoint = "/token"`;
  const routes = `{ name = "api", url = "${url}", chat = {} }`;
  file("providers/bench.toml", `id = "bench"\ndisplay_name = "Bench"\nauth = { ${auth} }\nroutes = [${routes}]\n`);
  for (const delayMs of [2, 0]) {
    const [before, perSecond, after] = [ticks(), await rate(delayMs, join(folder, "providers")), ticks()];
    const stolen = Math.round((100 * (after.stolen - before.stolen)) / (after.all - before.all));
    report(
      `Sign-ins on two replicas, Postgres ${delayMs} ms away`,
      `${perSecond} a second, with the audit chain whole`,
    );
    report("  Time that the hypervisor took", `${stolen}%`);
  }
}
