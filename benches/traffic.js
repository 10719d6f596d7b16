// The requests that are sent, the replies that the upstream gives, and a client that times them.
import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { json } from "node:stream/consumers";
import { OTHER_CORE, file, folder, nginx } from "./rig.js";

/** @typedef {{ path: string, body?: string, key?: string, expect: string }} Call `expect` is a part of a right reply. */

const WORDS = Array.from({ length: 200 }, (_, n) => ` word${n}`);
const TEXT = WORDS.join("");

/** @type {(bytes: number, stream?: boolean) => string} */
export const chatBody = (bytes, stream) =>
  JSON.stringify({
    model: "bench",
    stream,
    messages: [{ role: "user", content: "some words ".repeat((bytes - 60) / 11) }],
  });

export const CHAT = { path: "/v1/chat/completions", body: chatBody(1024), expect: TEXT.slice(0, 400) };
export const STREAM = { ...CHAT, body: chatBody(1024, true), expect: '" word199"},"finish_reason":null' };
export const UNTRANSLATED = { ...STREAM, path: "/v1/responses", expect: '"delta":" word199"' };
export const RESPONSES = { ...UNTRANSLATED, body: STREAM.body.replace("messages", "input") };
export const CHUNKS = { ...STREAM, expect: '{"content":" word199"}' };
export const BARE_CHUNKS = { ...CHUNKS, path: "/v1/chunks" };
export const WHOAMI = { path: "/auth/whoami", expect: '"provider":"xai"' };

export const CHAT_REPLY = JSON.stringify({
  id: "chatcmpl-bench",
  object: "chat.completion",
  created: 1_790_000_000,
  model: "bench",
  choices: [{ index: 0, message: { role: "assistant", content: CHAT.expect }, finish_reason: "stop" }],
  usage: { prompt_tokens: 200, completion_tokens: 100, total_tokens: 300 },
});

/**
 * ChatGPT is asked once for each user where their workspace is served.
 * @param {unknown} id The request's `chatgpt-account-id`.
 */
export const workspaceReply = (id) => JSON.stringify({ accounts: [{ id }] });

/** A Responses stream with 200 pieces of text, as SSE events. */
export const EVENTS = (() => {
  const response = { id: "resp_bench", object: "response", created_at: 1_790_000_000, model: "bench", output: [] };
  const item = { id: `msg_${"0".repeat(48)}`, type: "message", role: "assistant", content: [] };
  const [place, part] = [
    { item_id: item.id, output_index: 0, content_index: 0 },
    { type: "output_text", text: TEXT },
  ];
  const done = { ...item, status: "completed", content: [part] };
  const usage = { input_tokens: 200, output_tokens: 200, total_tokens: 400 };
  /** @type {[string, object][]} */
  const deltas = WORDS.map((delta, n) => [
    "output_text.delta",
    { ...place, delta, logprobs: [], obfuscation: "x".repeat(n % 16) },
  ]);
  return [
    ["created", { response }],
    ["output_item.added", { output_index: 0, item }],
    ["content_part.added", { ...place, part: { ...part, text: "" } }],
    ...deltas,
    ["output_text.done", { ...place, text: TEXT }],
    ["content_part.done", { ...place, part }],
    ["output_item.done", { output_index: 0, item: done }],
    ["completed", { response: { ...response, status: "completed", output: [done], usage } }],
  ].map(([name, rest], sequence_number) => {
    const type = `response.${name}`;
    return `event: ${type}\ndata: ${JSON.stringify({ type, sequence_number, ...Object(rest) })}\n\n`;
  });
})();

/** The same answer as a chat stream. */
function chunks() {
  const { id, created, model, usage } = JSON.parse(CHAT_REPLY);
  /** @type {(delta: object, finish_reason: string | null) => object} */
  const choice = (delta, finish_reason) => ({ choices: [{ index: 0, delta, finish_reason }] });
  const all = [...WORDS.map((content) => choice({ content }, null)), choice({}, "stop"), { choices: [], usage }];
  const data = all.map((rest) => JSON.stringify({ id, object: "chat.completion.chunk", created, model, ...rest }));
  return [...data, "[DONE]"].map((text) => `data: ${text}\n\n`).join("");
}

/**
 * It gives each reply at once, and the same every time.
 * @param {string} [more] For its `server` block.
 */
export function fixedUpstream(more = "") {
  file("events", EVENTS.join(""));
  file("chunks", chunks());
  // As Copilot's Responses do.
  file("changing", EVENTS.map((event, n) => event.replace(/(?<="item_id":"msg_)000/, `${100 + n}`)).join(""));
  // As Python writes JSON.
  file("spaced", EVENTS.join("").replaceAll('":', '": ').replaceAll(',"', ', "'));
  // No event is spaced as the one before it, so each is parsed.
  file("varied", EVENTS.map((event, n) => (n % 2 ? event.replace("{", "{ ") : event)).join(""));
  return nginx(
    OTHER_CORE,
    `${more}
     location /v1/chat { default_type application/json; error_page 418 =200 /chunks;
       if ($http_accept = text/event-stream) { return 418; } return 200 '${CHAT_REPLY}'; }
     location ~ /accounts/check$ { return 200 '${workspaceReply("$http_chatgpt_account_id")}'; }
     location /v1/models { default_type application/json; return 200 '{"object":"list","data":[{"id":"bench"}]}'; }
     location /v1/responses { error_page 418 =200 /events; return 418; }
     location /v1/chunks { error_page 418 =200 /chunks; return 418; }
     location /changing/ { error_page 418 =200 /changing; return 418; }
     location /spaced/ { error_page 418 =200 /spaced; return 418; }
     location /varied/ { error_page 418 =200 /varied; return 418; }
     location ~ ^/(events|chunks|changing|spaced|varied)$ { default_type text/event-stream; root ${folder}; sendfile on; open_file_cache max=2; }`,
  );
}

/**
 * @param {string} url
 * @param {Call} call
 * @param {string} jwt
 * @returns {Promise<import("node:http").IncomingMessage>}
 */
export async function begin(url, { path, body, key }, jwt) {
  const headers = {
    authorization: `Bearer ${jwt}`,
    "content-type": "application/json",
    ...(key ? { "x-api-key": key } : {}),
  };
  const { request } = url.startsWith("https:") ? https : http;
  const sent = request(url + path, { method: body ? "POST" : "GET", headers }).end(body);
  return (await once(sent, "response"))[0];
}

/**
 * The same user, with a short token in place of the JWT.
 * @param {string} url
 * @param {import("./seed.js").User} user
 */
export async function withShortToken(url, user) {
  const reply = await begin(url, { path: "/auth/token", body: '{"expiresInSeconds":3600}', expect: "" }, user.jwt);
  return { ...user, jwt: String(Object(await json(reply)).token) };
}

/**
 * Checks the reply. Gives its size, and the microseconds to its first bytes and to its end.
 * @param {string} url
 * @param {Call} call
 * @param {string} jwt
 */
export async function send(url, call, jwt) {
  const began = performance.now();
  let [text, first] = ["", 0];
  const reply = await begin(url, call, jwt);
  reply.on("data", (piece) => ((first ||= performance.now()), (text += piece)));
  await once(reply, "end");
  const whole = 1000 * (performance.now() - began);
  assert.ok(text.includes(call.expect), `${reply.statusCode} from ${call.path}: ${text.slice(0, 300)}`);
  return { bytes: Buffer.byteLength(text) + reply.rawHeaders.join("--").length, first: 1000 * (first - began), whole };
}
