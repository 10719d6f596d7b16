// Resident memory: when idle, for each slow stream, and for large requests.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createSecureServer } from "node:http2";
import { globalAgent } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import * as rig from "./rig.js";
import { newDatabase, store, user } from "./seed.js";
import { CHAT, CHAT_REPLY, EVENTS, STREAM, begin, chatBody, send, workspaceReply } from "./traffic.js";

/** @typedef {import("node:stream").Writable} Writable */

/** Longer than the relay waits between its writes of usage. */
const CHORES_MS = 3000;

/**
 * The settings for a relay in front of an upstream that reads each request whole, and then answers it.
 * @param {import("./seed.js").User[]} users
 * @param {(out: Writable, path: string) => unknown} answer
 * @param {{ key: string, cert: string }} [tls] Files, with which the upstream speaks HTTP/2.
 * @returns {Promise<rig.Settings>}
 */
async function behindRelay(users, answer, tls) {
  const upstream = tls
    ? createSecureServer({ key: readFileSync(tls.key), cert: readFileSync(tls.cert) })
    : createServer();
  upstream.unref().on("request", (request, out) => {
    if (request.method === "GET") out.end(workspaceReply(request.headers["chatgpt-account-id"]));
    else request.resume().on("end", () => answer(out, request.url));
  });
  await once(upstream.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
  const { port } = Object(upstream.address());
  const { path } = newDatabase(`${port}.db`);
  store(path, users);
  const settings = rig.settingsFor(`${tls ? "https" : "http"}://127.0.0.1:${port}`);
  return { ...settings, AUTH_AI_DB_URL: path, ...(tls && { SSL_CERT_FILE: tls.cert }) };
}

export async function slowStreams() {
  const tls = rig.certificate();
  globalAgent.options.ca = readFileSync(tls.cert);
  await holdStreams("plain HTTP/1.1");
  await holdStreams("HTTP/2 and TLS to the provider", tls);
  await holdStreams("TLS from the callers too", tls, { AUTH_AI_TLS_CERT: tls.cert, AUTH_AI_TLS_KEY: tls.key });
}

/**
 * @param {string} title
 * @param {{ key: string, cert: string }} [tls] For the upstream.
 * @param {rig.Settings} [more]
 */
async function holdStreams(title, tls, more) {
  /** @type {Writable[]} */
  const open = [];
  const users = Array.from({ length: 200 }, () => user("openai"));
  const settings = await behindRelay(users, (out) => (out.write(EVENTS.slice(0, 4).join("")), open.push(out)), tls);
  const relay = await rig.relay({ ...settings, ...more });
  await sleep(CHORES_MS);
  const idle = rig.memory(relay);
  if (!tls) rig.report("Memory when idle", `${(idle / 1024).toFixed(1)} MiB`);

  // With HTTP/1.1 upstream, each stream takes two descriptors, in the relay and in this script.
  const limit = Number(readFileSync("/proc/self/limits", "utf8").match(/open files\s+(\d+)/)?.[1]);
  const count = Math.min(10_000, Math.floor(limit / (tls ? 105 : 200) - 1) * 100);
  /** @type {Promise<boolean>[]} */
  const endings = [];
  while (endings.length < count) {
    for (const reply of await Promise.all(
      users
        .slice(endings.length % 200)
        .slice(0, 100)
        .map(({ jwt }) => begin(relay.url, STREAM, jwt)),
    )) {
      endings.push(
        reply.toArray().then(
          (pieces) => /word199.*\[DONE]\n\n$/s.test(pieces.join("")),
          () => false,
        ),
      );
    }
  }
  for (const event of EVENTS.slice(4, 9)) {
    for (const out of open) out.write(event);
    await sleep(1000);
  }
  const each = (rig.memory(relay) - idle) / count;
  for (const out of open) await new Promise((sent) => out.end(EVENTS.slice(9).join(""), () => sent(null)));
  const lost = (await Promise.all(endings)).filter((isWhole) => !isWhole).length;
  rig.report(`Slow streams, ${title}`, `${each.toFixed(1)} KiB for each of ${count}, ${lost} lost`);
  assert.equal(lost, 0);
  await relay.stop();
}

export async function largeRequests() {
  const [grok, chatgpt] = [user("xai"), user("openai")];
  const settings = await behindRelay([grok, chatgpt], (out, path) =>
    out.end(path.includes("chat") ? CHAT_REPLY : EVENTS.join("")),
  );
  for (const [way, { jwt }] of Object.entries({ "passed through": grok, translated: chatgpt })) {
    for (const [shape, body] of Object.entries({
      "one message": chatBody,
      "messages of 1 KB": conversation(1000),
      "messages of 100 bytes": conversation(100),
    })) {
      const figures = [];
      for (const bytes of [1e5, 1e6, 1e7]) {
        const [relay, call, times] = [await rig.relay(settings), { ...CHAT, body: body(bytes) }, 2e8 / bytes];
        // The first write of usage starts a thread and pages code in, whatever the size of the calls.
        for (const until = Date.now() + CHORES_MS; Date.now() < until;) await send(relay.url, CHAT, jwt);
        const [memory, cpu] = [rig.memory(relay), rig.cpu(relay).all];
        for (let n = 0; n < times; n++) await send(relay.url, call, jwt);
        const [grown, each] = [1024 * (rig.memory(relay, "VmHWM") - memory), (rig.cpu(relay).all - cpu) / times / 1000];
        figures.push(`${bytes / 1e6} MB: ${each.toFixed(2)} ms, peak ${(grown / bytes).toFixed(1)}×`);
        await relay.stop();
      }
      rig.report(`Large, ${way}, ${shape}`, figures.join("; "));
    }
  }
}

/**
 * Makes bodies of messages of about one size.
 * @type {(each: number) => (bytes: number) => string}
 */
const conversation = (each) => (bytes) => {
  const message = { role: "user", content: "x".repeat(each - 29) };
  return JSON.stringify({ model: "bench", messages: Array(bytes / each).fill(message) });
};
