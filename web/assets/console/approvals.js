// What waits for a second person, and the projects that can be restored.
import { h, when } from "../dom.js";
import { all, call } from "./api.js";
import { showLink } from "./members.js";
import { table, twoLines } from "./tables.js";
import { ask, button, count, empty, go, heading, nameOf, note, remover, row } from "./ui.js";

/**
 * @typedef {object} Approval
 * @property {string} id
 * @property {{ kind: string, purge?: boolean, email?: string, verified?: boolean }} action
 * @property {{ sessions: number, users: number, apiKeys: number }} affects
 * @property {{ id: string, name: string, unverified?: boolean }} requestedBy
 * @property {number} expiresAt
 */

/**
 * What it is, what it will affect, and the permission that it needs.
 * @param {Approval} request
 */
function describe({ action: { kind, purge, email, verified }, affects }) {
  const signedIn = `${count(affects.sessions, "session")} of ${count(affects.users, "user")}`;
  const rights = "They can then do everything in this project.";
  /** @type {Record<string, string[]>} */
  const kinds = {
    deleteProject: [
      `Delete the project${purge ? " for good" : ""}`,
      `Ends ${signedIn}, and ${count(affects.apiKeys, "API key")}.`,
      "deleteProject",
    ],
    revokeAllSessions: ["Sign everyone out", `Ends ${signedIn}.`, "revokeSessions"],
    makeOwner: [`Make ${email}${verified ? "" : " (unverified)"} an owner`, rights, "manageAdmins"],
    inviteOwner: [`Invite ${email} as an owner`, rights, "manageAdmins"],
    switchApprovalOff: ["Switch approval off", "Nothing will wait for a second person.", "changeSettings"],
  };
  const [title, effect, needs] = kinds[kind];
  return { title, effect, needs };
}

/** @param {import("./api.js").Place} place */
export async function approvals({ me, path, may }) {
  /** @type {Approval[]} */
  const list = await all(`${path}/approvals`);
  /** @param {Approval} request */
  function actions(request) {
    const [{ title, effect, needs }, at] = [describe(request), `${path}/approvals/${request.id}`];
    if (request.requestedBy.id === me.id) return row(remover("Withdraw", "Withdraw this request?", title, at));
    const approve = () =>
      ask(`${title}?`, [note(effect)], "Approve", async () => {
        const { invitation } = await call("POST", `${at}/approve`);
        if (invitation) showLink(invitation);
      });
    return may(needs) && row(button("Approve", "small", approve), remover("Reject", "Reject this request?", title, at));
  }
  return [
    heading("Approvals", "Nothing here is done until a second person approves it."),
    list.length === 0
      ? empty("Nothing waits.")
      : table("Approvals", list, {
          Request: (request) => twoLines(describe(request).title, describe(request).effect),
          By: ({ requestedBy }) => nameOf(requestedBy),
          Lapses: ({ expiresAt }) => when(expiresAt),
          Actions: actions,
        }),
  ];
}

/** @param {{ id: string, name: string, purgeAt: number }[]} list */
export function deletedProjects(list) {
  const restore = (/** @type {string} */ id) =>
    call("POST", `/deleted-projects/${id}/restore`).then(() => go(`/${id}`));
  return [
    heading("Deleted projects", "One that is restored has its keys and sessions again."),
    table("Deleted projects", list, {
      Project: ({ id, name }) => twoLines(h("span", {}, name), id),
      "Gone for good": ({ purgeAt }) => when(purgeAt),
      Actions: ({ id }) => row(button("Restore", "small", () => restore(id))),
    }),
  ];
}
