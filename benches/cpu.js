// CPU time for each request, under load, in rounds that alternate with nginx.
import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import * as rig from "./rig.js";
import { newDatabase, store, user } from "./seed.js";
import { CHAT, RESPONSES, STREAM, UNTRANSLATED, WHOAMI, fixedUpstream, send } from "./traffic.js";

/** @typedef {[rig.Service, import("./traffic.js").Call, import("./seed.js").User[]]} Load */

const [ROUNDS, SECONDS] = [Number(process.env.ROUNDS ?? 5), process.env.ROUND_SECONDS ?? "2"];

/** @type {(count: number, provider: string, project?: string) => import("./seed.js").User[]} */
const users = (count, provider, project) => Array.from({ length: count }, () => user(provider, project));

/** @param {Load} load */
async function round([service, call, users]) {
  const { bytes: expected } = await send(service.url, call, users[0].jwt);
  const jwts = rig.file("jwts", users.map(({ jwt }) => jwt).join("\n"));
  const options = ["-t1", "-c32", `-d${SECONDS}s`, "--timeout", "10s", "-s", join(import.meta.dirname, "load.lua")];
  const before = rig.cpu(service);
  const words = [...options, service.url + call.path, "--", jwts, call.body ?? "", ...(call.key ? [call.key] : [])];
  const { stdout } = await promisify(execFile)("wrk", words);
  const [requests, bytes, micros, failed] = stdout.split("result ")[1].split(" ").map(Number);
  assert.equal(failed, 0, stdout);
  assert.ok(
    Math.abs(bytes / requests - expected) < 50 + expected / 100,
    `replies of ${bytes / requests} bytes, not ${expected}`,
  );
  return { cpu: (rig.cpu(service) - before) / requests, rate: (1e6 * requests) / micros };
}

/**
 * Runs every load in each round, after one round to warm up. A ratio is the median of the rounds' own.
 * @param {Record<string, Load>} loads
 * @param {[string, string, string][]} comparisons Each a title, a load, and the load that it is held against.
 */
async function compare(loads, comparisons) {
  /** @type {Record<string, { cpu: number, rate: number }>[]} */
  const rounds = [];
  while (rounds.length <= ROUNDS) {
    const results = [];
    for (const [name, load] of Object.entries(loads)) results.push([name, await round(load)]);
    rounds.push(Object.fromEntries(results));
  }
  rounds.shift();
  for (const [title, one, other] of comparisons) {
    const ratios = rounds.map((round) => round[one].cpu / round[other].cpu);
    const [ratio, least, most] = [rig.median(ratios), Math.min(...ratios), Math.max(...ratios)].map((n) =>
      n.toFixed(2),
    );
    const [own, base] = [one, other].map((name) => rig.median(rounds.map((round) => round[name].cpu)).toFixed(1));
    const rate = Math.round(rig.median(rounds.map((round) => round[one].rate)));
    rig.report(title, `${ratio}× (${least} to ${most}): ${own} µs against ${base}, ${rate} a second`);
  }
}

export async function againstNginx() {
  const [upstream, { path, project }] = [await fixedUpstream(), newDatabase("cpu.db")];
  const [grok, chatgpt, keyed] = [users(100, "xai"), users(100, "openai"), users(100, "xai", project)];
  store(path, [...grok, ...chatgpt, ...keyed]);
  const { key } = JSON.parse(rig.cli(path, "key", "create", "--project", project, "--name", "Bench", "--json"));
  const settings = { ...rig.settingsFor(upstream.url), AUTH_AI_DB_URL: path };
  const [relay, logging] = [await rig.relay(settings), await rig.relay({ ...settings, AUTH_AI_LOG: "info" })];
  const nginx = await rig.plainProxy(upstream.url);
  await compare(
    {
      whoami: [relay, WHOAMI, grok],
      nginx: [nginx, CHAT, grok],
      chat: [relay, CHAT, grok],
      keyed: [relay, { ...CHAT, key }, keyed],
      logged: [logging, CHAT, grok],
      nginxStream: [nginx, UNTRANSLATED, chatgpt],
      stream: [relay, STREAM, chatgpt],
      parsed: [relay, RESPONSES, chatgpt],
    },
    [
      ["Chat passed through, against nginx", "chat", "nginx"],
      ["Translated stream, against nginx", "stream", "nginxStream"],
      ["Stream with each event parsed, against nginx", "parsed", "nginxStream"],
      ["whoami, against nginx's chat", "whoami", "nginx"],
      ["Chat with an API key, against without", "keyed", "chat"],
      ["Chat with the request log, against without", "logged", "chat"],
    ],
  );
  await Promise.all([relay, logging, nginx, upstream].map(({ stop }) => stop()));
  // A stream that fails has sent its 200 already, so only the relay's own counts show it.
  const [calls, errors] = execFileSync("sqlite3", [path, "SELECT SUM(requests), SUM(errors) FROM usage_days"])
    .toString()
    .split("|")
    .map(Number);
  assert.ok(calls > 0 && errors === 0, `${errors} of ${calls} calls failed`);
}

export async function manyRecords() {
  const upstream = await fixedUpstream();
  /** @type {(active: number, rowsEach: number) => Promise<Load>} */
  const load = async (active, rowsEach) => {
    const [{ path }, all] = [newDatabase(`${active}.db`), users(active, "xai")];
    store(path, all, rowsEach);
    // Not in the order of their rows.
    all.sort((one, other) => (one.sql < other.sql ? -1 : 1));
    return [await rig.relay({ ...rig.settingsFor(upstream.url), AUTH_AI_DB_URL: path }), CHAT, all];
  };
  const loads = { few: await load(1000, 1), many: await load(20_000, 50) };
  await compare(loads, [["1,000,000 records, against 1,000", "many", "few"]]);
  await Promise.all([loads.few[0], loads.many[0], upstream].map(({ stop }) => stop()));
}

export async function onPostgres() {
  const server = process.env.TEST_POSTGRES_URL;
  assert.ok(server, "run this through .ci/with-postgres, or name the other parts");
  const [upstream, { path }, grok] = [await fixedUpstream(), newDatabase("postgres.db"), users(100, "xai")];
  store(path, grok);
  rig.cli(path, "db", "copy", "--to", `${server}/postgres`);
  const on = (/** @type {string} */ url) => rig.relay({ ...rig.settingsFor(upstream.url), AUTH_AI_DB_URL: url });
  const [sqlite, postgres] = [await on(path), await on(`${server}/postgres`)];
  await compare({ sqlite: [sqlite, CHAT, grok], postgres: [postgres, CHAT, grok] }, [
    ["Chat on Postgres, against SQLite", "postgres", "sqlite"],
  ]);
  await Promise.all([sqlite, postgres, upstream].map(({ stop }) => stop()));
}
