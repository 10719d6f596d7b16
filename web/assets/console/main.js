// Decides from the address what the console shows: `#/PROJECT/PAGE`, `#/account`, `#/audit`, `#forgot` or `#invite=TOKEN`.
import { byId, h, when } from "../dom.js";
import { account } from "./account.js";
import { all, call, isLoggedOut } from "./api.js";
import { approvals, deletedProjects } from "./approvals.js";
import { audit } from "./audit.js";
import { blocks } from "./blocks.js";
import { forgotten, invitation, login } from "./entrance.js";
import { keys } from "./keys.js";
import { members } from "./members.js";
import { sessions } from "./sessions.js";
import { createProject, settings } from "./settings.js";
import { button, caution, count, empty, field, go, heading, messageOf, reload, select } from "./ui.js";
import { usage } from "./usage.js";
import { webhooks } from "./webhooks.js";

/** @typedef {import("../dom.js").Child} Child */
/** @typedef {import("./api.js").Operator} Operator */
/** @typedef {import("./api.js").Project} Project */
/** @typedef {import("./api.js").Place} Place */
/** @typedef {{ page: Child[], nav?: Child[], me?: Operator }} View */

/** @type {{ id: string, title: string, needs: string, draw: (place: Place, query: URLSearchParams) => Promise<Child[]> }[]} */
const PAGES = [
  { id: "usage", title: "Usage", needs: "seeUsage", draw: usage },
  { id: "keys", title: "API keys", needs: "see", draw: keys },
  { id: "sessions", title: "User sessions", needs: "seeSessions", draw: sessions },
  { id: "blocks", title: "Blocked users", needs: "seeSessions", draw: blocks },
  { id: "members", title: "Members", needs: "see", draw: members },
  { id: "approvals", title: "Approvals", needs: "seeSessions", draw: approvals },
  { id: "webhooks", title: "Webhooks", needs: "changeSettings", draw: ({ path }, query) => webhooks(path, query) },
  { id: "audit", title: "Audit log", needs: "readAudit", draw: ({ path }, query) => audit(path, query) },
  { id: "settings", title: "Settings", needs: "see", draw: settings },
];

let areWarningsOpen = true;
let [latest, drawn, lastProject] = [0, location.hash, ""];

/** @returns {Promise<View>} */
async function view() {
  const options = new URLSearchParams(location.hash.slice(1));
  /** @type {Operator | undefined} */
  const me = await call("GET", "/auth/me").catch((error) => (isLoggedOut(error) ? undefined : Promise.reject(error)));
  const token = options.get("invite");
  if (token) return { me, page: await invitation(token, me) };
  if (options.has("forgot")) return { page: forgotten() };
  if (!me || options.has("error")) return { page: await login(options.get("error")) };

  const address = location.hash;
  const [route, search] = address.split("?");
  const [[, first, second], query] = [route.split("/"), new URLSearchParams(search)];
  /** @type {Project[]} */
  const projects = (await all("/projects")).sort((one, other) => one.name.localeCompare(other.name));
  const named = projects.find(({ id }) => id === first);
  const project = named ?? projects.find(({ id }) => id === lastProject) ?? projects.at(0);
  lastProject = project?.id ?? "";
  const offered = PAGES.filter(
    ({ id, needs }) => project?.permissions.includes(needs) && (id !== "approvals" || project.requireApproval),
  );
  const chosen = offered.find(({ id }) => named && id === second) ?? offered.at(0);

  const deleted = await all("/deleted-projects");
  /** The pages that are about no one project. @type {{ id: string, title: string, draw: () => Promise<Child[]> | Child[] }[]} */
  const others = [
    ...(deleted.length ? [{ id: "deleted", title: "Deleted projects", draw: () => deletedProjects(deleted) }] : []),
    ...(me.superadmin ? [{ id: "audit", title: "Relay's log", draw: () => audit("", query) }] : []),
    ...(me.superadmin ? [{ id: "webhooks", title: "Relay's webhooks", draw: () => webhooks("", query) }] : []),
    { id: "account", title: "My account", draw: () => account(me) },
  ];
  const other = others.find(({ id }) => id === first);
  const current = other ? `#/${first}` : `#/${project?.id}/${chosen?.id}`;
  /** @type {(href: string, title: string) => Child} */
  const link = (href, title) => h("a", { href, ariaCurrent: href === current ? "page" : null }, title);
  const switcher = select(
    { value: project?.id, onchange: () => go(`/${switcher.value}/${chosen?.id}`) },
    projects.map(({ id, name }) => [id, name]),
  );
  const nav = [
    project && field("Project", switcher),
    me.superadmin && button("New project", "small", createProject),
    h("div", { className: "links" }, ...offered.map(({ id, title }) => link(`#/${project?.id}/${id}`, title))),
    h("div", { className: "links" }, ...others.map(({ id, title }) => link(`#/${id}`, title))),
  ];

  /** @param {Operator} me */
  async function content(me) {
    if (other) return other.draw();
    if (project && first && !named) {
      return [
        heading("No such project", "It has been deleted, or you are not a member."),
        empty("Choose another from the list."),
      ];
    }
    if (!project || !chosen) {
      const next = "You are in no project yet. Ask a project's admin for an invitation, and open its link.";
      return [heading("No projects", ""), empty(next)];
    }
    // The address names what is shown, so that a reload or a shared link shows the same.
    if (route !== current && location.hash === address) history.replaceState(null, "", current);
    const may = (/** @type {string} */ permission) => project.permissions.includes(permission);
    return chosen.draw({ me, project, path: `/projects/${project.id}`, may }, query);
  }
  const parts = await Promise.all([notices(), me.superadmin ? warnings() : [], content(me).catch(failure)]);
  return { me, nav, page: parts.flat() };
}

