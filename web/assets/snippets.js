// A first call in curl, Python and Node, with tabs and a copy button.
import { copyButton, h } from "./dom.js";

/** @typedef {{ jwt: string, model: string, apiKey?: string }} Call */

const BASE_URL = new URL("../v1", import.meta.url).href;

// A model's id is a provider's text, so it is quoted for each language.
const quote = JSON.stringify;
/** @param {string} text */
const shellQuote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** @type {Record<string, (call: Call) => string>} */
const LANGUAGES = {
  curl: ({ jwt, model, apiKey }) => `curl ${BASE_URL}/chat/completions \\
  -H ${shellQuote(`Authorization: Bearer ${jwt}`)} \\${apiKey ? `\n  -H ${shellQuote(`X-API-Key: ${apiKey}`)} \\` : ""}
  -H 'Content-Type: application/json' \\
  -d ${shellQuote(quote({ model, messages: [{ role: "user", content: "Hello" }] }))}`,

  Python: ({ jwt, model, apiKey }) => `from openai import OpenAI

client = OpenAI(
    base_url=${quote(BASE_URL)},
    api_key=${quote(jwt)},${apiKey ? `\n    default_headers={"X-API-Key": ${quote(apiKey)}},` : ""}
)
reply = client.chat.completions.create(
    model=${quote(model)}, messages=[{"role": "user", "content": "Hello"}]
)
print(reply.choices[0].message.content)`,

  Node: ({ jwt, model, apiKey }) => `import OpenAI from "openai";

const client = new OpenAI({
  baseURL: ${quote(BASE_URL)},
  apiKey: ${quote(jwt)},${apiKey ? `\n  defaultHeaders: { "X-API-Key": ${quote(apiKey)} },` : ""}
});
const reply = await client.chat.completions.create({
  model: ${quote(model)},
  messages: [{ role: "user", content: "Hello" }],
});
console.log(reply.choices[0].message.content);`,
};

/**
 * A call to the admin API with a key alone.
 * @type {Record<string, (method: string, url: string, apiKey: string) => string>}
 */
const ADMIN = {
  curl: (method, url, apiKey) => `curl -X ${method} ${shellQuote(url)} \\
  -H ${shellQuote(`X-API-Key: ${apiKey}`)}`,

  Python: (method, url, apiKey) => `import httpx

reply = httpx.${method.toLowerCase()}(
    ${quote(url)},
    headers={"X-API-Key": ${quote(apiKey)}},
)
print(reply.json())`,

  Node: (method, url, apiKey) => `const reply = await fetch(${quote(url)}, {
  method: ${quote(method)},
  headers: { "X-API-Key": ${quote(apiKey)} },
});
console.log(await reply.json());`,
};

/** @param {() => Call} call Read whenever a snippet is drawn or copied. */
export const snippets = (call) =>
  tabbed((language, isCopied) => {
    // A token is not shown whole, since screens get shared. It is copied whole.
    const { jwt, ...rest } = call();
    return LANGUAGES[language]({ ...rest, jwt: jwt.length > 40 && !isCopied ? `${jwt.slice(0, 12)}…` : jwt });
  });

/** @type {(method: string, url: string, apiKey: string) => { element: HTMLElement }} */
export const adminSnippets = (...call) => tabbed((language) => ADMIN[language](...call));

/**
 * @param {(language: string, isCopied: boolean) => string} write
 * @returns {{ element: HTMLElement, draw: () => void }}
 */
function tabbed(write) {
  let language = "curl";
  const code = h("pre", { tabIndex: 0, role: "group", ariaLabel: "Code" });
  const tabs = Object.keys(LANGUAGES).map((name) =>
    h("button", { type: "button", className: "small", onclick: () => ((language = name), draw()) }, name),
  );
  function draw() {
    code.textContent = write(language, false);
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === language);
  }
  draw();
  const copy = copyButton("Copy", () => write(language, true));
  const bar = h("div", { className: "row spread" }, h("div", { className: "tabs" }, ...tabs), copy);
  return { element: h("div", { className: "stack tight" }, bar, code), draw };
}
