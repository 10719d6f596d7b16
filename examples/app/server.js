import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { authenticate } from "authai-relay/server";
import OpenAI from "openai";

const RELAY = process.env.RELAY_URL ?? "http://127.0.0.1:3000";
const page = (await readFile(new URL("index.html", import.meta.url), "utf8")).replace("RELAY_URL", RELAY);

/** Stands in for your database. @type {Map<string, number>} */
const questionsByUser = new Map();

/**
 * @param {import("node:http").IncomingMessage} request
 * @returns {Promise<[status: number, text: string]>}
 */
async function ask(request) {
  const { user, clientOptions } = await authenticate(request, { relay: RELAY });
  const count = (questionsByUser.get(user.id) ?? 0) + 1;
  questionsByUser.set(user.id, count);

  // The user's token is the API key, so their own plan pays.
  const reply = await new OpenAI(clientOptions).chat.completions.create({
    model: "default",
    messages: [{ role: "user", content: await text(request) }],
  });
  return [200, `Answer ${count}: ${reply.choices[0].message.content}`];
}

const server = createServer(async (request, response) => {
  if (request.url !== "/ask") return response.writeHead(200, { "content-type": "text/html" }).end(page);
  const [status, answer] = await ask(request).catch((error) => [error.status ?? 502, error.message]);
  response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(answer);
});
server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log(`Open http://127.0.0.1:${server.address().port}`);
});