/** What stands above every page. A failure to fetch it must not hide the page. */
async function notices() {
  /** @type {{ message: string, time: number }[]} */
  const found = await all("/notices").catch(() => []);
  return found.map(({ message, time }) =>
    h("p", { className: "card notice", role: "alert" }, h("strong", {}, message), " Last refused ", when(time), "."),
  );
}

/** What the relay's owner should change. Text in backticks is a command or a name. */
async function warnings() {
  /** @type {{ message: string }[]} */
  const found = await all("/warnings").catch(() => []);
  const lines = found.map(({ message }) =>
    h("p", {}, ...`${message}.`.split("`").map((part, n) => (n % 2 ? h("code", {}, part) : part))),
  );
  const summary = h("summary", {}, h("strong", {}, `${count(found.length, "warning")} about this relay's set-up`));
  const ontoggle = () => (areWarningsOpen = card.open);
  const card = h("details", { className: "card notice", open: areWarningsOpen, ontoggle }, summary, ...lines);
  return found.length ? [card] : [];
}

/** @param {unknown} error */
function failure(error) {
  return [heading("This page could not be shown", messageOf(error), button("Try again", "", reload))];
}

async function draw() {
  const turn = ++latest;
  const { page, nav, me } = await view().catch((error) => /** @type {View} */ ({ page: failure(error) }));
  if (turn !== latest) return;
  const logOut = () => call("POST", "/auth/logout").then(() => go(""));
  fill(
    "who",
    me
      ? [
          h("span", { className: "muted" }, me.name),
          !me.verified && caution("Unverified"),
          button("Log out", "small", logOut),
        ]
      : [],
  );
  fill("nav", nav ?? []).hidden = !nav;
  const main = fill("page", page);
  document.title = `${main.querySelector("h1")?.textContent} · authai-relay`;
  if (drawn !== location.hash || document.activeElement === document.body) main.focus({ preventScroll: true });
  drawn = location.hash;
}

/**
 * @param {string} id
 * @param {Child[]} children
 */
function fill(id, children) {
  const element = byId(id, HTMLElement);
  element.replaceChildren(...children.filter((child) => child instanceof Node));
  return element;
}

// Single sign-on comes back to the console's front page.
const wanted = sessionStorage.getItem("route");
sessionStorage.removeItem("route");
if (wanted && !location.hash) history.replaceState(null, "", wanted);

addEventListener("hashchange", draw);
addEventListener("stale", draw);
draw();
