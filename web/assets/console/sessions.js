// The sessions of a project's end users.
import { h, when } from "../dom.js";
import { askToBlock } from "./blocks.js";
import { pagedTable } from "./tables.js";
import { askByName, button, count, field, filters, heading, remover, row } from "./ui.js";

/** @typedef {{ id: string, userId: string, label: string | null, createdAt: number, lastUsedAt: number, expiresAt: number }} Session */

/**
 * @param {import("./api.js").Place} place
 * @param {URLSearchParams} query
 */
export async function sessions({ project, path }, query) {
  const userId = query.get("userId")?.trim() ?? "";
  const revokeAll = () =>
    askByName(project, "Revoke all sessions", `${path}/sessions`, ({ sessions, users }) => {
      return `This ends ${count(sessions, "session")} of ${count(users, "user")}. Each will have to sign in again.`;
    });
  const effect = "They will have to sign in again.";
  /** @type {import("./tables.js").Columns<Session>} */
  const columns = {
    User: ({ userId }) => h("code", { title: userId }, `${userId.slice(0, 12)}…`),
    Device: ({ label }) => label || "Unnamed",
    "Signed in": ({ createdAt }) => when(createdAt),
    "Last used": ({ lastUsedAt }) => when(lastUsedAt),
    Expires: ({ expiresAt }) => when(expiresAt),
    Actions: ({ id, userId }) =>
      row(
        remover("Revoke", "Revoke this session?", effect, `${path}/sessions/${id}`),
        remover("Revoke user", "Revoke all of this user's sessions?", effect, `${path}/users/${userId}/sessions`),
        button("Block", "small danger", () => askToBlock(path, userId)),
      ),
  };
  const whenEmpty = userId
    ? "That user has no session here. Search for the whole id, as whoami gives it."
    : `Nobody is signed in. Add the sign-in widget to your app, with the project ${project.id}.`;
  return [
    heading("User sessions", "Who is signed in to your app.", button("Revoke all", "danger", revokeAll)),
    filters(field("User id", { name: "userId", value: userId, type: "search" })),
    await pagedTable("User sessions", `${path}/sessions`, { userId }, columns, whenEmpty),
  ];
}
