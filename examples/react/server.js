import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { convertToModelMessages, stepCountIs, streamText, tool } from "ai";
import { createRelay } from "authai-relay/ai-sdk";
import { AuthError, authenticate } from "authai-relay/server";
import { build } from "esbuild";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { z } from "zod";

const relay = process.env.RELAY_URL ?? "http://127.0.0.1:3000";

// In place of a framework: the app is built once for the browser, and once to be rendered here.
const common = { absWorkingDir: import.meta.dirname, bundle: true, format: "esm", jsx: "automatic" };
const contents = `import { hydrateRoot } from "react-dom/client"; import { App } from "./app.jsx";
  hydrateRoot(document.querySelector("main"), <App relay=${JSON.stringify(relay)} />);`;
const browser = await build({
  ...common,
  stdin: { contents, loader: "jsx", resolveDir: import.meta.dirname },
  write: false,
});
await build({ ...common, entryPoints: ["app.jsx"], packages: "external", outfile: "node_modules/.app/app.mjs" });
const { App } = await import("./node_modules/.app/app.mjs");
const page = `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Chat</title><main>${renderToString(createElement(App, { relay }))}</main><script type="module" src="/app.js"></script>`;

const tools = {
  time: tool({ description: "The time now", inputSchema: z.object({}), execute: () => new Date().toISOString() }),
};

/** @type {(request: import("node:http").IncomingMessage, response: import("node:http").ServerResponse) => Promise<void>} */
async function chat(request, response) {
  const { clientOptions } = await authenticate(request, { relay });
  const model = createRelay(clientOptions)(process.env.MODEL);
  const messages = await convertToModelMessages((await json(request)).messages);
  streamText({ model, messages, tools, stopWhen: stepCountIs(3) }).pipeUIMessageStreamToResponse(response);
}

const server = createServer((request, response) => {
  if (request.url === "/chat") {
    chat(request, response).catch((error) =>
      response.writeHead(error instanceof AuthError ? error.status : 400).end(error.message),
    );
  } else {
    const [type, body] = request.url === "/app.js" ? ["javascript", browser.outputFiles[0].text] : ["html", page];
    response.writeHead(200, { "content-type": `text/${type}` }).end(body);
  }
});
server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log(`Open http://127.0.0.1:${server.address().port}`);
});
