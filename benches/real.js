// What users do: agents send long conversations over TLS, and tokens come back one at a time.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { CALLS, TOKEN, TOKENS } from "./agent.js";
import { TOKEN_MS, microseconds, slowModel } from "./model.js";
import * as rig from "./rig.js";
import { reportRatios } from "./rounds.js";
import { newDatabase, store, users } from "./seed.js";

/** @typedef {import("./agent.js").Api} Api */
/** @typedef {{ service: rig.Service, api: Api, users: import("./seed.js").User[], agent: http.Agent }} Load */
/** @typedef {import("./rounds.js").Cost & { p50: number, p99: number }} Cost With the microseconds that a token took. */

const CALLERS = 100;
const CALLS_EACH = 2;
const ROUNDS = Number(process.env.ROUNDS ?? 5);
/** Each speaks only that API to the relay. */
const PROVIDERS = { responses: "openai", chat: "bench", messages: "anthropic-api" };

/**
 * Checks that the answer is whole, and notes how long each token took.
 * @param {Load} load
 * @param {string} jwt
 * @param {number[]} delays
 */
async function call({ service, api, agent }, jwt, delays) {
  const { path, body, end } = CALLS[api];
  const headers = { authorization: `Bearer ${jwt}`, "content-type": "application/json" };
  const { request } = service.url.startsWith("https:") ? https : http;
  const [reply] = await once(request(service.url + path, { method: "POST", headers, agent }).end(body), "response");
  let [tokens, last] = [0, ""];
  reply.setEncoding("utf8").on("data", (/** @type {string} */ piece) => {
    for (const [, sent] of piece.matchAll(TOKEN)) if (tokens++ < TOKENS) delays.push(microseconds() - Number(sent));
    last = tokens < TOKENS ? piece : last + piece;
  });
  await once(reply, "end");
  assert.ok(tokens >= TOKENS && last.includes(end), `${reply.statusCode} with ${tokens} tokens: ${last.slice(0, 300)}`);
}

/**
 * The callers begin at random over the time of one call.
 * @param {Load} load
 * @returns {Promise<Cost>}
 */
async function turn(load) {
  /** @type {number[]} */
  const delays = [];
  const [before, began] = [rig.cpu(load.service), performance.now()];
  await Promise.all(
    load.users.map(async ({ jwt }) => {
      await sleep(Math.random() * TOKENS * TOKEN_MS);
      for (let calls = 0; calls < CALLS_EACH; calls++) await call(load, jwt, delays);
    }),
  );
  const [after, calls] = [rig.cpu(load.service), CALLERS * CALLS_EACH];
  const [cpu, kernel] = [after.all - before.all, (after.system - before.system) / (after.all - before.all)];
  const [p50, p99] = [rig.quantile(delays, 0.5), rig.quantile(delays, 0.99)];
  return { cpu: cpu / calls, kernel, rate: (1000 * calls) / (performance.now() - began), p50, p99 };
}

/**
 * After one round to warm up.
 * @param {Record<string, Load>} loads
 */
async function rounds(loads) {
  /** @type {Record<string, Cost>[]} */
  const all = Array.from({ length: 1 + ROUNDS }, () => ({}));
  for (const round of all) for (const [name, load] of Object.entries(loads)) round[name] = await turn(load);
  return all.slice(1);
}

/** A model, and ways to put a relay or nginx in front of it. */
async function scene() {
  const tls = rig.certificate();
  const [model, { path }] = [await slowModel(tls), newDatabase(`real-${performance.now()}.db`)];
  const signedIn = Object.fromEntries(Object.entries(PROVIDERS).map(([api, id]) => [api, users(CALLERS, id)]));
  store(path, Object.values(signedIn).flat());
  mkdirSync(join(rig.folder, "chat-only"), { recursive: true });
  const route = `{ name = "api", url = "${model}/v1", chat = {} }`;
  rig.file("chat-only/bench.toml", `id = "bench"\ndisplay_name = "Bench"\nauth.flow = "api-key"\nroutes = [${route}]`);
  const plain = {
    ...rig.settingsFor(model),
    AUTH_AI_DB_URL: path,
    AUTH_AI_PROVIDERS_DIR: join(rig.folder, "chat-only"),
    SSL_CERT_FILE: tls.cert,
  };
  /** @type {(service: rig.Service, api: Api, upstream?: Api) => Load} */
  const load = (service, api, upstream = "responses") => {
    const { Agent } = service.url.startsWith("https:") ? https : http;
    return {
      service,
      api,
      users: signedIn[upstream],
      agent: new Agent({ keepAlive: true, ca: readFileSync(tls.cert) }),
    };
  };
  return { tls, model, load, plain, secure: { ...plain, AUTH_AI_TLS_CERT: tls.cert, AUTH_AI_TLS_KEY: tls.key } };
}

/** @type {(loads: Record<string, Load>) => Promise<unknown>} */
const stop = (loads) => {
  for (const { agent } of Object.values(loads)) agent.destroy();
  return Promise.all([...new Set(Object.values(loads).map(({ service }) => service.stop))].map((stop) => stop()));
};

export async function realCall() {
  const { tls, model, load, plain, secure } = await scene();
  const loads = {
    direct: load({ url: model, pid: process.pid, startMs: 0, stop: async () => {} }, "responses"),
    nginx: load(await rig.streamingProxy(model, tls), "responses"),
    relay: load(await rig.relay(secure), "chat"),
    threaded: load(await rig.threadedRelay(secure), "chat"),
    plainNginx: load(await rig.streamingProxy(model), "responses"),
    plainRelay: load(await rig.relay(plain), "chat"),
  };
  const before = rig.ticks();
  const costs = await rounds(loads);
  reportRatios(costs, before, [
    ["An agent's call, against nginx", "relay", "nginx"],
    ["The same with no TLS from the callers", "plainRelay", "plainNginx"],
    ["On two threads of one core, against one", "threaded", "relay"],
  ]);
  for (const name of ["nginx", "relay"]) {
    const added = ["p50", "p99"].map((at) => rig.median(costs.map((round) => round[name][at] - round.direct[at])));
    rig.report(`Delay that ${name} adds to a token`, `p50 ${added[0].toFixed(0)} µs, p99 ${added[1].toFixed(0)} µs`);
  }
  await stop(loads);
}

export async function eachPair() {
  const { tls, model, load, secure } = await scene();
  const [nginx, relay] = [await rig.streamingProxy(model, tls), await rig.relay(secure)];
  const apis = /** @type {Api[]} */ (Object.keys(CALLS));
  /** @type {[Record<string, Load>, [string, string, string][]]} */
  const [loads, comparisons] = [{}, []];
  for (const upstream of apis) {
    loads[upstream] = load(nginx, upstream);
    for (const api of apis) {
      const title = `From ${api} to ${upstream}, against nginx`;
      loads[title] = load(relay, api, upstream);
      comparisons.push([title, title, upstream]);
    }
  }
  const before = rig.ticks();
  reportRatios(await rounds(loads), before, comparisons);
  await stop(loads);
}
