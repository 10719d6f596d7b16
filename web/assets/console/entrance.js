// Logging in, asking for a reset, and accepting an invitation.
import { h } from "../dom.js";
import { call, methods, urlOf } from "./api.js";
import { button, field, form, messageOf, note, reload, row } from "./ui.js";

/** @typedef {import("../dom.js").Child} Child */

const SSO_ERRORS = new Map([
  ["sso_interrupted", "Single sign-on was not finished. Try again."],
  ["sso_refused", "Your provider refused the login. The relay's log has its reason."],
  ["account_disabled", "Your account is disabled. Ask whoever runs this relay."],
  ["sso_unverified", "Your provider has not verified your email address."],
  ["sso_not_invited", "Your email address has not been invited. Ask an admin for an invitation."],
  ["sso_other_subject", "That email address belongs to another single sign-on account."],
]);

/**
 * @param {string} title
 * @param {Child[]} children
 */
const card = (title, ...children) => [h("div", { className: "card narrow stack" }, h("h1", {}, title), ...children)];

/**
 * A button for each provider that is set up.
 * @param {import("./api.js").Methods} offered
 */
function providerButtons({ passwords, sso, github }) {
  /** @type {(label: string, route: string) => HTMLElement} */
  const start = (label, route) =>
    button(label, passwords ? "" : "primary", () => {
      if (location.hash.startsWith("#/")) sessionStorage.setItem("route", location.hash);
      location.assign(urlOf(`/auth/${route}`));
    });
  return (sso || github) && row(sso && start("Use single sign-on", "sso"), github && start("Use GitHub", "github"));
}

const forgotLink = () => h("a", { href: "#forgot" }, "Forgot your password?");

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
  const offered = await methods();
  const logIn = (/** @type {unknown} */ values) => call("POST", "/auth/login", values).then(() => enter());
  const help = offered.passwords && !offered.mail ? "invite you, or reset your password" : "invite you";
  return card(
    "Log in",
    why && h("p", { className: "error", role: "alert" }, why),
    offered.passwords && form(fields, "Log in", logIn, offered.mail && forgotLink()),
    providerButtons(offered),
    note(`Accounts come by invitation. Whoever runs this relay can ${help}.`),
  );
}

export function forgotten() {
  const status = h("p", { role: "status" });
  /** @param {Record<string, string>} values */
  async function ask({ email }) {
    await call("POST", "/auth/forgot", { email });
    status.textContent = "If that address has an account with a password, a link is on its way. It lasts 15 minutes.";
  }
  const email = field("Email", { name: "email", inputMode: "email", autocomplete: "username", required: true });
  return card("Reset your password", form([email], "Mail me a link", ask, h("a", { href: "#" }, "Back")), status);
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

  const offered = await methods();
  if (!offered.passwords) return card(title, words, note(`Log in as ${email} to accept.`), providerButtons(offered));
  const isNew = isReset || !hasAccount;
  const remedy = offered.mail ? "reset it, and open this link again" : "ask whoever runs this relay for a reset";
  const password = { name: "password", type: "password", required: true };
  const fields = [
    field("Email", { value: email, readOnly: true, autocomplete: "username" }),
    !hasAccount && field("Your name", { name: "name", autocomplete: "name" }),
    isNew
      ? field("Password", { ...password, autocomplete: "new-password", minLength: 12 }, "At least 12 characters.")
      : field(
          "Password",
          { ...password, autocomplete: "current-password" },
          `Of the account that has this address. If you do not know it, ${remedy}.`,
        ),
  ];
  /** @type {import("./ui.js").Submit} */
  const accept = ({ name, password }) =>
    call("POST", "/auth/accept", { token, password, name: name || undefined }).then(() => enter(projectId));
  const beside = !isNew && offered.mail && forgotLink();
  return card(
    title,
    words,
    form(fields, isReset ? "Set password" : "Accept", accept, beside),
    !isReset && providerButtons(offered),
  );
}
