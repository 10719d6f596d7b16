// Resident memory: when idle, for each slow stream, and for large requests.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import * as rig from "./rig.js";
import { newDatabase, store, user } from "./seed.js";
import { CHAT, CHAT_REPLY, EVENTS, STREAM, begin, chatBody, send } from "./traffic.js";

/**
 * A relay in front of an upstream that reads each request whole, and then answers it.
 * @param {string} name
 * @param {import("./seed.js").User[]} users
 * @param {(response: import("node:http").ServerResponse) => unknown} answer
 */
async function behindRelay(name, users, answer) {
  const upstream = createServer((request, response) => request.resume().on("end", () => answer(response))).unref();
  await once(upstream.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
  const [{ path }, { port }] = [newDatabase(name), Object(upstream.address())];
  store(path, users);
  return { ...rig.settingsFor(`http://127.0.0.1:${port}`), AUTH_AI_DB_URL: path };
}

export async function slowStreams() {
  /** @type {import("node:http").ServerResponse[]} */
  const open = [];
  const users = Array.from({ length: 200 }, () => user("openai"));
  const relay = await rig.relay(
    await behindRelay("streams.db", users, (out) => (out.write(EVENTS.slice(0, 4).join("")), open.push(out))),
  );
  await sleep(3000);
  const idle = rig.memory(relay);
  rig.report("Memory when idle", `${(idle / 1024).toFixed(1)} MiB`);

  // Each stream takes two descriptors, in the relay and in this script.
  const limit = Number(readFileSync("/proc/self/limits", "utf8").match(/open files\s+(\d+)/)?.[1]);
  const count = Math.min(10_000, Math.floor(limit / 200 - 1) * 100);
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
  rig.report(`Memory for each of ${count} slow streams`, `${each.toFixed(1)} KiB, ${lost} lost`);
  assert.equal(lost, 0);
  await relay.stop();
}

export async function largeRequests() {
  const [grok, chatgpt] = [user("xai"), user("openai")];
  const settings = await behindRelay("large.db", [grok, chatgpt], (out) =>
    out.end(out.req.url?.includes("chat") ? CHAT_REPLY : EVENTS.join("")),
  );
  for (const [way, { jwt }] of Object.entries({ "passed through": grok, translated: chatgpt })) {
    for (const [shape, body] of Object.entries({ "one message": chatBody, "many messages": conversation })) {
      const figures = [];
      for (const bytes of [1e5, 1e6, 1e7]) {
        const [relay, call, times] = [await rig.relay(settings), { ...CHAT, body: body(bytes) }, 2e8 / bytes];
        for (let n = 0; n < 200; n++) await send(relay.url, CHAT, jwt);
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

/** @param {number} bytes In messages of 1 KB. */
function conversation(bytes) {
  const { model, messages } = JSON.parse(chatBody(1024));
  return JSON.stringify({ model, messages: Array(Math.floor(bytes / 1000)).fill(messages[0]) });
}
