// The playground: an app like any other, built on the widget and the public API.
import { AuthaiSignIn } from "../widget.js";
import { byId, h, when } from "./dom.js";
import { markdown } from "./markdown.js";
import { snippets } from "./snippets.js";

/** @typedef {import("../widget.js").SignedInDevice} Device */
/** @typedef {{ name: string, usedPercent: number, resetsAt?: number }} Limit */

const widget = byId("widget", AuthaiSignIn);
// A page that is not on HTTPS can make no key.
widget.toggleAttribute("bound", isSecureContext);
const { client } = widget;
const [page, messages, devices, whoami] = ["page", "messages", "devices", "whoami"].map((id) => byId(id, HTMLElement));
const [plan, quota] = ["plan", "quota"].map((id) => byId(id, HTMLElement));
const [send, stop, clear, revokeOthers] = ["send", "stop", "clear", "revoke-others"].map((id) =>
  byId(id, HTMLButtonElement),
);
const [model, prompt, composer] = [
  byId("model", HTMLSelectElement),
  byId("prompt", HTMLTextAreaElement),
  byId("composer", HTMLFormElement),
];
/** The short token in the snippets. */
let token = "";
const code = snippets(() => ({ jwt: token, model: model.value || "default" }));
byId("snippets", HTMLElement).append(code.element);

/** @type {{ role: string, content: string }[]} */
let conversation = [];
/** @type {AbortController | undefined} */
let answering;

/**
 * A call as the signed-in user. It throws a message for them unless it succeeds.
 * @param {string} path
 * @param {RequestInit} [init]
 */
async function call(path, init) {
  const response = await client
    .fetch(path, { ...init, headers: { "content-type": "application/json" } })
    .catch((error) => {
      throw error instanceof TypeError ? new Error("The relay cannot be reached.") : error;
    });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  const facts = [response.status, error?.code, response.headers.get("x-request-id")].filter(Boolean).join(" · ");
  throw Object.assign(new Error(error?.message ?? error ?? "The relay gave no reason."), { facts });
}

/** @param {unknown} error */
const describe = (error) => (error instanceof Error ? error.message : String(error));

async function loadModels() {
  try {
    /** @type {{ data: { id: string }[] }} */
    const { data } = await (await call("v1/models")).json();
    const ids = data.map(({ id }) => id).filter((id) => !/embed|whisper|tts|dall-e|moderation/.test(id));
    if (!ids.length) throw new Error("This account has no chat models.");
    model.replaceChildren(...ids.map((id) => h("option", { value: id }, id)));
  } catch (error) {
    const retry = h("button", { className: "small", onclick: () => (notice.remove(), loadModels()) }, "Try again");
    const notice = h("p", { className: "error row" }, `The models could not be listed. ${describe(error)}`, retry);
    if (widget.jwt) messages.append(notice);
  }
  code.draw();
}

async function loadToken() {
  token = widget.jwt ? await client.token({ expiresInSeconds: 3600 }).catch(() => token) : "";
  code.draw();
}

async function loadQuota() {
  try {
    const told = await client.quota();
    Object.assign(plan, { textContent: told.plan ?? "", hidden: !told.plan });
    quota.replaceChildren(...told.limits.map(limitBar));
    if (!told.limits.length) quota.append(h("p", { className: "muted" }, "This provider tells of no limit."));
  } catch (error) {
    quota.replaceChildren(h("p", { className: "error" }, describe(error)));
  }
}

/** @param {Limit} limit */
function limitBar({ name, usedPercent, resetsAt }) {
  const label = name.replaceAll("_", " ");
  return h(
    "div",
    {},
    h("div", { className: "row spread" }, h("bdi", {}, label), h("span", {}, `${Math.round(usedPercent)}% used`)),
    h("progress", { max: 100, value: usedPercent, ariaLabel: label, className: usedPercent >= 90 ? "error" : "" }),
    resetsAt !== undefined && h("small", { className: "muted" }, "Resets ", when(resetsAt)),
  );
}

/** @param {() => Promise<void>} [revoke] What to do first. */
async function loadDevices(revoke) {
  try {
    if (revoke) {
      byId("devices-title", HTMLElement).focus();
      await revoke();
    }
    const data = await client.devices();
    devices.replaceChildren(...data.map(deviceRow));
    revokeOthers.hidden = data.length < 2;
  } catch (error) {
    devices.replaceChildren(h("li", { className: "error" }, describe(error)));
  }
}

/** @param {Device} device */
function deviceRow({ id, label, lastUsedAt, current }) {
  const name = label || "Unnamed device";
  const revoke = {
    className: "small",
    ariaLabel: `Revoke ${name}`,
    onclick: () => loadDevices(() => client.revokeDevice(id)),
  };
  const action = current ? h("span", { className: "badge" }, "This device") : h("button", revoke, "Revoke");
  return h(
    "li",
    {},
    h("div", {}, h("bdi", {}, name), h("small", { className: "muted" }, "Used ", when(lastUsedAt))),
    action,
  );
}

/**
 * The chunks of a streamed chat reply. One that ends without `[DONE]` is an error.
 * @param {Response} response
 */
