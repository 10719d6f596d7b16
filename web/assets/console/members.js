// A project's members, and those who are invited.
import { copyButton, h, when } from "../dom.js";
import { all, call, methods } from "./api.js";
import { table, twoLines } from "./tables.js";
import { ask, button, caution, empty, field, go, heading, note, remover, row, select, tell } from "./ui.js";

/**
 * @typedef {object} Member
 * @property {string} id
 * @property {string} email
 * @property {string} name
 * @property {string} role
 * @property {boolean} fromSso
 * @property {boolean} verified
 * @property {string | null} invitedBy
 * @property {boolean} disabled
 * @property {number} createdAt
 */
/** @typedef {{ id: string, email: string, role: string, expiresAt: number }} Invitation */

const ROLES = {
  viewer: "sees settings and usage",
  member: "also signs users out and blocks them",
  admin: "also changes settings and keys",
  owner: "can do everything",
};

/** @param {import("./api.js").Place} place */
export async function members({ me, path, may }) {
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
  const owners = list.filter(({ role, disabled }) => role === "owner" && !disabled);

  /** @param {Member} member */
  function actions(member) {
    const { id, name, role, fromSso } = member;
    const [at, isMe] = [`${path}/members/${id}`, id === me.id];
    if ((!isMe && !mayManage(role)) || (owners.length === 1 && owners[0] === member)) return null;
    const comeBack = fromSso
      ? " The role comes back at the next single sign-on, unless the provider has taken it away."
      : "";
    const leave = () =>
      ask("Leave this project?", [note(`You lose your role in it at once.${comeBack}`)], "Leave", () =>
        call("DELETE", at).then(() => go("")),
      );
    return row(
      mayManage(role) && !fromSso && button("Change role", "small", () => changeRole(at, member, roleField(role))),
      isMe
        ? button("Leave", "small danger", leave)
        : remover("Remove", `Remove ${name}?`, `They lose access to this project at once.${comeBack}`, at),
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
          Member: who,
          Role: ({ role, fromSso }) =>
            twoLines(h("span", { className: "badge" }, role), fromSso ? "From single sign-on" : ""),
          Joined: ({ createdAt }) => when(createdAt),
          Actions: actions,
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

/** @param {Member} member */
function who({ name, email, verified, invitedBy, disabled }) {
  const marks = [!verified && caution("Unverified"), !verified && " ", disabled && caution("Disabled")];
  const lines = twoLines(h("span", {}, name, " ", ...marks), name === email ? "" : email);
  if (!verified) lines.append(h("small", { className: "muted" }, `Invited by ${invitedBy ?? "a project's admin"}`));
  return lines;
}

/**
 * @param {string} at The member's path.
 * @param {Member} member
 * @param {HTMLElement} roleField
 */
function changeRole(at, { name, email, role: current, verified, invitedBy }, roleField) {
  const doubt = `This address is not verified. ${invitedBy ?? "A project's admin"} invited it, and may hold the account. Before you promote it, ask its owner directly.`;
  const confirmation = [
    h("p", { className: "error" }, doubt),
    field(`To promote, type “${email}”`, { name: "confirm", autocomplete: "off" }),
  ];
  ask(
    `Change the role of ${name}`,
    [roleField, ...(verified ? [] : confirmation)],
    "Change",
    async ({ role, confirm = "" }) => {
      const order = Object.keys(ROLES);
      if (!verified && order.indexOf(role) > order.indexOf(current) && confirm.trim().toLowerCase() !== email) {
        throw new Error("Type their address to confirm the promotion.");
      }
      await call("PATCH", `${at}?${new URLSearchParams({ confirm })}`, { role });
    },
  );
}

/**
 * @param {string} path
 * @param {HTMLElement} roleField
 */
async function invite(path, roleField) {
  const { mail } = await methods();
  const lifetimes = Object.entries({ 900: "15 minutes", 86400: "A day", 604800: "A week" });
  const fields = [
    field("Email", { name: "email", type: "email", required: true, autocomplete: "off" }),
    roleField,
    field("The link lasts", select({ name: "seconds" }, lifetimes)),
  ];
  ask("Invite someone", fields, mail ? "Send" : "Make a link", async ({ email, role, seconds }) => {
    showLink(await call("POST", `${path}/members`, { email, role, expiresInSeconds: Number(seconds) }));
  });
}

/** @param {{ email: string, url?: string }} invitation */
export function showLink({ email, url }) {
  if (!url) return tell("Invitation sent", "Done", note(`The link is on its way to ${email}. It works once.`));
  const words = note(`The relay sends no email, so pass this to ${email} yourself. It works once.`);
  return tell(
    "Invitation link",
    "Done",
    words,
    h("pre", { className: "wrapped" }, url),
    row(copyButton("Copy link", () => url)),
  );
}
