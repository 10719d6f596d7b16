// Forms, dialogs and the other parts that the console's pages are made of.
import { h } from "../dom.js";
import { Refusal, Waiting, call, isLoggedOut } from "./api.js";

/** @typedef {import("../dom.js").Child} Child */
/** @typedef {(values: Record<string, string>, form: FormData) => Promise<unknown>} Submit */

/** Has the page drawn again, from what the relay holds now. */
export const reload = () => dispatchEvent(new Event("stale"));

/** @param {string} route */
export function go(route) {
  history.pushState(null, "", `#${route}`);
  reload();
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {Child[]} children */
export const note = (...children) => h("p", { className: "muted" }, ...children);

/** @param {Child[]} children */
export const row = (...children) => h("div", { className: "row" }, ...children);

/** @param {string} text */
export const caution = (text) => h("span", { className: "badge caution" }, text);

/** @param {{ name: string, unverified?: boolean }} creator */
export const nameOf = ({ name, unverified }) => (unverified ? `${name} (unverified)` : name);

/** @param {string} text */
export const empty = (text) => h("p", { className: "card empty muted" }, text);

/**
 * @param {string} title
 * @param {string} about
 * @param {Child} [action]
 */
export const heading = (title, about, action) =>
  h("div", { className: "row spread" }, h("div", {}, h("h1", {}, title), note(about)), action);

/**
 * It rests while its action runs, and says so if that fails.
 * @param {string} label
 * @param {string} className
 * @param {() => unknown} action
 */
export function button(label, className, action) {
  const onclick = async () => {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    await Promise.resolve().then(action).catch(complain);
    element.ariaBusy = null;
  };
  const element = h("button", { type: "button", className, onclick }, label);
  return element;
}

/** @param {unknown} error */
export function complain(error) {
  if (isLoggedOut(error)) reload();
  else tell("That did not work", "Close", h("p", { className: "error" }, messageOf(error)));
}

/**
 * @param {string} label
 * @param {Record<string, unknown> | HTMLElement} control An input's properties, or another control.
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  const input = control instanceof HTMLElement ? control : h("input", control);
  return h("label", {}, label, input, hint && h("small", { className: "muted" }, hint));
}

/**
 * @param {string} label
 * @param {Record<string, unknown>} properties
 * @param {string} hint
 */
export function checkbox(label, properties, hint) {
  const words = h("span", {}, label, h("small", { className: "muted" }, hint));
  return h("label", { className: "check" }, h("input", { type: "checkbox", ...properties }), words);
}

/**
 * @param {Record<string, unknown>} properties
 * @param {string[][]} options Each a value and, if it differs, its label.
 */
export const select = (properties, options) =>
  h("select", properties, ...options.map(([value, label]) => h("option", { value }, label ?? value)));

/** @param {string} text */
export const lines = (text) => text.split(/[\s,;]+/).filter(Boolean);

/**
 * A form that keeps what was typed when it is refused, and shows why.
 * @param {Child[]} fields
 * @param {string} label
 * @param {Submit} submit
 * @param {Child} [beside]
 */
export function form(fields, label, submit, beside) {
  const problem = h("p", { className: "error", role: "alert" });
  /** @param {SubmitEvent} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    const data = new FormData(element);
    [element.ariaBusy, problem.textContent] = ["true", ""];
    await submit(Object.fromEntries([...data].map(([name, value]) => [name, String(value)])), data).catch((error) => {
      if (error instanceof Waiting) {
        element.closest("dialog")?.close();
        return go(`/${error.projectId}/approvals`);
      }
      const refused = data.has("password")
        ? "Wrong email or password."
        : "Your session has ended. Log in again in another tab.";
      problem.textContent = isLoggedOut(error) ? refused : messageOf(error);
    });
    element.ariaBusy = null;
  };
  const buttons = row(h("button", { className: "primary" }, label), beside);
  const element = h("form", { className: "stack", onsubmit }, ...fields, problem, buttons);
  return element;
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
function modal(title, ...children) {
  const content = h("div", { className: "stack" }, h("h2", {}, title), ...children);
  const dialog = h("dialog", { className: "card", ariaLabel: title, onclose: () => dialog.remove() }, content);
  document.body.appendChild(dialog).showModal();
  return dialog;
}

/** Has the browser ask before it leaves the page, until the result is called. */
export function warnOfLeaving() {
  const warn = (/** @type {Event} */ event) => event.preventDefault();
  addEventListener("beforeunload", warn);
  return () => removeEventListener("beforeunload", warn);
}

/**
 * A dialog that only its button closes.
 * @param {string} title
 * @param {string} label
 * @param {Child[]} children
 */
export function tell(title, label, ...children) {
  const done = button(label, "primary", () => (dialog.remove(), allowLeaving(), reload()));
  const allowLeaving = warnOfLeaving();
  const dialog = modal(title, ...children, row(done));
  // A browser lets a page refuse Escape only once.
  dialog.oncancel = (event) => event.preventDefault();
  dialog.onclose = () => dialog.showModal();
}

/**
 * A form in a dialog.
 * @param {string} title
 * @param {Child[]} fields
 * @param {string} label
 * @param {Submit} submit
 */
export function ask(title, fields, label, submit) {
  /** @type {Submit} */
  const finish = (values, data) => submit(values, data).then(() => (dialog.close(), reload()));
  const cancel = button("Cancel", "", () => dialog.close());
  const dialog = modal(title, form(fields, label, finish, cancel));
}

/**
 * A row's button that deletes something, once it has been confirmed.
 * @param {string} label
 * @param {string} question
 * @param {string} effect
 * @param {string} path
 */
export const remover = (label, question, effect, path) =>
  button(label, "small danger", () => ask(question, [note(effect)], label, () => call("DELETE", path)));

/**
 * Shows what a deletion would affect, and goes ahead once the project's name is typed.
 * @param {import("./api.js").Project} project
 * @param {string} label
 * @param {string} path
 * @param {(affects: { sessions: number, users: number, apiKeys: number }) => string} describe
 * @param {() => void} [then]
 */
export async function askByName({ name }, label, path, describe, then) {
  const refusal = await call("DELETE", path).catch((error) => error);
  if (!(refusal instanceof Refusal && refusal.body?.affects)) throw refusal;
  const typed = field(`Type “${name}” to confirm`, { name: "confirm", required: true, autocomplete: "off" });
  ask(`${label}?`, [h("p", {}, describe(refusal.body.affects)), typed], label, async ({ confirm }) => {
    if (confirm.trim() !== name) throw new Error("That is not the project's name.");
    await call("DELETE", `${path}?${new URLSearchParams({ confirm: name })}`);
    then?.();
  });
}

/**
 * @param {number} number
 * @param {string} noun
 */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/**
 * Fields whose values go into the page's address.
 * @param {Child[]} fields
 */
export function filters(...fields) {
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const given = [...new FormData(element)].filter(([, value]) => value).map(([name, value]) => [name, String(value)]);
    go(`${location.hash.slice(1).split("?")[0]}?${new URLSearchParams(given)}`);
  };
  const element = h("form", { className: "filters", onsubmit }, ...fields, h("button", {}, "Filter"));
  return element;
}

/**
 * Asks how long the old key or secret at `path` lasts, and hands the new one to `show`.
 * @type {(title: string, label: string, path: string, show: (made: any) => void) => void}
 */
export function askToRotate(title, label, path, show) {
  const overlaps = Object.entries({ 0: "At once", 3600: "In an hour", 86400: "In a day", 604800: "In a week" });
  ask(title, [field(label, select({ name: "overlap", value: "86400" }, overlaps))], "Rotate", async ({ overlap }) =>
    show(await call("POST", `${path}/rotate`, { overlapSeconds: Number(overlap) })),
  );
}
