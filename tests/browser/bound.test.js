// Bound sessions, the quota meter, and sessions that AuthAI's SDK has left.
import assert from "node:assert/strict";
import { test } from "node:test";
import { signIn as signInElsewhere } from "../clients/harness.js";
import { button, inspect, setUp, signIn, site } from "./support.js";

const { relay, open } = await setUp();

const app = (t, attributes = "bound") =>
  site(
    t,
    `<script type="module" src="${relay.url}/widget.js"></script><authai-sign-in ${attributes}></authai-sign-in>`,
  );
const inWidget = (page, use, argument) => page.locator("authai-sign-in").evaluate(use, argument);
const tokenOf = (page) => inWidget(page, ({ client }) => client.token());
const statusOf = async (token) =>
  (await fetch(`${relay.url}/auth/whoami`, { headers: { authorization: `Bearer ${token}` } })).status;
const stored = (page) => page.evaluate(() => JSON.stringify(localStorage));

test("its key cannot be exported, and a copy of its storage is of no use in another browser", async (t) => {
  const url = await app(t);
  const page = await open(t, url);
  await signIn(page);
  await page.getByRole("meter", { name: "weekly" }).waitFor();
  await inspect(page, "widget-quota");
  const exported = await page.evaluate(async () => {
    const result = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    const [pair] = await result(
      (await result(indexedDB.open("authai-relay"))).transaction("keys").objectStore("keys").getAll(),
    );
    return crypto.subtle.exportKey("jwk", pair.privateKey).catch((error) => error.name);
  });
  assert.equal(exported, "InvalidAccessError");

  const thief = await open(t, url);
  await thief.evaluate((copy) => Object.assign(localStorage, JSON.parse(copy)), await stored(page));
  await thief.reload();
  await thief.getByText("Your session has ended").waitFor();
  assert.equal(await statusOf(await inWidget(page, ({ jwt }) => jwt)), 401);

  await page.reload();
  const token = await tokenOf(page);
  assert.equal(await statusOf(token), 200);
  await Promise.all([
    page.waitForResponse((reply) => reply.url().endsWith("/revoke") && reply.status() === 204),
    button(page, "Sign out").click(),
  ]);
  assert.equal(await statusOf(token), 401);
});

for (const hours of [1, -1]) {
  test(`a clock that is off by ${hours} h signs in, comes back, and keeps its token`, async (t) => {
    const page = await open(t, "about:blank");
    await page.clock.setSystemTime(Date.now() + hours * 3_600_000);
    await page.goto(await app(t));
    await signIn(page);
    await page.reload();
    await page.getByRole("meter", { name: "weekly" }).waitFor();
    const token = await tokenOf(page);
    assert.deepEqual([await statusOf(token), await tokenOf(page)], [200, token]);
    await page.clock.setSystemTime(Date.now());
    assert.equal((await inWidget(page, ({ client }) => client.devices())).length, 1);
  });
}

test("a fault of IndexedDB ends no session, and with none at all a session lasts as long as its page", async (t) => {
  const url = await app(t);
  const [page, without] = [await open(t, url), await open(t, url)];
  await signIn(page);
  const breakIt = () =>
    void (IDBFactory.prototype.open = () => {
      throw new Error("broken");
    });
  for (const one of [page, without]) await one.evaluate(breakIt);
  await assert.rejects(tokenOf(page), /cannot be reached/);
  await page.reload();
  assert.equal(await statusOf(await tokenOf(page)), 200);

  await signIn(without);
  assert.equal(await statusOf(await tokenOf(without)), 200);
  assert.doesNotMatch(await stored(without), /eyJ/);
});

test("a page is told if it cannot bind, or must", async (t) => {
  const [insecure, plain] = [(await app(t)).replace("127.0.0.1", "insecure.test"), await app(t, "")];
  relay.cli("project", "create", "Strict", "--origin", `${insecure},${plain}`, "--require-bound-sessions");
  for (const [url, why] of [
    [insecure, "must be on HTTPS"],
    [plain, "requires bound sessions"],
  ]) {
    const page = await open(t, url);
    await button(page, "Sandbox (simulated)").click();
    await page.getByRole("alert").getByText(why).waitFor();
  }
});

test("a JWT of AuthAI's SDK is adopted by its own project's element, until the user signs out", async (t) => {
  const jwt = await signInElsewhere(relay.url, "sandbox");
  const page = await open(t, await app(t, 'bound quota="off"'));
  await page.evaluate((jwt) => localStorage.setItem("authai:jwt", jwt), jwt);
  await page.reload();
  await page.getByText("Signed in with").waitFor();
  assert.deepEqual([await statusOf(await tokenOf(page)), await page.getByRole("meter").count()], [200, 0]);
  assert.equal(await inWidget(page, (widget) => (widget.setAttribute("project", "proj_other"), widget.jwt)), null);
  assert.equal(await inWidget(page, (widget) => (widget.removeAttribute("project"), widget.jwt)), jwt);

  await Promise.all([page.waitForResponse("**/auth/revoke"), button(page, "Sign out").click()]);
  assert.equal(await statusOf(jwt), 401);
  assert.doesNotMatch(await stored(page), /eyJ/);
});

test("a session is the same however the relay's URL is spelled", async (t) => {
  const jwt = await signInElsewhere(relay.url, "sandbox");
  const page = await open(t, await app(t, `relay="${relay.url}"`));
  await page.evaluate(([url, jwt]) => localStorage.setItem(`authai:jwt:@${url}`, jwt), [relay.url, jwt]);
  await page.reload();
  assert.equal(await inWidget(page, (widget) => widget.jwt), jwt);
  assert.equal(await inWidget(page, (widget) => (widget.removeAttribute("relay"), widget.jwt)), jwt);
});
