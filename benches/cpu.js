// CPU time for each request, under load, in rounds that alternate with nginx.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { freePort } from "../tests/clients/harness.js";
import * as rig from "./rig.js";
import { compare } from "./rounds.js";
import { copyToPostgres, newDatabase, store, users } from "./seed.js";
import {
  BARE_CHUNKS,
  CHAT,
  CHUNKS,
  RESPONSES,
  STREAM,
  UNTRANSLATED,
  WHOAMI,
  fixedUpstream,
  withShortToken,
} from "./traffic.js";

/** @typedef {import("./rounds.js").Load} Load */

export async function againstNginx() {
  const [upstream, { path, project }] = [await fixedUpstream(), newDatabase("cpu.db")];
  const [grok, chatgpt, keyed] = [users(100, "xai"), users(100, "openai"), users(100, "xai", project)];
  store(path, [...grok, ...chatgpt, ...keyed]);
  const { key } = JSON.parse(rig.cli(path, "key", "create", "--project", project, "--name", "Bench", "--json"));
  const settings = { ...rig.settingsFor(upstream.url), AUTH_AI_DB_URL: path };
  const [relay, logging] = [await rig.relay(settings), await rig.relay({ ...settings, AUTH_AI_LOG: "info" })];
  const [threaded, nginx] = [await rig.threadedRelay(settings), await rig.plainProxy(upstream.url)];
  const onBoth = await rig.relay(settings, rig.BOTH_CORES);
  const to = (/** @type {string} */ path) => rig.relay({ ...settings, AUTH_AI_OPENAI_API_URL: upstream.url + path });
  const [changing, spaced, parsing] = [await to("/changing"), await to("/spaced"), await to("/varied")];
  const short = await Promise.all(grok.map((user) => withShortToken(relay.url, user)));
  await compare(
    {
      whoami: [relay, WHOAMI, grok],
      shortWhoami: [relay, WHOAMI, short],
      nginx: [nginx, CHAT, grok],
      chat: [relay, CHAT, grok],
      short: [relay, CHAT, short],
      keyed: [relay, { ...CHAT, key }, keyed],
      threaded: [threaded, CHAT, grok],
      onBoth: [onBoth, CHAT, grok],
      logged: [logging, CHAT, grok],
      nginxStream: [nginx, UNTRANSLATED, chatgpt],
      stream: [relay, STREAM, chatgpt],
      changing: [changing, STREAM, chatgpt],
      spaced: [spaced, STREAM, chatgpt],
      parsed: [parsing, STREAM, chatgpt],
      responses: [relay, RESPONSES, chatgpt],
      nginxChunks: [nginx, BARE_CHUNKS, grok],
      chunks: [relay, CHUNKS, grok],
    },
    [
      ["Chat passed through, against nginx", "chat", "nginx"],
      ["Translated stream, against nginx", "stream", "nginxStream"],
      ["The same, with another id on each event", "changing", "nginxStream"],
      ["The same, with spaces in the JSON", "spaced", "nginxStream"],
      ["The same, with every event parsed", "parsed", "nginxStream"],
      ["Responses stream, against nginx", "responses", "nginxStream"],
      ["Chat stream, against nginx", "chunks", "nginxChunks"],
      ["whoami, against nginx's chat", "whoami", "nginx"],
      ["whoami with a short token, against a JWT", "shortWhoami", "whoami"],
      ["Chat with a short token, against a JWT", "short", "chat"],
      ["Chat with an API key, against without", "keyed", "chat"],
      ["Chat with the request log, against without", "logged", "chat"],
      ["Chat on two threads of one core, against one", "threaded", "chat"],
      ["Chat on both cores, against one", "onBoth", "chat"],
    ],
  );
  await Promise.all(
    [relay, logging, threaded, onBoth, changing, spaced, parsing, nginx, upstream].map(({ stop }) => stop()),
  );
  assertNoErrors(path);
}

export async function againstPeer() {
  const [upstream, grok] = [await fixedUpstream(), users(100, "xai")];
  const [nginx, smg] = [await rig.plainProxy(upstream.url), await rig.smg(upstream.url)];
  if (smg) {
    await compare({ nginx: [nginx, CHAT, grok], smg: [smg, CHAT, grok] }, [
      ["smg's chat passed through, against nginx", "smg", "nginx"],
    ]);
  } else rig.report("smg", "NOT RUN: it is not on the PATH");
  await Promise.all([nginx, upstream, smg].map((service) => service?.stop("SIGKILL")));
}

/**
 * A stream that fails has sent its 200 already, so only the relay's own counts show it.
 * @param {string} path
 */
function assertNoErrors(path) {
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

/** As the real providers are reached. */
export async function overTls() {
  const [{ cert, lines }, port] = [rig.certificate(), await freePort()];
  const upstream = await fixedUpstream(`listen 127.0.0.1:${port} ssl http2; ${lines}`);
  const [{ path }, grok, chatgpt] = [newDatabase("tls.db"), users(100, "xai"), users(100, "openai")];
  store(path, [...grok, ...chatgpt]);
  const to = (/** @type {string} */ url) =>
    rig.relay({ ...rig.settingsFor(url), AUTH_AI_DB_URL: path, SSL_CERT_FILE: cert });
  const [plain, secure] = [await to(upstream.url), await to(`https://127.0.0.1:${port}`)];
  await compare(
    {
      chat: [plain, CHAT, grok],
      secureChat: [secure, CHAT, grok],
      stream: [plain, STREAM, chatgpt],
      secureStream: [secure, STREAM, chatgpt],
    },
    [
      ["Chat over TLS and HTTP/2, against plain", "secureChat", "chat"],
      ["Translated stream, the same", "secureStream", "stream"],
    ],
  );
  await Promise.all([plain, secure, upstream].map(({ stop }) => stop()));
  assertNoErrors(path);
}

export async function onPostgres() {
  const [upstream, { path }, grok] = [await fixedUpstream(), newDatabase("postgres.db"), users(100, "xai")];
  store(path, grok);
  const on = (/** @type {string} */ url) => rig.relay({ ...rig.settingsFor(upstream.url), AUTH_AI_DB_URL: url });
  const [sqlite, postgres] = [await on(path), await on(copyToPostgres(path, "cpu"))];
  await compare({ sqlite: [sqlite, CHAT, grok], postgres: [postgres, CHAT, grok] }, [
    ["Chat on Postgres, against SQLite", "postgres", "sqlite"],
  ]);
  await Promise.all([sqlite, postgres, upstream].map(({ stop }) => stop()));
}
