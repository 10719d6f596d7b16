// The end users that a project refuses.
import { h, when } from "../dom.js";
import { call } from "./api.js";
import { pagedTable, twoLines } from "./tables.js";
import { ask, button, field, heading, nameOf, note, remover, row } from "./ui.js";

/**
 * @typedef {object} Block
 * @property {string} id
 * @property {string} userId
 * @property {string} reason
 * @property {boolean} byRelayOwner
 * @property {{ name: string, unverified?: boolean }} createdBy
 * @property {number} createdAt
 */

/** @param {import("./api.js").Place} place */
export async function blocks({ me, path }) {
  /** @type {import("./tables.js").Columns<Block>} */
  const columns = {
    User: ({ userId }) => h("code", { className: "long" }, userId),
    Reason: ({ reason }) => reason || "None given",
    Since: ({ createdAt, createdBy }) => twoLines(when(createdAt), nameOf(createdBy)),
    Actions: ({ id, byRelayOwner }) =>
      row(
        byRelayOwner && !me.superadmin
          ? note("By the relay's owner")
          : remover("Unblock", "Unblock this user?", "They can call and sign in again.", `${path}/blocks/${id}`),
      ),
  };
  return [
    heading(
      "Blocked users",
      "Who cannot call or sign in.",
      button("Block a user", "", () => askToBlock(path, "")),
    ),
    await pagedTable("Blocked users", `${path}/blocks`, {}, columns, "Nobody is blocked."),
  ];
}

/**
 * @param {string} path A project's.
 * @param {string} userId
 */
export function askToBlock(path, userId) {
  const fields = [
    field("User id", { name: "userId", value: userId, required: true, autocomplete: "off" }, "As whoami gives it."),
    field("Reason", { name: "reason", maxLength: 200, autocomplete: "off" }, "The user does not see it."),
  ];
  ask("Block a user", fields, "Block", (values) => call("POST", `${path}/blocks`, values));
}