async function* chunks(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", piece; (piece = await reader?.read().catch(() => undefined))?.value !== undefined;) {
    const lines = (rest + piece?.value).split("\n");
    rest = lines.pop() ?? "";
    for (const data of lines.filter((line) => line.startsWith("data: ")).map((line) => line.slice(6))) {
      if (data === "[DONE]") return;
      const chunk = JSON.parse(data);
      if (chunk.error) throw new Error(chunk.error.message);
      yield chunk;
    }
  }
  throw new Error("The reply broke off.");
}

/** @param {string} name */
const speaker = (name) => h("span", { className: "unseen" }, `${name}: `);

/** A reply's place in the log. It is drawn at most once a frame. */
function newReply() {
  const [thoughts, answer, note] = [
    h("div", { className: "stack tight" }),
    h("div", { className: "stack tight" }),
    h("small", { className: "muted" }),
  ];
  const reasoning = h("details", { className: "muted", hidden: true }, h("summary", {}, "Reasoning"), thoughts);
  const element = h(
    "div",
    { className: "message assistant", ariaBusy: "true" },
    speaker("Model"),
    reasoning,
    answer,
    note,
  );
  const said = { reasoning: "", text: "" };
  let frame = 0;
  function draw() {
    cancelAnimationFrame(frame);
    frame = 0;
    const follows = messages.scrollHeight - messages.scrollTop - messages.clientHeight < 40;
    // Open while the model thinks, and closed once when it begins to answer.
    if (!answer.childElementCount) Object.assign(reasoning, { hidden: !said.reasoning, open: !said.text });
    thoughts.replaceChildren(...markdown(said.reasoning));
    answer.replaceChildren(...markdown(said.text));
    if (follows) messages.scrollTop = messages.scrollHeight;
  }
  return { element, note, said, draw, drawSoon: () => (frame ||= requestAnimationFrame(draw)) };
}

/** @param {unknown} error */
function failure(error) {
  const facts = error instanceof Error && "facts" in error && h("small", {}, String(error.facts));
  return h("p", { className: "error", role: "alert" }, describe(error), facts);
}

/** @param {string} content */
async function chat(content) {
  const { element, note, said, draw, drawSoon } = newReply();
  messages.append(h("p", { className: "message user" }, speaker("You"), content), element);
  messages.scrollTop = messages.scrollHeight;
  const [history, turn] = [conversation, { role: "user", content }];
  const { signal } = setAnswering(new AbortController());
  try {
    const body = {
      model: model.value,
      messages: [...history, turn],
      stream: true,
      stream_options: { include_usage: true },
      // ChatGPT tells what it thinks only if it is asked.
      reasoning: client.state.provider === "openai" ? { summary: "auto" } : undefined,
    };
    const response = await call("v1/chat/completions", { method: "POST", body: JSON.stringify(body), signal });
    for await (const { choices, usage } of chunks(response)) {
      const { content, refusal, reasoning_content: thought } = choices[0]?.delta ?? {};
      said.text += content || refusal || "";
      said.reasoning += thought ?? "";
      if (usage) note.textContent = `${usage.prompt_tokens} tokens in, ${usage.completion_tokens} out`;
      drawSoon();
    }
  } catch (error) {
    if (signal.aborted) note.textContent = "Stopped";
    else element.append(failure(error));
  }
  draw();
  if (said.text) history.push(turn, { role: "assistant", content: said.text });
  element.ariaBusy = "false";
  setAnswering(undefined);
  if (widget.jwt) loadQuota();
}

/**
 * @template {AbortController | undefined} T
 * @param {T} controller
 */
function setAnswering(controller) {
  if (document.activeElement === send || document.activeElement === stop) prompt.focus();
  answering = controller;
  [send.hidden, stop.hidden] = [Boolean(controller), !controller];
  return controller;
}

function newChat() {
  answering?.abort();
  conversation = [];
  messages.replaceChildren();
}

function reset() {
  newChat();
  for (const part of [model, devices, whoami, plan, quota]) part.replaceChildren();
  page.classList.toggle("signed-out", !widget.jwt);
  token = "";
  loadToken();
}

widget.addEventListener("signout", reset);
widget.addEventListener("signin", async () => {
  reset();
  loadModels();
  loadQuota();
  loadDevices();
  whoami.textContent = await call("auth/whoami").then(
    async (answer) => JSON.stringify(await answer.json(), null, 2),
    describe,
  );
});
composer.addEventListener("submit", (event) => {
  event.preventDefault();
  if (answering || !prompt.value.trim() || !model.value) return;
  chat(prompt.value);
  prompt.value = "";
});
prompt.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  composer.requestSubmit();
});
stop.addEventListener("click", () => answering?.abort());
clear.addEventListener("click", newChat);
model.addEventListener("change", code.draw);
revokeOthers.addEventListener("click", () => loadDevices(client.revokeOtherDevices));
document.addEventListener("visibilitychange", () => document.hidden || !widget.jwt || (loadDevices(), loadToken()));
setInterval(loadToken, 60_000);
