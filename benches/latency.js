// Times at one connection: what a proxy adds, the start, and what a refusal's time gives away.
import { randomBytes } from "node:crypto";
import * as rig from "./rig.js";
import { copyToPostgres, newDatabase, sign, store, user } from "./seed.js";
import { CHAT, STREAM, UNTRANSLATED, WHOAMI, fixedUpstream, send } from "./traffic.js";

/**
 * Takes turns between the calls, in a random order, and drops the first tenth as warm-up.
 * @param {number} count
 * @param {(() => Promise<number>)[]} calls
 */
async function sample(count, calls) {
  /** @type {number[][]} */
  const times = calls.map(() => []);
  for (let turn = 0; turn < count; turn++) {
    const order = calls.map((_, n) => [Math.random(), n]).sort(([one], [other]) => one - other);
    for (const [, n] of order) times[n].push(await calls[n]());
  }
  return times.map((own) => own.slice(count / 10));
}

export async function latency() {
  const [upstream, { path }, grok, chatgpt] = [
    await fixedUpstream(),
    newDatabase("latency.db"),
    user("xai"),
    user("openai"),
  ];
  store(path, [grok, chatgpt]);
  const settings = { ...rig.settingsFor(upstream.url), AUTH_AI_DB_URL: path };
  const [nginx, relay] = [await rig.plainProxy(upstream.url), await rig.relay(settings)];
  const ways = [upstream, nginx, relay];
  /** @type {(title: string, times: number[][]) => void} */
  const show = (title, all) => {
    const [direct, plain, own] = all.map((times) =>
      [0.5, 0.99].map((share) => Math.round(rig.quantile(times, share))).join(" and "),
    );
    rig.report(`${title}, p50 and p99`, `${own} µs; through nginx ${plain}; direct ${direct}`);
  };
  show(
    "A chat call",
    await sample(
      5000,
      ways.map(
        ({ url }) =>
          async () =>
            (await send(url, CHAT, grok.jwt)).whole,
      ),
    ),
  );
  const firstOf = (/** @type {rig.Service} */ way) => async () =>
    (await send(way.url, way === relay ? STREAM : UNTRANSLATED, chatgpt.jwt)).first;
  show("A stream's first bytes", await sample(2000, ways.map(firstOf)));
  await Promise.all(ways.map(({ stop }) => stop()));

  const starts = [];
  while (starts.length < 9) {
    const started = await rig.relay(settings);
    starts.push(started.startMs);
    await started.stop();
  }
  rig.report("From exec to the first reply", `${rig.median(starts).toFixed(0)} ms`);
}

export async function refusals() {
  const [{ path }, users] = [newDatabase("refusals.db"), Array.from({ length: 1000 }, () => user("xai"))];
  store(path, users);
  for (const [engine, url] of Object.entries({ SQLite: path, Postgres: copyToPostgres(path, "refusals") })) {
    await compareRefusals(engine, url, users);
  }
}

/**
 * Either JWT is validly signed, so only someone who has the JWT secret could make this comparison.
 * @param {string} engine
 * @param {string} database
 * @param {import("./seed.js").User[]} users
 */
async function compareRefusals(engine, database, users) {
  const relay = await rig.relay({ ...rig.settingsFor("http://127.0.0.1:9"), AUTH_AI_DB_URL: database });
  /** @param {() => object} change */
  function refused(change) {
    const jwts = users.map(({ jwt }) =>
      sign({ ...JSON.parse(Buffer.from(jwt.split(".")[1], "base64url").toString()), ...change() }),
    );
    return async () =>
      (await send(relay.url, { ...WHOAMI, expect: "unauthorized" }, jwts[Math.floor(Math.random() * jwts.length)]))
        .whole;
  }
  const wrongKey = () => refused(() => ({ k: randomBytes(32).toString("base64url") }));
  const [wrong, control, missing] = await sample(4000, [
    wrongKey(),
    wrongKey(),
    refused(() => ({ rid: randomBytes(13).toString("hex") })),
  ]);
  /** @param {number[]} times */
  function gap(times) {
    // A sign test: beyond about 3, the difference is not chance.
    const slower = times.filter((time, n) => time > wrong[n]).length;
    const z = (2 * slower - times.length) / Math.sqrt(times.length);
    return `${rig.median(times.map((time, n) => time - wrong[n])).toFixed(2)} µs of ${rig.median(wrong).toFixed(0)}, z = ${z.toFixed(1)}`;
  }
  rig.report(`${engine}: a missing record, less a wrong key`, gap(missing));
  rig.report("  The control: another wrong key", gap(control));
  await relay.stop();
}
