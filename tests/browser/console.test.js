// The console, as a team uses it.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { readFile } from "node:fs/promises";
import { test } from "node:test";
import { signIn as signInElsewhere } from "../clients/harness.js";
import { MARKUP, button, inspect, setUp, site } from "./support.js";

const { relay, open } = await setUp(() => ({ AUTH_AI_XAI_CLIENT_VERSION: "1.0.6" }));
const ACCOUNT = "My account / Change password";
const PASSWORD = "a long enough password";

const heading = (page, name) => page.getByRole("heading", { name, exact: true }).waitFor();
const inDialog = (page, name) => button(page.getByRole("dialog").last(), name).click();
const newEmail = () => `${crypto.randomUUID().slice(0, 8)}@example.com`;

async function visit(page, name) {
  await page.getByRole("link", { name }).click();
  await heading(page, name);
}

async function accept(t, link, name = "") {
  const page = await open(t, `${relay.url}/console${new URL(link).hash}`);
  await page.getByLabel("Your name").fill(name);
  await page.getByLabel("Password").fill(PASSWORD);
  await button(page, "Accept").click();
  await page.getByRole("link", { name: "My account" }).waitFor();
  return page;
}

const join = (t, project, role, email = newEmail()) =>
  accept(t, relay.cli("operator", "invite", email, "--project", project, "--role", role).url);

