// Bound sessions, the quota meter, and sessions that AuthAI's SDK has left.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { test } from "node:test";
import { signIn as signInElsewhere, startRelay } from "../clients/harness.js";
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
  await without.evaluate(breakIt);
  const tab = await page.context().newPage();
  await tab.addInitScript(breakIt);
  await tab.goto(url);
  await assert.rejects(tokenOf(tab), /storage cannot be read/);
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

/** A proxy to the relay under a path. It cuts the connection in place of a reply where `cuts` says so. */
async function proxy(t, path, cuts = () => false) {
  const server = createServer((incoming, outgoing) => {
    const { method, headers, url } = incoming;
    const onward = request(relay.url + url.slice(path.length), { method, headers }, (reply) => {
      if (cuts(incoming)) (reply.resume(), incoming.socket.destroy());
      else reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    });
    incoming.pipe(onward);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}${path}`;
}

test("a proof that the browser sends again, after a broken connection, ends no session", async (t) => {
  let calls = 0;
  const url = await proxy(t, "", ({ method, url }) => method === "GET" && url === "/auth/sessions" && ++calls === 1);
  const page = await open(t, await app(t, `bound relay="${url}"`));
  await signIn(page);
  assert.equal((await inWidget(page, ({ client }) => client.devices())).length, 1);
  assert.equal(calls, 3);
});

test("a relay that does not know its URL names the setting", async (t) => {
  const page = await open(t, await app(t, `bound relay="${await proxy(t, "/ai")}"`));
  await button(page, "Sandbox (simulated)").click();
  await page.getByRole("alert").getByText("AUTH_AI_PUBLIC_URL").waitFor();
});

test("fetch never sends one user's request as another, minds its signal, and gives 401 for nobody", async (t) => {
  const page = await open(t, await app(t));
  assert.equal(await inWidget(page, async ({ client }) => (await client.fetch("/ask")).status), 401);
  await signIn(page);
  await page.route("**/auth/token", () => {}, { times: 1 });
  const impatient = ({ client }) => client.fetch("/", { signal: AbortSignal.timeout(50) }).catch(({ name }) => name);
  assert.equal(await inWidget(page, impatient), "TimeoutError");

  await page.reload();
  const asked = [];
  const first = new Promise((hold) =>
    page.route("**/ask", (route) => (asked.push(route) > 1 ? route.fulfill() : hold(route))),
  );
  await page.getByText("Signed in with").waitFor();
  const status = inWidget(page, async ({ client }) => (await client.fetch("/ask", { method: "POST" })).status);
  const route = await first;
  await button(page, "Sign out").click();
  await signIn(page);
  await route.fulfill({ status: 401 });
  assert.deepEqual([await status, asked.length], [401, 1]);
});

test("a sign-out that the page did not live to send is finished by the next one", async (t) => {
  const page = await open(t, await app(t));
  await signIn(page);
  const token = await tokenOf(page);
  await inWidget(page, (widget) => {
    crypto.subtle.sign = () => new Promise(() => {});
    widget.signOut();
  });
  assert.equal(await statusOf(token), 200);
  await page.reload();
  await page.waitForFunction(() => !JSON.stringify(localStorage).includes("eyJ"));
  assert.equal(await statusOf(token), 401);
});

test("a bound JWT is out of the way of a release that cannot bind, and outlasts new attributes", async (t) => {
  const [page, inMemory] = [await open(t, await app(t)), await open(t, await app(t, 'bound storage="memory"'))];
  await signIn(page);
  assert.equal(await page.evaluate((url) => localStorage.getItem(`authai:jwt:@${url}/`), relay.url), null);
  assert.match(await stored(page), /eyJ/);
  await assert.rejects(
    inWidget(page, async ({ jwt }, url) => (await import(`${url}/widget.js`)).signOut(jwt), relay.url),
    /needs its key/,
  );

  await signIn(inMemory);
  const token = await inWidget(inMemory, (widget) => {
    const { client } = widget;
    widget.setAttribute("bound", "true");
    widget.removeAttribute("storage");
    return widget.client === client && client.token();
  });
  assert.equal(await statusOf(token), 200);
});

test("a JWT that AuthAI's SDK has for another relay is left alone", async (t) => {
  const other = await startRelay();
  t.after(other.stop);
  const jwt = await signInElsewhere(other.url, "sandbox");
  const page = await open(t, await app(t));
  await page.evaluate((jwt) => localStorage.setItem("authai:jwt", jwt), jwt);
  await page.reload();
  await button(page, "Sandbox (simulated)").waitFor();
  assert.equal(await page.getByRole("alert").count(), 0);
  await signIn(page);
  assert.equal(await page.evaluate(() => localStorage.getItem("authai:jwt")), jwt);
});
