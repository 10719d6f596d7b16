// Two replicas on Postgres are killed under traffic. No sign-in that was acknowledged may be lost, and no sign-out undone.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { replicaSettings } from "./replicas.js";
import * as rig from "./rig.js";
import { CHAT } from "./traffic.js";

const KILLS = Number(process.env.KILLS ?? 200);
const USERS_AT_ONCE = 100;

/** @type {<T>(list: T[]) => T} */
const anyOf = (list) => list[Math.floor(Math.random() * list.length)];

export async function kills() {
  const settings = await replicaSettings("kills");
  const start = () => rig.relay(settings, rig.BOTH_CORES);
  const replicas = [await start(), await start()];
  /** @type {[string[], string[]]} JWTs. */
  const [kept, signedOut] = [[], []];
  let [cutShort, isOver] = [0, false];

  /**
   * Asks until a replica answers. `isRepeat` is true if one may have acted without answering.
   * @param {string} path
   * @param {{ jwt?: string, body?: string }} [call]
   */
  async function ask(path, { jwt, body } = {}) {
    const headers = new Headers(jwt ? { authorization: `Bearer ${jwt}` } : {});
    for (let isRepeat = false; ; await sleep(20)) {
      try {
        const options = {
          method: body === undefined ? "GET" : "POST",
          headers,
          body,
          signal: AbortSignal.timeout(30_000),
        };
        const reply = await fetch(anyOf(replicas).url + path, options);
        return { status: reply.status, text: await reply.text(), isRepeat };
      } catch (error) {
        if (!(error instanceof TypeError)) throw error;
        if (Object(error.cause).code !== "ECONNREFUSED") [isRepeat, cutShort] = [true, cutShort + 1];
      }
    }
  }
  /** @type {(jwt: string) => Promise<void>} */
  const assertGood = async (jwt) => assert.equal((await ask(CHAT.path, { jwt, body: CHAT.body })).status, 200);
  /** @type {(jwt: string) => Promise<void>} */
  const assertEnded = async (jwt) => assert.equal((await ask("/auth/whoami", { jwt })).status, 401);

  async function signIn() {
    const { sessionId } = JSON.parse((await ask("/auth/start", { body: '{"provider":"bench"}' })).text);
    for (;;) {
      await sleep(1000);
      const answer = JSON.parse((await ask(`/auth/poll/${sessionId}`)).text);
      if (answer.status !== "pending") return String(answer.jwt ?? assert.fail(JSON.stringify(answer)));
    }
  }

  async function user() {
    await sleep(1000 * Math.random());
    while (!isOver) {
      const jwt = await signIn();
      await assertGood(jwt);
      if (Math.random() < 0.5) {
        kept.push(jwt);
        await assertGood(anyOf(kept));
      } else {
        const { status, isRepeat } = await ask("/auth/revoke", { jwt, body: "" });
        assert.ok(status === 204 || (isRepeat && status === 401), `signing out got ${status}`);
        signedOut.push(jwt);
        await assertEnded(anyOf(signedOut));
      }
    }
  }

  async function killer() {
    for (let round = 0; round < KILLS; round++) {
      await sleep(200 + 600 * Math.random());
      const victims = [[0], [1], [0, 1]][round % 3];
      await Promise.all(victims.map((number) => replicas[number].stop("SIGKILL")));
      for (const number of victims) replicas[number] = await start();
    }
    isOver = true;
  }

  await Promise.all([killer(), ...Array.from({ length: USERS_AT_ONCE }, user)]);
  for (const jwt of kept) await assertGood(jwt);
  for (const jwt of signedOut) await assertEnded(jwt);
  await Promise.all(replicas.map(({ stop }) => stop()));
  assert.ok(kept.length > 0 && signedOut.length > 0 && cutShort > 0);

  const verdict = execFileSync(rig.BINARY, ["audit", "verify"], { cwd: rig.folder, env: settings, encoding: "utf8" });
  assert.match(verdict, new RegExp(`The chain of ${kept.length + 2 * signedOut.length} events is whole`));
  rig.report(
    `${KILLS} kills, ${cutShort} requests cut short`,
    `${kept.length} sessions kept, ${signedOut.length} signed out for good, and an audit event for each step`,
  );
}
