// Logging in, and accepting an invitation.
import { h } from "../dom.js";
import { call, urlOf } from "./api.js";
import { button, field, form, messageOf, note, reload } from "./ui.js";

/** @typedef {import("../dom.js").Child} Child */

const SSO_ERRORS = new Map([
  ["sso_interrupted", "Single sign-on was not finished. Try again."],
  ["sso_unverified", "Your provider has not verified your email address."],
  ["sso_not_invited", "Your email address has not been invited. Ask an admin for an invitation."],
  ["sso_other_subject", "That email address belongs to another single sign-on account."],
]);

/**
 * @param {string} title
 * @param {Child[]} children
 */
const card = (title, ...children) => [h("div", { className: "card narrow stack" }, h("h1", {}, title), ...children)];

function startSso() {
  if (location.hash.startsWith("#/")) sessionStorage.setItem("route", location.hash);
  location.assign(urlOf("/auth/sso"));
}

const ssoButton = async () => (await call("GET", "/auth/methods")).sso && button("Use single sign-on", "", startSso);

/**
 * Leaves no token or error in the browser's history.
 * @param {string} [project]
 */
function enter(project) {
  if (!location.hash.startsWith("#/")) history.replaceState(null, "", project ? `#/${project}` : location.pathname);
  reload();
}

/** @param {string | null} error */
export async function login(error) {
  const fields = [
    field("Email", { name: "email", inputMode: "email", autocomplete: "username", required: true }),
    field("Password", { name: "password", type: "password", autocomplete: "current-password", required: true }),
  ];
  const why = error && (SSO_ERRORS.get(error) ?? "Single sign-on failed. The relay's log says why.");
  return card(
    "Log in",
    why && h("p", { className: "error", role: "alert" }, why),
    form(fields, "Log in", (values) => call("POST", "/auth/login", values).then(() => enter()), await ssoButton()),
    note("Accounts come by invitation. Whoever runs this relay can invite you, or reset your password."),
  );
}

/**
 * @param {string} token
 * @param {import("./api.js").Operator} [me]
 */
export async function invitation(token, me) {
  const about = await call("POST", "/auth/invitation", { token }).catch((error) => error);
  if (about instanceof Error) {
    return card("This link cannot be used", note(messageOf(about)), button("Go to the console", "", enter));
  }
  const { email, kind, role, projectId, projectName, hasAccount } = about;
  const isReset = kind === "passwordReset";
  const offer = { membership: ` to “${projectName}” as ${role}`, superadmin: " as a superadmin" }[String(kind)] ?? "";
  const title = isReset ? "Choose a new password" : "Accept your invitation";
  const words = note(isReset ? "This ends all of your sessions." : `You are invited${offer}.`);
  if (me?.email === email && !isReset) {
    const join = () => call("POST", "/auth/join", { token }).then(() => enter(projectId));
    return card(title, words, form([], "Accept", join));
  }

  const isNew = isReset || !hasAccount;
  const password = { name: "password", type: "password", required: true };
  const fields = [
    field("Email", { value: email, readOnly: true, autocomplete: "username" }),
    !hasAccount && field("Your name", { name: "name", autocomplete: "name" }),
    isNew
      ? field("Password", { ...password, autocomplete: "new-password", minLength: 12 }, "At least 12 characters.")
      : field(
          "Password",
          { ...password, autocomplete: "current-password" },
          "Of the account that has this address. If you do not know it, ask whoever runs this relay for a reset.",
        ),
  ];
  /** @type {import("./ui.js").Submit} */
  const accept = ({ name, password }) =>
    call("POST", "/auth/accept", { token, password, name: name || undefined }).then(() => enter(projectId));
  return card(title, words, form(fields, isReset ? "Set password" : "Accept", accept, !isReset && (await ssoButton())));
}
