// The audit log of a project, or of the whole relay.
import { h } from "../dom.js";
import { all } from "./api.js";
import { pagedTable, saveCsv, twoLines } from "./tables.js";
import { button, field, filters, heading, select } from "./ui.js";

/**
 * @typedef {object} Entry
 * @property {number} time
 * @property {string | null} projectId
 * @property {string} actorType
 * @property {string} actorId
 * @property {string | null} actorEmail
 * @property {boolean | null} actorVerified
 * @property {string} action
 * @property {string} target
 * @property {string} outcome
 * @property {string | null} ip
 * @property {object} details
 */

const EXPORTED =
  "id time projectId actorType actorId actorEmail actorVerified action target outcome ip requestId details hash".split(
    " ",
  );

/**
 * @param {string} path A project's, or nothing for the whole relay.
 * @param {URLSearchParams} typed
 */
export async function audit(path, typed) {
  const [action, actor, outcome, from, to] = ["action", "actor", "outcome", "from", "to"].map(
    (name) => typed.get(name)?.trim() ?? "",
  );
  const query = {
    action,
    actor,
    outcome,
    since: from && String(new Date(`${from}T00:00`).getTime()),
    until: to && String(new Date(`${to}T24:00`).getTime()),
  };
  async function save() {
    const entries = await all(`${path}/audit`, query);
    saveCsv(
      "audit",
      EXPORTED,
      entries.map((entry) => ({ ...entry, time: new Date(entry.time).toISOString() })),
    );
  }
  /** @type {import("./tables.js").Columns<Entry>} */
  const columns = {
    Time: ({ time }) => h("time", {}, new Date(time).toLocaleString([], { dateStyle: "short", timeStyle: "medium" })),
    Action: ({ action, target, projectId, details }) => {
      const whole = JSON.stringify({ projectId, target, ...details }, null, 2);
      return h("details", {}, h("summary", {}, action), h("pre", { className: "wrapped" }, whole));
    },
    Actor: ({ actorId, actorEmail, actorType, actorVerified, ip }) =>
      twoLines(
        actorEmail ?? actorId,
        [actorVerified === false && "unverified", actorType, ip].filter(Boolean).join(", "),
      ),
    Outcome: ({ outcome }) => h("span", { className: outcome === "success" ? "" : "error" }, outcome),
  };
  const outcomes = [["", "Any"], ["success"], ["failure"], ["denied"]];
  const [title, about] = path
    ? ["Audit log", "Every change and denial in this project."]
    : ["Relay's log", "The audit log of all projects, with operators' logins."];
  return [
    heading(title, about, button("Export CSV", "", save)),
    filters(
      field("Action", { name: "action", value: action, placeholder: "key.create" }),
      field("Actor", { name: "actor", value: actor, placeholder: "Email or id" }),
      field("Outcome", select({ name: "outcome", value: outcome }, outcomes)),
      field("From", { name: "from", value: from, type: "date" }),
      field("To", { name: "to", value: to, type: "date" }),
    ),
    await pagedTable(title, `${path}/audit`, query, columns, "No event matches. Try fewer filters, or other days."),
  ];
}
