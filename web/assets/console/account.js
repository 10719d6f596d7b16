// The operator's own password and sessions.
import { h, when } from "../dom.js";
import { all, call } from "./api.js";
import { table, twoLines } from "./tables.js";
import { ask, button, field, heading, note, remover, row, tell } from "./ui.js";

/** @typedef {{ id: string, device: string, ip: string | null, createdAt: number, lastUsedAt: number, current: boolean }} Login */

// Each browser also names those that it descends from, so the order matters.
const BROWSERS = { Edge: "Edg/", Firefox: "Firefox/", Chrome: "Chrome/", Safari: "Safari/" };
const SYSTEMS = { Android: "Android", iOS: "like Mac OS", macOS: "Macintosh", Windows: "Windows", Linux: "Linux" };

/** @param {string} agent */
function deviceName(agent) {
  const [browser, system] = [BROWSERS, SYSTEMS].map(
    (marks) => Object.entries(marks).find(([, mark]) => agent.includes(mark))?.[0],
  );
  return browser && system ? `${browser} on ${system}` : agent || "Unknown device";
}

/** @param {import("./api.js").Operator} me */
export async function account(me) {
  /** @type {Login[]} */
  const logins = (await all("/auth/sessions")).sort((one, other) => other.lastUsedAt - one.lastUsedAt);
  const effect = "Whoever uses it will have to log in again.";
  const endOthers = () =>
    ask("End all other sessions?", [note("Only this one stays.")], "End them", () => call("DELETE", "/auth/sessions"));
  return [
    heading("My account", me.email, me.hasPassword && button("Change password", "", () => changePassword(me))),
    !me.verified &&
      note(`Your address is not verified: only ${me.invitedBy ?? "a project's admin"} has said that it is yours.`),
    h(
      "div",
      { className: "row spread" },
      h("h2", {}, "Sessions"),
      logins.length > 1 && button("End all others", "", endOthers),
    ),
    table("My sessions", logins, {
      Device: ({ device, ip }) => twoLines(h("span", { title: device }, deviceName(device)), ip ?? ""),
      "Logged in": ({ createdAt }) => when(createdAt),
      "Last used": ({ lastUsedAt }) => when(lastUsedAt),
      Actions: ({ id, current }) =>
        row(
          current
            ? h("span", { className: "badge" }, "This session")
            : remover("End", "End this session?", effect, `/auth/sessions/${id}`),
        ),
    }),
  ];
}

/** @param {import("./api.js").Operator} me */
function changePassword({ email }) {
  const password = { type: "password", required: true };
  const fields = [
    field("Email", { value: email, readOnly: true, autocomplete: "username" }),
    field("Current password", { ...password, name: "currentPassword", autocomplete: "current-password" }),
    field(
      "New password",
      { ...password, name: "newPassword", autocomplete: "new-password", minLength: 12 },
      "At least 12 characters.",
    ),
  ];
  ask("Change your password", fields, "Change", async (values) => {
    await call("POST", "/auth/password", values);
    tell("Your password is changed", "Done", note("Your other sessions have ended."));
  });
}
