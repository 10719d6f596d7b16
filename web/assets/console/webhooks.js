// The endpoints that are sent a project's audit events, or the whole relay's.
import { copyButton, h, when } from "../dom.js";
import { all, call } from "./api.js";
import { table, twoLines } from "./tables.js";
import {
  ask,
  askToRotate,
  button,
  caution,
  empty,
  field,
  heading,
  lines,
  note,
  reload,
  remover,
  row,
  tell,
} from "./ui.js";

/**
 * @typedef {object} Webhook
 * @property {string} id
 * @property {string} url
 * @property {string[]} events
 * @property {number | null} failingSince
 * @property {number | null} disabledAt
 */

/**
 * @typedef {object} Delivery
 * @property {string} id
 * @property {string} eventType
 * @property {string} outcome
 * @property {number | null} status
 * @property {string | null} error
 * @property {number} time
 */

/**
 * @param {string} owner A project's path, or empty for the relay.
 * @param {URLSearchParams} query With an `id`, that webhook's deliveries are shown.
 */
export async function webhooks(owner, query) {
  const [path, page] = [`${owner}/webhooks`, location.hash.split("?")[0]];
  /** @type {Webhook[]} */
  const list = await all(path);
  const chosen = list.find(({ id }) => id === query.get("id"));
  if (chosen) return deliveries(`${path}/${chosen.id}`, chosen);

  /** @param {Webhook} webhook */
  function actions({ id, disabledAt, failingSince }) {
    const at = `${path}/${id}`;
    const enable = () => call("POST", `${at}/enable`).then(reload);
    return row(
      h("a", { href: `${page}?id=${id}` }, "Deliveries"),
      Boolean(disabledAt ?? failingSince) && button(disabledAt ? "Switch on" : "Retry now", "small", enable),
      button("Rotate", "small", () => askToRotate("Rotate the secret", "The old secret stops signing", at, showOnce)),
      remover("Delete", "Delete this webhook?", "It is sent nothing more.", at),
    );
  }
  return [
    heading(
      owner ? "Webhooks" : "Relay's webhooks",
      owner ? "Your backend is sent this project's audit events." : "Each is sent the audit events of the whole relay.",
      button("Add endpoint", "primary", () => create(path)),
    ),
    list.length === 0
      ? empty("There are no endpoints yet.")
      : table("Webhooks", list, {
          Endpoint: ({ url, events }) => twoLines(h("span", {}, url), events.join(", ") || "All events"),
          State: ({ disabledAt, failingSince }) => {
            const since = disabledAt ?? failingSince;
            return since ? h("div", {}, caution(disabledAt ? "Switched off" : "Failing"), " ", when(since)) : "On";
          },
          Actions: actions,
        }),
  ];
}

/**
 * @param {string} path
 * @param {Webhook} webhook
 */
async function deliveries(path, { url }) {
  /** @type {Delivery[]} */
  const list = await all(`${path}/deliveries`);
  /** @type {(label: string, className: string, rest: string) => HTMLElement} */
  const sender = (label, className, rest) => button(label, className, () => call("POST", path + rest).then(reload));
  const shown =
    list.length === 0
      ? empty("Nothing has been sent yet.")
      : table("Deliveries", list, {
          Event: ({ eventType }) => h("code", {}, eventType),
          Time: ({ time }) => when(time),
          Outcome: ({ outcome, status, error }) =>
            twoLines(
              outcome === "failed" ? caution(outcome) : h("span", {}, outcome),
              status ? `HTTP ${status}` : (error ?? ""),
            ),
          Actions: ({ id, outcome }) =>
            outcome !== "queued" && row(sender("Send again", "small", `/deliveries/${id}/resend`)),
        });
  if (list.some(({ outcome }) => outcome === "queued")) setTimeout(() => shown.isConnected && reload(), 2000);
  return [heading("Deliveries", url, sender("Send a test", "primary", "/test")), shown];
}

/** @param {string} path */
function create(path) {
  const fields = [
    field("URL", { name: "url", type: "url", required: true, autocomplete: "off" }),
    field("Events", { name: "events", autocomplete: "off" }, "Such as session.revoke, or session. Empty sends all."),
  ];
  ask("Add an endpoint", fields, "Add", async ({ url, events }) =>
    showOnce(await call("POST", path, { url, events: lines(events) })),
  );
}

/** @param {{ secret: string }} made */
function showOnce({ secret }) {
  tell(
    "Your signing secret",
    "I've saved my secret",
    note("Save it now: it cannot be shown again. Any Standard Webhooks library checks deliveries with it."),
    h("pre", { className: "wrapped" }, secret),
    row(copyButton("Copy secret", () => secret)),
  );
}
