// A project's members, and those who are invited.
import { copyButton, h, when } from "../dom.js";
import { all, call } from "./api.js";
import { table, twoLines } from "./tables.js";
import { ask, button, empty, field, heading, note, remover, row, select, tell } from "./ui.js";

/** @typedef {{ id: string, email: string, name: string, role: string, createdAt: number }} Member */
/** @typedef {{ id: string, email: string, role: string, expiresAt: number }} Invitation */

const ROLES = {
  viewer: "sees settings and usage",
  member: "also signs users out",
  admin: "also changes settings and keys",
  owner: "can do everything",
};

/** @param {import("./api.js").Place} place */
export async function members({ path, may }) {
  const manages = may("manageMembers");
  /** @type {[Member[], Invitation[]]} */
  const [list, invited] = await Promise.all([all(`${path}/members`), manages ? all(`${path}/invitations`) : []]);
  const roles = Object.entries(ROLES).slice(0, may("manageAdmins") ? 4 : manages ? 2 : 0);
  /** @param {string} [value] */
  const roleField = (value = "viewer") =>
    field(
      "Role",
      select(
        { name: "role", value },
        roles.map(([role, about]) => [role, `${role}: ${about}`]),
      ),
    );
  /** @param {string} role */
  const mayManage = (role) => roles.some(([name]) => name === role);
  const owners = list.filter(({ role }) => role === "owner");

  /** @param {Member} member */
  function actions({ id, name, role }) {
    if (!mayManage(role) || (role === "owner" && owners.length === 1)) return null;
    const at = `${path}/members/${id}`;
    const change = () =>
      ask(`Change the role of ${name}`, [roleField(role)], "Change", (role) => call("PATCH", at, role));
    return row(
      button("Change role", "small", change),
      remover("Remove", `Remove ${name}?`, "They lose access to this project at once.", at),
    );
  }
  /** @param {Invitation} invitation */
  const withdraw = ({ id, email, role }) =>
    mayManage(role) &&
    row(
      remover(
        "Withdraw",
        `Withdraw the invitation of ${email}?`,
        "Its link stops working.",
        `${path}/invitations/${id}`,
      ),
    );

  return [
    heading(
      "Members",
      "Who runs this project.",
      manages && button("Invite", "primary", () => invite(path, roleField())),
    ),
    list.length === 0
      ? empty("Only superadmins manage this project so far. Invite an owner.")
      : table("Members", list, {
          Member: ({ name, email }) => twoLines(name, name === email ? "" : email),
          Role: ({ role }) => h("span", { className: "badge" }, role),
          Joined: ({ createdAt }) => when(createdAt),
          ...(manages ? { Actions: actions } : {}),
        }),
    invited.length > 0 && h("h2", {}, "Invited"),
    invited.length > 0 &&
      table("Invited", invited, {
        Email: ({ email }) => email,
        Role: ({ role }) => role,
        Expires: ({ expiresAt }) => when(expiresAt),
        Actions: withdraw,
      }),
  ];
}

/**
 * @param {string} path
 * @param {HTMLElement} roleField
 */
function invite(path, roleField) {
  const lifetimes = Object.entries({ 900: "15 minutes", 86400: "A day", 604800: "A week" });
  const fields = [
    field("Email", { name: "email", type: "email", required: true, autocomplete: "off" }),
    roleField,
    field("The link lasts", select({ name: "seconds" }, lifetimes)),
  ];
  ask("Invite someone", fields, "Make a link", async ({ email, role, seconds }) => {
    const { url } = await call("POST", `${path}/members`, { email, role, expiresInSeconds: Number(seconds) });
    const words = note(`The relay sends no email, so pass this to ${email} yourself. It works once.`);
    tell(
      "Invitation link",
      "Done",
      words,
      h("pre", { className: "wrapped" }, url),
      row(copyButton("Copy link", () => url)),
    );
  });
}
