// Device sign-ins a second on two replicas, with Postgres 2 ms away and beside them.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { connect, createServer as createLink } from "node:net";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { listen, replicaSettings } from "./replicas.js";
import { BINARY, BOTH_CORES, folder, ticks, relay, report } from "./rig.js";

/** Each waits a second for its first poll, so this is also the most that can be measured. */
const USERS_AT_ONCE = 900;
const [WARM_MS, RUN_MS] = [3000, 10_000];
const agent = new Agent({ keepAlive: true });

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

/** @param {number} delayMs */
async function rate(delayMs) {
  const settings = await replicaSettings(`sign_ins_${delayMs}`);
  const far = new URL(settings.AUTH_AI_DB_URL);
  far.port = String(await listen(link(Number(far.port), delayMs)));
  const replicas = await Promise.all([0, 1].map(() => relay({ ...settings, AUTH_AI_DB_URL: far.href }, BOTH_CORES)));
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
  const verdict = execFileSync(BINARY, ["audit", "verify"], { cwd: folder, env: settings, encoding: "utf8" });
  if (!verdict.includes(`The chain of ${all} events is whole`)) throw new Error(`${all} sign-ins, and: ${verdict}`);
  return (1000 * counted) / RUN_MS;
}

export async function signIns() {
  for (const delayMs of [2, 0]) {
    const [before, perSecond, after] = [ticks(), await rate(delayMs), ticks()];
    const stolen = Math.round((100 * (after.stolen - before.stolen)) / (after.all - before.all));
    report(
      `Sign-ins on two replicas, Postgres ${delayMs} ms away`,
      `${perSecond} a second, with the audit chain whole`,
    );
    report("  Time that the hypervisor took", `${stolen}%`);
  }
}
