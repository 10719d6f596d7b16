// A project's API keys.
import { copyButton, h, when } from "../dom.js";
import { adminSnippets, snippets } from "../snippets.js";
import { all, call, urlOf } from "./api.js";
import { table, twoLines } from "./tables.js";
import {
  ask,
  askToRotate,
  button,
  caution,
  checkbox,
  empty,
  field,
  heading,
  lines,
  nameOf,
  note,
  reload,
  remover,
  row,
  select,
  tell,
} from "./ui.js";

/**
 * @typedef {object} Key
 * @property {string} id
 * @property {string} projectId
 * @property {string} name
 * @property {string} displayKey
 * @property {string[]} scopes
 * @property {string[]} cidrs
 * @property {string | null} certificate
 * @property {boolean} paused
 * @property {{ name: string, unverified?: boolean }} createdBy
 * @property {number} createdAt
 * @property {number | null} expiresAt
 * @property {number | null} lastUsedAt
 * @property {string | null} replacedBy
 */

const DAY = 86_400_000;
const SCOPES = {
  relay: "Call models and whoami, together with a user's JWT.",
  "usage:read": "Read this project's usage.",
  "audit:read": "Read this project's audit log.",
  "sessions:revoke": "Sign this project's users out, and block or unblock them.",
};

/** @type {Record<string, string[]>} */
const EXAMPLES = {
  "usage:read": ["GET", "usage"],
  "audit:read": ["GET", "audit"],
  "sessions:revoke": ["DELETE", "users/USER_ID/sessions"],
};

/** @param {import("./api.js").Place} place */
export async function keys({ path, may }) {
  /** @type {Key[]} */
  const list = (await all(`${path}/api-keys`)).sort((one, other) => other.createdAt - one.createdAt);
  const mayChange = may("changeKeys");
  const next = mayChange ? "Create one for your backend." : "An admin can create one.";
  /** @param {Key} key */
  function actions({ id, name, replacedBy, expiresAt, paused }) {
    const [at, isLive] = [`${path}/api-keys/${id}`, !replacedBy && (expiresAt ?? Infinity) > Date.now()];
    return row(
      button(paused ? "Resume" : "Pause", "small", () =>
        call("POST", `${at}/${paused ? "resume" : "pause"}`).then(reload),
      ),
      isLive &&
        button("Rotate", "small", () => askToRotate(`Rotate “${name}”`, "The old key stops working", at, showOnce)),
      remover("Revoke", `Revoke “${name}”?`, "Calls with this key fail at once. This cannot be undone.", at),
    );
  }
  return [
    heading(
      "API keys",
      "Your backend sends one beside each user's JWT.",
      mayChange && button("Create key", "primary", () => create(path)),
    ),
    list.length === 0
      ? empty(`This project has no keys yet. ${next}`)
      : table("API keys", list, {
          Name: ({ name, scopes, cidrs, certificate, paused }) =>
            twoLines(
              h("span", {}, name, " ", paused && caution("Paused")),
              [...scopes, ...cidrs, ...(certificate ? ["mutual TLS"] : [])].join(", "),
            ),
          Key: ({ displayKey }) => h("code", {}, displayKey),
          Created: ({ createdAt, createdBy }) => twoLines(when(createdAt), nameOf(createdBy)),
          "Last used": ({ lastUsedAt }) => (lastUsedAt ? when(lastUsedAt) : "Never"),
          Expires: ({ expiresAt, replacedBy }) =>
            expiresAt
              ? twoLines(when(expiresAt), expiresAt < Date.now() ? "Expired" : replacedBy ? "Rotated" : "")
              : "Never",
          ...(mayChange ? { Actions: actions } : {}),
        }),
  ];
}

/** @param {string} path */
function create(path) {
  const scopes = Object.entries(SCOPES).map(([value, about]) =>
    checkbox(value, { name: "scopes", value, checked: value === "relay" }, about),
  );
  const lifetimes = [["", "Never"], ...["7", "30", "90", "365"].map((days) => [days, `In ${days} days`])];
  const fields = [
    field("Name", { name: "name", required: true, autocomplete: "off" }),
    field("Expires", select({ name: "days" }, lifetimes)),
    h("fieldset", { className: "stack tight" }, h("legend", {}, "Scopes"), ...scopes),
    field("Allowed networks", { name: "cidrs" }, "Such as 10.0.0.0/8. Empty allows any."),
    field(
      "Client certificate",
      { name: "certificate" },
      "Its SHA-256 fingerprint. The key then works only over mutual TLS.",
    ),
  ];
  ask("Create an API key", fields, "Create", async ({ name, days, cidrs, certificate }, data) => {
    const expiresAt = days ? Date.now() + Number(days) * DAY : undefined;
    showOnce(
      await call("POST", `${path}/api-keys`, {
        name,
        expiresAt,
        scopes: data.getAll("scopes"),
        cidrs: lines(cidrs),
        certificate: certificate || undefined,
      }),
    );
  });
}

/** @param {Key & { key: string }} made */
function showOnce({ key, scopes, projectId }) {
  const [method, route] = EXAMPLES[scopes[0]] ?? [];
  const code =
    method && !scopes.includes("relay")
      ? adminSnippets(method, urlOf(`/projects/${projectId}/${route}`), key)
      : snippets(() => ({ jwt: "USER_JWT", model: "default", apiKey: key }));
  tell(
    "Your new API key",
    "I've saved my key",
    note("Save it now. The relay keeps only its hash, and cannot show it again."),
    h("pre", { className: "wrapped" }, key),
    row(copyButton("Copy key", () => key)),
    code.element,
  );
}
