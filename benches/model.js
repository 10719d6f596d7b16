// A provider that answers as a model does, a token at a time, over TLS in HTTP/2 or HTTP/1.1.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { ANSWERS, CALLS, TOKENS, token } from "./agent.js";
import { workspaceReply } from "./traffic.js";

/** @typedef {{ due: number, write: () => void }} Event */

export const TOKEN_MS = 20;
export const microseconds = () => 1000 * performance.now();

/**
 * Each turn of the event loop writes one event at most, so no two share a write. It does not sleep while any are due,
 * since timers would gather them at whole milliseconds.
 */
function pacer() {
  /** @type {[Event[], Event[]]} Those due at once, and tokens. Each is in the order of its times. */
  const [prompt, paced] = [[], []];
  let isRunning = false;
  function turn() {
    (paced[0]?.due <= performance.now() ? paced : prompt).shift()?.write();
    isRunning = prompt.length + paced.length > 0;
    if (isRunning) setImmediate(turn);
  }
  /** @type {(waits: boolean, write: () => void) => void} */
  return (waits, write) => {
    (waits ? paced : prompt).push({ due: performance.now() + TOKEN_MS, write });
    if (!isRunning) setImmediate(turn);
    isRunning = true;
  };
}

/**
 * Gives its URL.
 * @param {{ key: string, cert: string }} tls Files.
 */
export async function slowModel(tls) {
  const later = pacer();
  const options = { key: readFileSync(tls.key), cert: readFileSync(tls.cert), allowHTTP1: true, noDelay: true };
  const server = createSecureServer(options, (request, out) => {
    const [api] = Object.entries(CALLS).find(([, { path }]) => request.url === path) ?? [];
    if (!api) return void out.end(workspaceReply(request.headers["chatgpt-account-id"]));
    const { head, text, tail } = ANSWERS[api];
    /** @param {number} n Negative in the head. */
    const write = (n) =>
      later(n >= 0 && n < TOKENS, () => {
        const event = head[n + head.length] ?? tail[n - TOKENS] ?? text(token(microseconds()), n);
        if (n === TOKENS + tail.length - 1) return void out.end(event);
        out.write(event);
        write(n + 1);
      });
    request
      .resume()
      .on("end", () => (out.writeHead(200, { "content-type": "text/event-stream" }), write(-head.length)));
  });
  await once(server.unref().listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
  return `https://127.0.0.1:${Object(server.address()).port}`;
}
