// Mixed and rude traffic for a bounded time, in which memory, descriptors and the write-ahead log must level off.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { statSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import * as dpop from "dpop";
import * as rig from "./rig.js";
import { newDatabase, store, user } from "./seed.js";
import { CHAT, CHAT_REPLY, EVENTS, STREAM, WHOAMI, begin, send, withShortToken, workspaceReply } from "./traffic.js";

const SECONDS = Number(process.env.SOAK_SECONDS ?? 420);
const MESSAGES = { path: "/v1/messages", body: STREAM.body.replace("{", '{"max_tokens":500,'), expect: "message_stop" };

/** A provider whose codes last 5 seconds, and whose tokens are due again 2 seconds after each refresh. */
async function provider() {
  const counts = { refreshes: 0, deliveries: 0, url: "" };
  const server = createServer(async (request, response) => {
    const [path, body] = [String(request.url), (await request.toArray().catch(() => [])).join("")];
    const json = (/** @type {object} */ reply) => response.end(JSON.stringify(reply));
    // One delivery in 500 fails, and is tried again.
    if (path === "/webhook") return response.writeHead(++counts.deliveries % 500 ? 204 : 500).end();
    if (path === "/keys/models") return json({ data: [{ id: "bench" }] });
    if (path.includes("accounts")) return response.end(workspaceReply(request.headers["chatgpt-account-id"]));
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

/**
 * From its sign-in to its sign-out.
 * @param {string} relay
 */
async function boundSession(relay) {
  const key = await dpop.generateKeyPair("ES256");
  /** @type {(path: string, body: object, jwt?: string) => Promise<Record<string, string>>} */
  const post = async (path, body, jwt) => {
    const proof = await dpop.generateProof(key, relay + path, "POST", undefined, jwt);
    const headers = { dpop: proof, ...(jwt && { authorization: `DPoP ${jwt}` }) };
    const reply = await fetch(relay + path, { method: "POST", headers, body: JSON.stringify(body) });
    assert.ok(reply.ok, `${reply.status} from ${path}`);
    return JSON.parse((await reply.text()) || "{}");
  };
  const { jwt } = await post("/auth/key", { provider: "openai-api", apiKey: `sk-${randomUUID()}` });
  await send(relay, CHAT, (await post("/auth/token", {}, jwt)).token);
  await post("/auth/revoke", {}, jwt);
}

export async function soak() {
  const [upstream, { path }] = [await provider(), newDatabase("soak.db")];
  const [grok, chatgpt] = [Array.from({ length: 100 }, () => user("xai", undefined, 0)), user("openai")];
  store(path, [...grok, chatgpt]);
  rig.cli(path, "webhook", "create", "--relay", "--url", `${upstream.url}/webhook`);
  const relay = await rig.relay({
    ...rig.settingsFor(upstream.url),
    AUTH_AI_DB_URL: path,
    AUTH_AI_OPENAI_API_API_URL: `${upstream.url}/keys`,
    AUTH_AI_RATE_LIMIT_IP: "1000000000",
  });
  /** @type {((jwt: string) => Promise<unknown>)[]} */
  const acts = [
    (jwt) => send(relay.url, CHAT, jwt),
    (jwt) => send(relay.url, WHOAMI, jwt),
    () => send(relay.url, STREAM, chatgpt.jwt),
    () => send(relay.url, MESSAGES, chatgpt.jwt),
    async (jwt) => send(relay.url, CHAT, (await withShortToken(relay.url, { sql: "", jwt })).jwt),
    // Less often, since each is four writes.
    async () => Math.random() < 0.05 && boundSession(relay.url),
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

  const { refreshes, deliveries } = upstream;
  rig.report(
    `Soak of ${SECONDS} s`,
    `${calls} turns, ${refreshes} refreshes, ${deliveries} deliveries, no session lost`,
  );
  assert.ok(refreshes > grok.length && deliveries > 0);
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
