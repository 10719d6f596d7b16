// Making, changing and deleting a project.
import { copyButton, h } from "../dom.js";
import { Waiting, call } from "./api.js";
import {
  ask,
  askByName,
  button,
  checkbox,
  count,
  field,
  form,
  go,
  heading,
  lines,
  note,
  reload,
  row,
  warnOfLeaving,
} from "./ui.js";

const ORIGINS_HINT = "Where your app's pages are served, such as https://app.example.com. One a line.";
/** Stands for the empty list, since an empty field means all. */
const NONE = "(none)";
const ALL_OR_NONE = `Empty allows all, and ${NONE} nothing.`;

/** The project whose page is drawn next, to say that it was saved. */
let justSaved = "";
/**
 * Edited forms, by operator and project. Each outlasts a visit to another page.
 * @type {Map<string, { card: HTMLElement, allowLeaving: () => void }>}
 */
const drafts = new Map();

export function createProject() {
  const fields = [
    field("Name", { name: "name", required: true, autocomplete: "off" }),
    field("Origins", h("textarea", { name: "origins", rows: 2 }), ORIGINS_HINT),
  ];
  ask("New project", fields, "Create", async ({ name, origins }) => {
    go(`/${(await call("POST", "/projects", { name, origins: lines(origins) })).id}/keys`);
  });
}

/** @param {import("./api.js").Place} place */
export async function settings(place) {
  const { me, project, path, may } = place;
  const draftId = `${me.id} ${project.id}`;
  const remove = () =>
    askByName(
      project,
      "Delete project",
      path,
      ({ sessions, users, apiKeys }) => {
        return `This ends ${count(sessions, "session")} of ${count(users, "user")}, and deletes ${count(apiKeys, "API key")}. An owner can restore it for 7 days.`;
      },
      () => (dropDraft(draftId), go("")),
    );
  return [
    heading("Settings", `Your role here is ${project.role}.`),
    h(
      "div",
      { className: "card row" },
      note("Project id"),
      h("code", {}, project.id),
      copyButton("Copy", () => project.id),
    ),
    limitsOfOwner(project.ceiling),
    drafts.get(draftId)?.card ?? newCard(place, draftId),
    may("deleteProject") && project.id !== "default" && row(button("Delete project", "danger", remove)),
  ];
}

/** @param {import("./api.js").Ceiling} ceiling */
function limitsOfOwner({ suspended, requireApiKey, requireBoundSessions, rateLimit, providers, models }) {
  const limits = [
    suspended && "suspended",
    requireApiKey && "an API key is required",
    requireBoundSessions && "bound sessions are required",
    rateLimit > 0 && `at most ${count(rateLimit, "request")} a minute`,
    providers && `only the providers ${providers.join(", ") || NONE}`,
    models && `only the models ${models.join(", ") || NONE}`,
  ].filter(Boolean);
  return (
    limits.length > 0 && note(`Set by the relay's owner, and so only a superadmin can loosen it: ${limits.join("; ")}.`)
  );
}

/** @param {string} draftId */
function dropDraft(draftId) {
  drafts.get(draftId)?.allowLeaving();
  drafts.delete(draftId);
}

/**
 * @param {import("./api.js").Place} place
 * @param {string} draftId
 */
function newCard({ me, project, path, may }, draftId) {
  const disabled = !may("changeSettings");
  /** @type {(name: string, list: string[] | null) => HTMLElement} */
  const area = (name, list) => h("textarea", { name, value: list?.join("\n") ?? "", rows: 2, disabled });
  /** @type {(name: "providers" | "models") => HTMLElement} */
  const allowed = (name) => area(name, project[name]?.length === 0 ? [NONE] : project[name]);
  const limit = { name: "rateLimit", type: "number", min: 0, value: project.rateLimit, required: true, disabled };
  const fields = [
    field("Name", { name: "name", value: project.name, required: true, disabled }),
    field("Origins", area("origins", project.origins), ORIGINS_HINT),
    field("Providers", allowed("providers"), `Their ids, one a line. ${ALL_OR_NONE}`),
    field("Models", allowed("models"), `One a line, such as gpt-5.5 or grok-*. ${ALL_OR_NONE}`),
    field("Requests a minute", limit, "For the whole project. 0 is no limit."),
    checkbox(
      "Require an API key",
      { name: "requireApiKey", checked: project.requireApiKey, disabled },
      "A user's JWT alone cannot call models.",
    ),
    checkbox(
      "Require bound sessions",
      { name: "requireBoundSessions", checked: project.requireBoundSessions, disabled },
      "A JWT works only in the browser that signed in. This signs out the sessions that are not bound.",
    ),
    checkbox(
      "Require approval",
      { name: "requireApproval", checked: project.requireApproval, disabled },
      "Deleting the project, signing everyone out, making an owner and switching this off wait for a second person.",
    ),
    checkbox(
      "Suspended",
      { name: "suspended", checked: project.suspended, disabled },
      "Stops sign-ins and calls, and deletes nothing.",
    ),
    me.superadmin &&
      checkbox(
        "Hold the members to all of these",
        { name: "hold" },
        "They can only tighten a limit that you change. This does the same for those that you leave as they are.",
      ),
  ];
  const status = h("span", { className: "muted", role: "status" }, justSaved === project.id && "Saved");
  justSaved = "";

  /** @param {Record<string, string>} values */
  async function save({
    name,
    origins,
    providers,
    models,
    rateLimit,
    requireApiKey,
    requireBoundSessions,
    requireApproval,
    suspended,
    hold,
  }) {
    const listOrAll = (/** @type {string} */ text) =>
      /^\s*(all)?\s*$/i.test(text) ? null : lines(text).filter((line) => !/^\(?none\)?$/i.test(line));
    const typed = {
      name,
      origins: lines(origins),
      providers: listOrAll(providers.toLowerCase()),
      models: listOrAll(models),
      rateLimit: Number(rateLimit),
      requireApiKey: Boolean(requireApiKey),
      requireBoundSessions: Boolean(requireBoundSessions),
      requireApproval: Boolean(requireApproval),
      suspended: Boolean(suspended),
    };
    // Only what was edited is sent, so that a colleague's change to another field stays.
    const before = new Map(Object.entries(project));
    const edits = Object.entries(typed).filter(
      ([key, value]) => (hold && key in project.ceiling) || JSON.stringify(value) !== JSON.stringify(before.get(key)),
    );
    await call("PATCH", path, Object.fromEntries(edits)).catch((error) => {
      if (error instanceof Waiting) dropDraft(draftId);
      throw error;
    });
    justSaved = project.id;
    dropDraft(draftId);
    reload();
  }
  const oninput = () => {
    status.textContent = "Not saved yet";
    if (!drafts.has(draftId)) drafts.set(draftId, { card, allowLeaving: warnOfLeaving() });
  };
  const card = h(
    "div",
    { className: "card stack", oninput },
    ...(disabled ? fields : [form(fields, "Save", save, status)]),
  );
  return card;
}
