// The operator's own sessions.
import { h, when } from "../dom.js";
import { all, call } from "./api.js";
import { table, twoLines } from "./tables.js";
import { ask, button, heading, note, remover, row } from "./ui.js";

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

export async function account() {
  /** @type {Login[]} */
  const logins = (await all("/auth/sessions")).sort((one, other) => other.lastUsedAt - one.lastUsedAt);
  const effect = "Whoever uses it will have to log in again.";
  const endOthers = () =>
    ask("End all other sessions?", [note("Only this one stays.")], "End them", () => call("DELETE", "/auth/sessions"));
  return [
    heading("My sessions", "Where you are logged in.", logins.length > 1 && button("End all others", "", endOthers)),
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
