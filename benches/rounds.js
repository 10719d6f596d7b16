// Compares the CPU time that loads take for each request.
//
// A shared machine changes speed from one second to the next. So in each round, every load has a wrk of its own, and
// they take short turns.
import assert from "node:assert/strict";
import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as rig from "./rig.js";
import { send } from "./traffic.js";

/** @typedef {[rig.Service, import("./traffic.js").Call, import("./seed.js").User[]]} Load */
/** @typedef {{ cpu: number, kernel: number, rate: number }} Cost Microseconds, the kernel's share, and calls a second. */
/** @typedef {[string, string, string]} Comparison A title, a load, and the load that it is held against. */

const [ROUNDS, SECONDS] = [Number(process.env.ROUNDS ?? 5), Number(process.env.ROUND_SECONDS ?? 2)];
const TURN_MS = 100;
/** For the requests that are under way when a turn ends. */
const SETTLE_MS = 15;

/**
 * Starts a load, and holds it until its first turn.
 * @param {Load} load
 */
async function begin([service, call, users]) {
  const { bytes: expected } = await send(service.url, call, users[0].jwt);
  const jwts = rig.file("jwts", users.map(({ jwt }) => jwt).join("\n"));
  const options = ["-t1", "-c32", "-d1h", "--timeout", "10s", "-s", join(import.meta.dirname, "load.lua")];
  const spent = { user: 0, system: 0, ms: 0 };
  /** @param {() => Promise<unknown>} work */
  async function count(work) {
    const [before, began] = [rig.cpu(service), performance.now()];
    await work();
    wrk.kill("SIGSTOP");
    spent.ms += performance.now() - began;
    await sleep(SETTLE_MS);
    const after = rig.cpu(service);
    spent.user += after.user - before.user;
    spent.system += after.system - before.system;
  }
  const wrk = rig.child("wrk", [...options, service.url + call.path, "--", jwts, call.body ?? "", call.key ?? ""]);
  let output = "";
  wrk.stdout.on("data", (piece) => (output += piece));
  await count(() => once(wrk.stdout, "data"));
  return {
    turn: () => count(() => (wrk.kill("SIGCONT"), sleep(TURN_MS))),
    /** @returns {Promise<Cost>} */
    async end() {
      await count(async () => {
        wrk.kill("SIGCONT");
        // wrk ends only if the signal reaches its main thread.
        const interrupts = setInterval(() => wrk.kill("SIGINT"), 10);
        await once(wrk, "close", { signal: AbortSignal.timeout(10_000) });
        clearInterval(interrupts);
      });
      const [requests, bytes, failed] = output.split("result ")[1].split(" ").map(Number);
      assert.equal(failed, 0, output);
      const size = bytes / requests;
      assert.ok(Math.abs(size - expected) < 50 + expected / 100, `replies of ${size} bytes, not ${expected}`);
      const cpu = spent.user + spent.system;
      return { cpu: cpu / requests, kernel: spent.system / cpu, rate: (1000 * requests) / spent.ms };
    },
  };
}

/**
 * @param {Record<string, Load>} loads
 * @returns {Promise<Record<string, Cost>>}
 */
async function round(loads) {
  const [running, costs] = [new Map(), new Map()];
  for (const [name, load] of Object.entries(loads)) running.set(name, await begin(load));
  for (let ms = 0; ms < 1000 * SECONDS; ms += TURN_MS) {
    for (const load of running.values()) await load.turn();
  }
  for (const [name, load] of running) costs.set(name, await load.end());
  return Object.fromEntries(costs);
}

/**
 * After one round to warm up.
 * @param {Record<string, Load>} loads
 * @param {Comparison[]} comparisons
 */
export async function compare(loads, comparisons) {
  /** @type {Record<string, Cost>[]} */
  const rounds = [];
  const before = rig.ticks();
  while (rounds.length <= ROUNDS) rounds.push(await round(loads));
  reportRatios(rounds.slice(1), before, comparisons);
}

/**
 * A ratio is the median of the rounds' own.
 * @param {Record<string, Cost>[]} rounds
 * @param {ReturnType<typeof rig.ticks>} before
 * @param {Comparison[]} comparisons
 */
export function reportRatios(rounds, before, comparisons) {
  /** @type {(load: string, figure: keyof Cost) => number} */
  const median = (load, figure) => rig.median(rounds.map((round) => round[load][figure]));
  for (const [title, one, other] of comparisons) {
    const ratios = rounds.map((round) => round[one].cpu / round[other].cpu);
    const [ratio, least, most] = [rig.median(ratios), Math.min(...ratios), Math.max(...ratios)].map((n) =>
      n.toFixed(2),
    );
    const [own, base] = [one, other].map(
      (load) => `${median(load, "cpu").toFixed(1)} µs (${Math.round(100 * median(load, "kernel"))}% kernel)`,
    );
    rig.report(
      title,
      `${ratio}× (${least} to ${most}): ${own} against ${base}, ${Math.round(median(one, "rate"))} a second`,
    );
  }
  const after = rig.ticks();
  const stolen = Math.round((100 * (after.stolen - before.stolen)) / (after.all - before.all));
  rig.report("  Time that the hypervisor took", `${stolen}%${stolen > 10 ? ", too much to trust these ratios" : ""}`);
}