async function signInTo(project, label) {
  const post = (path, body) => fetch(`${relay.url}${path}`, { method: "POST", body });
  const started = await (
    await post("/auth/start", JSON.stringify({ provider: "sandbox", project, device: { label } }))
  ).json();
  await post("/sandbox/approve", new URLSearchParams({ user_code: started.userCode, account: label.slice(0, 4) }));
  for (let polls = 0; polls < 50; polls++) {
    const { jwt } = await (await fetch(`${relay.url}/auth/poll/${started.sessionId}`)).json();
    if (jwt) return jwt;
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
  throw new Error("the sign-in did not end");
}

async function chat(jwt, key) {
  const headers = { authorization: `Bearer ${jwt}`, "x-api-key": key };
  const models = await fetch(`${relay.url}/v1/models`, { headers });
  if (!models.ok) return models.status;
  const body = JSON.stringify({ model: (await models.json()).data[0].id, messages: [{ role: "user", content: "Hi" }] });
  return (await fetch(`${relay.url}/v1/chat/completions`, { method: "POST", headers, body })).status;
}

async function exported(page) {
  const [download] = await Promise.all([page.waitForEvent("download"), button(page, "Export CSV").click()]);
  return readFile(await download.path(), "utf8");
}

test("a superadmin makes a project and a key, sees it used, and takes both away", async (t) => {
  const page = await accept(t, relay.cli("operator", "invite", newEmail(), "--superadmin").url, "The superadmin");
  assert.doesNotMatch(page.url(), /invite/);
  assert.equal(await page.evaluate(() => document.cookie + localStorage.length + sessionStorage.length), "00");
  await button(page, "New project").click();
  await page.getByRole("dialog").getByLabel("Name").fill("Shop");
  await page.getByRole("dialog").getByLabel("Origins").fill("https://shop.example/path");
  await inDialog(page, "Create");
  await page.getByRole("alert").getByText("no path").waitFor();
  await page.getByRole("dialog").getByLabel("Origins").fill("https://shop.example");
  await inDialog(page, "Create");
  await page.getByText("Create one for your backend").waitFor();
  const project = page.url().split("/").at(-2);

  await button(page, "Create key").click();
  await page.getByLabel("Name").fill("=1+1");
  await inspect(page, "console-create-key");
  await inDialog(page, "Create");
  const dialog = page.getByRole("dialog", { name: "Your new API key" });
  await button(dialog, "Copy key").click();
  const key = await page.evaluate(() => navigator.clipboard.readText());
  assert.match(
    await dialog.getByText(key, { exact: true }).evaluate((shown) => getComputedStyle(shown).fontFamily),
    /monospace/,
  );
  for (const language of ["Node", "Python", "curl"]) {
    await button(dialog, language).click();
    assert.ok((await dialog.getByRole("group", { name: "Code" }).innerText()).includes(key));
  }
  for (let presses = 0; presses < 3; presses++) await page.keyboard.press("Escape");
  await page.mouse.click(2, 2);
  assert.equal(await page.evaluate(() => dispatchEvent(new Event("beforeunload", { cancelable: true }))), false);
  await inspect(page, "console-new-key");
  await button(dialog, "I've saved my key").click();
  await page.getByRole("cell", { name: "=1+1" }).waitFor();
  assert.ok(!(await page.content()).includes(key));
  await inspect(page, "console-keys");

  const [laptop, phone] = await Promise.all([signInTo(project, "Laptop"), signInTo(project, "Phone")]);
  assert.equal(await chat(laptop, key), 200);
  await visit(page, "Usage");
  for (let looks = 0; looks < 50 && !(await page.getByRole("cell", { name: "=1+1" }).count()); looks++) {
    await page.reload();
    await page.waitForTimeout(400);
  }
  await page.getByRole("img", { name: /^Requests a day. Most: 1,/ }).waitFor();
  assert.deepEqual(await page.locator(".scale").first().locator("span").allInnerTexts(), ["2", "1", "0"]);
  await inspect(page, "console-usage");
  assert.match(await exported(page), /,"'=1\+1","1","0",/);

  await visit(page, "User sessions");
  await inspect(page, "console-sessions");
  await button(page.getByRole("row", { name: "Laptop" }), "Revoke").click();
  await inDialog(page, "Revoke");
  await page.getByRole("row", { name: "Laptop" }).waitFor({ state: "detached" });
  assert.deepEqual([await chat(laptop, key), await chat(phone, key)], [401, 200]);
  await button(page, "Revoke all").click();
  await page.getByText("This ends 1 session of 1 user.").waitFor();
  await page.getByLabel("to confirm").fill("shop");
  await inDialog(page, "Revoke all sessions");
  await page.getByText("not the project's name").waitFor();
  await page.getByLabel("to confirm").fill("Shop");
  await inDialog(page, "Revoke all sessions");
  await page.getByText("Nobody is signed in").waitFor();

  await visit(page, "Audit log");
  await inspect(page, "console-audit");
  await page.getByLabel("Action").fill("key.create");
  await page.getByLabel("To", { exact: true }).fill(new Date().toLocaleDateString("sv"));
  await button(page, "Filter").click();
  await page.getByText("project.create").waitFor({ state: "detached" });
  assert.equal((await exported(page)).trim().split("\r\n").length, 2);

  await visit(page, "Settings");
  await page.getByLabel("Requests a minute").fill("7");
  await visit(page, "Members");
  await visit(page, "Settings");
  await page.getByText("Not saved yet").waitFor();
  relay.cli("project", "update", project, "--name", "Renamed meanwhile");
  await page.getByLabel("Hold the members").check();
  await button(page, "Save").click();
  await page.getByRole("status").getByText("Saved").waitFor();
  await page.getByText("an API key is required; at most 7 requests").waitFor();
  await inspect(page, "console-settings");
  assert.equal(relay.cli("project", "list").find(({ id }) => id === project).rateLimit, 7);
  await button(page, "Delete project").click();
  await page.getByLabel("to confirm").fill("Renamed meanwhile");
  await inDialog(page, "Delete project");
  await page.getByRole("option", { name: "Renamed meanwhile" }).waitFor({ state: "detached" });
});

test("each role is offered only what it can use, and names stay text", async (t) => {
  const { id } = relay.cli("project", "create", MARKUP);
  relay.cli("key", "create", "--project", id, "--name", MARKUP);
  await signInTo(id, MARKUP);
  const owner = await join(t, id, "owner");
  await visit(owner, "Members");
  await button(owner, "Invite").click();
  const invited = newEmail();
  await owner.getByLabel("Email").fill(invited);
  await inDialog(owner, "Make a link");
  const viewer = await accept(t, await owner.getByText("#invite=").innerText(), MARKUP);
  await inDialog(owner, "Done");
  await owner.getByRole("row", { name: "viewer" }).getByText(MARKUP).waitFor();
  await owner.getByRole("row", { name: "Unverified" }).getByText("Invited by").waitFor();
  await inspect(owner, "console-members");

  async function offered(page) {
    const found = [];
    await page.reload();
    await page.getByRole("link", { name: "Settings" }).waitFor();
    for (const name of await page.getByRole("navigation").getByRole("link").allInnerTexts()) {
      await visit(page, name);
      found.push([name, ...new Set(await page.getByRole("main").getByRole("button").allInnerTexts())].join(" / "));
      assert.equal(await page.locator("b, img[src=x]").count(), 0);
    }
    return found;
  }
  async function promote(role) {
    await button(owner, "Change role").click();
    await owner.getByRole("dialog").getByRole("combobox").selectOption(role);
    await inDialog(owner, "Change");
    await owner.getByRole("alert").getByText("Type their address").waitFor();
    await owner.getByLabel("To promote, type").fill(invited);
    await inspect(owner, "console-promote");
    await inDialog(owner, "Change");
    await owner.getByRole("cell", { name: role, exact: true }).waitFor();
  }
  const sessions = "User sessions / Revoke all / Filter / Revoke / Revoke user / Block";
  const blocks = "Blocked users / Block a user";
  assert.deepEqual(await offered(viewer), ["Usage", "API keys", "Members / Leave", "Settings / Copy", ACCOUNT]);
  await promote("member");
  assert.deepEqual(await offered(viewer), [
    "Usage",
    "API keys",
    sessions,
    blocks,
    "Members / Leave",
    "Settings / Copy",
    ACCOUNT,
  ]);
  await promote("admin");
  assert.deepEqual(await offered(viewer), [
    "Usage",
    "API keys / Create key / Pause / Rotate / Revoke",
    sessions,
    blocks,
    "Members / Invite / Leave",
    "Webhooks / Add endpoint",
    "Audit log / Export CSV / Filter",
    "Settings / Copy / Save",
    ACCOUNT,
  ]);
  await button(owner, "Remove").click();
  await inDialog(owner, "Remove");
  await owner.getByRole("cell", { name: "admin" }).waitFor({ state: "detached" });
  await viewer.goto(`${relay.url}/console#/${id}/keys`);
  await viewer.getByText("Ask a project's admin").waitFor();
});

test("an operator logs in elsewhere, joins another project, ends the other session and logs out", async (t) => {
  const [email, one, other] = [newEmail(), ...["One", "Other"].map((name) => relay.cli("project", "create", name).id)];
  const first = await join(t, one, "viewer", email);
  const second = await open(t, `${relay.url}/console#/${one}/members`);
  await second.getByLabel("Email").fill(email);
  await second.getByLabel("Password").fill("not the password");
  await button(second, "Log in").click();
  await second.getByText("Wrong email or password").waitFor();
  await inspect(second, "console-login");
  await second.getByLabel("Password").fill(PASSWORD);
  await second.keyboard.press("Enter");
  await heading(second, "Members");

  const { token } = relay.cli("operator", "invite", email, "--project", other, "--role", "member");
  await second.goto(`${relay.url}/console#invite=${token}`);
  await button(second, "Accept").click();
  await second.getByRole("link", { name: "User sessions" }).waitFor();
  await second.getByLabel("Project").selectOption({ label: "One" });
  await second.getByRole("link", { name: "User sessions" }).waitFor({ state: "detached" });

  await second.goto(`${relay.url}/console#/proj_gone/keys`);
  await heading(second, "No such project");
  await visit(second, "My account");
  await inspect(second, "console-account");
  await button(second, "End all others").click();
  await inDialog(second, "End them");
  await button(second, "End all others").waitFor({ state: "detached" });
  await first.getByRole("link", { name: "Members" }).click();
  await heading(first, "Log in");
  await button(second, "Log out").click();
  await heading(second, "Log in");
  await second.goto(`${relay.url}/console#invite=${token}`);
  await heading(second, "This link cannot be used");
});

test("a key for scripts comes with a snippet that works", async (t) => {
  const page = await join(t, relay.cli("project", "create", "Scripts").id, "admin");
  await visit(page, "API keys");
  await button(page, "Create key").click();
  await page.getByLabel("Name").fill("Reports");
  await page.getByRole("checkbox", { name: /^relay/ }).uncheck();
  await page.getByRole("checkbox", { name: /^usage:read/ }).check();
  await inDialog(page, "Create");
  const curl = await page.getByRole("group", { name: "Code" }).innerText();
  assert.deepEqual(JSON.parse(execSync(curl, { env: { PATH: process.env.PATH }, stdio: "pipe" })), {
    data: [],
    nextCursor: null,
  });
});

test("a list that allows nothing is shown as such, and can be set and lifted", async (t) => {
  const { id } = relay.cli("project", "create", "Closed");
  const page = await join(t, id, "admin");
  await visit(page, "Settings");
  for (const [typed, saved] of [
    ["(none)", []],
    ["", null],
  ]) {
    await page.getByLabel(/^Models/).fill(typed);
    await button(page, "Save").click();
    await page.getByRole("status").getByText("Saved", { exact: true }).waitFor();
    assert.equal(await page.getByLabel(/^Models/).inputValue(), typed);
    const { models, providers } = relay.cli("project", "list").find((project) => project.id === id);
    assert.deepEqual([models, providers], [saved, null]);
  }
});

test("a rotated key works beside the old one, or at once in its place", async (t) => {
  const { id } = relay.cli("project", "create", "Rotating");
  const keys = [relay.cli("key", "create", "--project", id, "--name", "Backend").key];
  const [page, jwt] = [await join(t, id, "admin"), await signInTo(id, "Laptop")];
  await visit(page, "API keys");
  for (const overlap of ["In a day", "At once"]) {
    await button(page, "Rotate").click();
    await page.getByLabel("The old key stops working").selectOption({ label: overlap });
    await inDialog(page, "Rotate");
    await button(page, "Copy key").click();
    keys.push(await page.evaluate(() => navigator.clipboard.readText()));
    await button(page, "I've saved my key").click();
    await page
      .getByRole("row", { name: "Backend" })
      .nth(keys.length - 1)
      .waitFor();
  }
  assert.deepEqual(await Promise.all(keys.map((key) => chat(jwt, key))), [200, 401, 200]);
  await button(page, "Pause").first().click();
  await page.getByText("Paused").waitFor();
  assert.equal(await chat(jwt, keys[2]), 401);
});

test("a version that a provider refuses is a notice above every page", async (t) => {
  const headers = { authorization: `Bearer ${await signInElsewhere(relay.url, "xai")}` };
  assert.equal((await fetch(`${relay.url}/v1/models`, { headers })).status, 502);
  const page = await join(t, "default", "viewer");
  for (const name of ["API keys", "Usage"]) {
    await visit(page, name);
    await page.getByRole("alert").getByText("set AUTH_AI_XAI_CLIENT_VERSION to 1.0.13 or later").waitFor();
  }
  await inspect(page, "console-notice");
});

test("a member blocks a user from the list of sessions, and unblocks them", async (t) => {
  const { id } = relay.cli("project", "create", "Blocking");
  const { key } = relay.cli("key", "create", "--project", id, "--name", "Backend");
  const [page, jwt] = [await join(t, id, "member"), await signInTo(id, "Laptop")];
  await visit(page, "User sessions");
  await button(page, "Block").click();
  await page.getByLabel("Reason").fill(MARKUP);
  await inDialog(page, "Block");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await visit(page, "Blocked users");
  await page.getByRole("cell", { name: MARKUP }).waitFor();
  await inspect(page, "console-blocks");
  assert.equal(await chat(jwt, key), 403);
  await button(page, "Unblock").click();
  await inDialog(page, "Unblock");
  await page.getByText("Nobody is blocked").waitFor();
  assert.equal(await chat(jwt, key), 200);
});

test("an admin sees the owner's limits, changes their password and leaves", async (t) => {
  const { id } = relay.cli("project", "create", "Limited", "--rate-limit", "50", "--origin", "https://taken.example");
  const page = await join(t, id, "admin");
  await visit(page, "Settings");
  await page.getByText("at most 50 requests a minute").waitFor();
  await page.getByLabel("Requests a minute").fill("51");
  await button(page, "Save").click();
  await page.getByRole("alert").getByText("only a superadmin can loosen").waitFor();
  await page.getByLabel("Requests a minute").fill("49");
  await page.getByLabel(/^Models/).fill(" ALL ");
  await button(page, "Save").click();
  await page.getByRole("status").getByText("Saved", { exact: true }).waitFor();
  assert.equal(relay.cli("project", "list").find((project) => project.id === id).models, null);

  await visit(page, "My account");
  await button(page, "Change password").click();
  await page.getByLabel("New password").fill("another long password");
  await page.getByLabel("Current password").fill("not the password");
  await inDialog(page, "Change");
  await page.getByRole("alert").getByText("current password is wrong").waitFor();
  await page.getByLabel("Current password").fill(PASSWORD);
  await inDialog(page, "Change");
  await button(page, "Done").click();

  await visit(page, "Members");
  await button(page, "Leave").click();
  await inDialog(page, "Leave");
  await heading(page, "No projects");
});

test("a superadmin is warned of the set-up", async (t) => {
  for (const name of ["First", "Second"]) relay.cli("project", "create", name, "--origin", "https://both.example");
  const page = await accept(t, relay.cli("operator", "invite", newEmail(), "--superadmin").url);
  await page.getByText("https://both.example is listed by").waitFor();
  await inspect(page, "console-warnings");
});

test("no cell of an export starts like a formula, whatever it is split on", async (t) => {
  const { id } = relay.cli("project", "create", "Exports");
  for (const name of ["a;=1+1", 'b;"@SUM(1)', "c; -2;+3"]) relay.cli("key", "create", "--project", id, "--name", name);
  const page = await join(t, id, "admin");
  await visit(page, "Audit log");
  const text = await exported(page);
  assert.match(text, /a;'=1\+1/);
  assert.deepEqual(
    text.split(/[;,\n]/).filter((cell) => /^[\s"]*[=+\-@]/.test(cell)),
    [],
  );
});

test("a deletion waits for a second owner, and the project is then restored", async (t) => {
  const { id } = relay.cli("project", "create", "Guarded", "--require-approval");
  await signInTo(id, "Laptop");
  const [one, other] = [await join(t, id, "owner"), await join(t, id, "owner")];
  await visit(one, "Settings");
  await button(one, "Delete project").click();
  await one.getByLabel("to confirm").fill("Guarded");
  await inDialog(one, "Delete project");
  await button(one, "Withdraw").waitFor();

  await visit(other, "Approvals");
  await other.getByText("Ends 1 session of 1 user").waitFor();
  await inspect(other, "console-approvals");
  await button(other, "Approve").click();
  await inDialog(other, "Approve");
  await visit(other, "Deleted projects");
  await inspect(other, "console-deleted");
  await button(other, "Restore").click();
  await visit(other, "User sessions");
  await other.getByRole("row", { name: "Laptop" }).waitFor();
});

test("an admin adds an endpoint, sends it a test, and sends that again", async (t) => {
  const admin = await join(t, relay.cli("project", "create", "Hooked").id, "admin");
  await visit(admin, "Webhooks");
  await button(admin, "Add endpoint").click();
  await admin.getByLabel("URL").fill(`${await site(t, "")}/${"hooks".repeat(20)}`);
  await admin.getByLabel("Events").fill("session.revoke, session.grant_lost");
  await inDialog(admin, "Add");
  await admin.getByText(/^whsec_/).waitFor();
  await inDialog(admin, "I've saved my secret");
  await button(admin, "Rotate").waitFor();
  await inspect(admin, "console-webhooks");
  await admin.getByRole("link", { name: "Deliveries" }).click();
  await button(admin, "Send a test").click();
  await button(admin, "Send again").click();
  await admin.getByRole("row", { name: "HTTP 200" }).nth(1).waitFor();
  await inspect(admin, "console-deliveries");
});
