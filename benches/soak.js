// Mixed and rude traffic for a bounded time, in which memory, descriptors and the write-ahead log must level off.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { statSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import * as rig from "./rig.js";
import { newDatabase, store, user } from "./seed.js";
import { CHAT, CHAT_REPLY, EVENTS, STREAM, WHOAMI, begin, send } from "./traffic.js";

const SECONDS = Number(process.env.SOAK_SECONDS ?? 420);

/** A provider whose codes last 5 seconds, and whose tokens are due again 2 seconds after each refresh. */
async function provider() {
  const counts = { refreshes: 0, url: "" };
  const server = createServer(async (request, response) => {
    const [path, body] = [String(request.url), (await request.toArray().catch(() => [])).join("")];
    const json = (/** @type {object} */ reply) => response.end(JSON.stringify(reply));
    if (path.includes("chat")) return response.end(CHAT_REPLY);
    if (path.includes("responses")) {
      response.write(EVENTS.slice(0, 9).join(""));
      return setTimeout(() => response.end(EVENTS.slice(9).join("")), 20);
    }
    if (path.includes("well-known")) {
      return json({
        issuer: `${counts.url}/v1`,
        device_authorization_endpoint: `${counts.url}/code`,
        token_endpoint: `${counts.url}/token`,
      });
    }
    if (path === "/code") {
      return json({
        device_code: randomUUID(),
        user_code: "CODE",
        verification_uri: "https://accounts.x.ai/device",
        expires_in: 5,
      });
    }
    assert.match(body, /grant_type=refresh_token/);
    counts.refreshes++;
    return json({ access_token: randomUUID(), refresh_token: randomUUID(), expires_in: 62 });
  }).unref();
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(counts, { url: `http://127.0.0.1:${Object(server.address()).port}` });
}

export async function soak() {
  const [upstream, { path }] = [await provider(), newDatabase("soak.db")];
  const [grok, chatgpt] = [Array.from({ length: 100 }, () => user("xai", undefined, 0)), user("openai")];
  store(path, [...grok, chatgpt]);
  const relay = await rig.relay({
    ...rig.settingsFor(upstream.url),
    AUTH_AI_DB_URL: path,
    AUTH_AI_RATE_LIMIT_IP: "1000000000",
  });
  /** @type {((jwt: string) => Promise<unknown>)[]} */
  const acts = [
    (jwt) => send(relay.url, CHAT, jwt),
    (jwt) => send(relay.url, WHOAMI, jwt),
    () => send(relay.url, STREAM, chatgpt.jwt),
    async () => (await begin(relay.url, STREAM, chatgpt.jwt)).destroy(),
    (jwt) => send(relay.url, { ...WHOAMI, expect: "unauthorized" }, jwt.slice(0, -9) + randomUUID()),
    (jwt) => send(relay.url, { ...CHAT, body: CHAT.body.slice(0, 500), expect: "invalid_json" }, jwt),
    async (jwt) => {
      // After some minutes, the abandoned ones reach the relay's limit.
      const reply = await begin(relay.url, { path: "/auth/start", body: '{"provider":"xai"}', expect: "" }, jwt);
      assert.match((await reply.toArray()).join(""), /sessionId|Too many sign-ins/);
    },
    (jwt) => {
      const head = `POST ${CHAT.path} HTTP/1.1\r\nhost: relay\r\nauthorization: Bearer ${jwt}\r\ncontent-length: 99\r\n\r\n{`;
      return once(
        connect(Number(new URL(relay.url).port), "127.0.0.1")
          .end(head)
          .resume(),
        "close",
      );
    },
  ];
  let [calls, isOver] = [0, false];
  const callers = Array.from({ length: 32 }, async () => {
    while (!isOver) {
      await Promise.all([acts[calls++ % acts.length](grok[Math.floor(Math.random() * grok.length)].jwt), sleep(20)]);
    }
  });
  /** @type {Record<string, number>[]} */
  const samples = [];
  while (samples.length < SECONDS) {
    await sleep(1000);
    const log = statSync(`${path}-wal`).size / 1024;
    samples.push({
      "memory, KiB": rig.memory(relay),
      descriptors: rig.descriptors(relay),
      "write-ahead log, KiB": log,
    });
  }
  isOver = true;
  await Promise.all(callers);
  await Promise.all(grok.map(({ jwt }) => send(relay.url, CHAT, jwt)));
  await relay.stop();

  rig.report(`Soak of ${SECONDS} s`, `${calls} requests, ${upstream.refreshes} refreshes, no session lost`);
  assert.ok(upstream.refreshes > grok.length);
  for (const name of Object.keys(samples[0])) {
    const peaks = [0, 1, 2].map((third) =>
      Math.round(
        Math.max(...samples.slice((third * SECONDS) / 3, ((third + 1) * SECONDS) / 3).map((sample) => sample[name])),
      ),
    );
    rig.report(`Peak in each third: ${name}`, peaks.join(", "));
    // The 32 is for descriptors: each caller may hold one more connection at the moment of a sample.
    assert.ok(peaks[2] < 1.1 * Math.max(peaks[0], peaks[1]) + 32, `${name} does not level off`);
  }
}
