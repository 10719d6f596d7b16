import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { ROOT } from "../clients/harness.js";
import { MARKUP, button, decide, inspect, setUp, signIn, site } from "./support.js";

const { relay, open } = await setUp();

const SCRIPT = `<script type="module" src="${relay.url}/widget.js"></script>
  <script>window.events = []; for (const type of ["signin", "signout"]) addEventListener(type, (e) => events.push([type, e.detail?.restored]))</script>`;
const app = (t, attributes = "", files) => site(t, `${SCRIPT}<authai-sign-in ${attributes}></authai-sign-in>`, files);
const jwtOf = (page) => page.locator("authai-sign-in").evaluate((widget) => widget.jwt);
const as = (jwt, path, method) => fetch(relay.url + path, { method, headers: { authorization: `Bearer ${jwt}` } });
const alerted = (page, text) => page.getByRole("alert").filter({ hasText: text }).waitFor();

async function bundle(contents) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: ROOT, loader: "jsx" },
    bundle: true,
    format: "esm",
    write: false,
  });
  return outputFiles[0].text;
}

test("the module is under 12 KB gzipped", async () => {
  const size = gzipSync(await (await fetch(`${relay.url}/widget.js`)).text()).length;
  assert.ok(size > 3000 && size < 12_000, `${size} bytes`);
});

test("a page on another origin signs in, stays signed in, and signs out in every tab", async (t) => {
  const url = await app(t, 'app-name="Notes"');
  const page = await open(t, url);
  const origins = new Set();
  page.on("request", (request) => origins.add(new URL(request.url()).origin));
  await page.getByText(`Notes (${new URL(url).host}) is asking`).waitFor();
  await inspect(page, "widget-choice");

  await button(page, "Sandbox (simulated)").click();
  await page.getByText("only if you started the sign-in yourself").waitFor();
  await page.getByText("A simulated provider").waitFor();
  assert.match(await page.getByRole("timer").textContent(), /1[45]:\d\d left/);
  await inspect(page, "widget-code");
  await button(page, "Copy code").click();
  await button(page, "Copied").waitFor();
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), await page.locator("code").textContent());
  await decide(page, "Approve", "returning");
  await page.getByText("Signed in with Sandbox").waitFor();
  await inspect(page, "widget-signed-in");
  const jwt = await jwtOf(page);
  assert.equal((await (await as(jwt, "/auth/sessions")).json()).data[0].label, "Chrome on Linux");

  const other = await page.context().newPage();
  await other.goto(url);
  await other.getByText("Signed in with").waitFor();
  assert.equal(await jwtOf(other), jwt);
  await Promise.all([other.waitForResponse("**/auth/revoke"), button(other, "Sign out").click()]);
  await button(page, "ChatGPT").waitFor();
  assert.deepEqual(await page.evaluate(() => window.events), [
    ["signin", false],
    ["signout", undefined],
  ]);
  assert.deepEqual(await other.evaluate(() => window.events), [
    ["signin", true],
    ["signout", undefined],
  ]);
  assert.deepEqual([await jwtOf(page), (await as(jwt, "/auth/whoami")).status], [null, 401]);

  await signIn(page, "returning");
  await other.getByText("Signed in with").waitFor();
  assert.deepEqual([...origins], [relay.url]);
});

test("the device id lasts, and only a 401 drops a stored JWT", async (t) => {
  const page = await open(t, await app(t));
  await signIn(page, "one device");
  const first = await jwtOf(page);
  await page.route("**/auth/**", (route) => route.abort());
  await page.reload();
  await page.getByText("Signed in with").waitFor();
  await button(page, "Sign out").click();
  await alerted(page, "could not be told");

  await page.unroute("**/auth/**");
  await page.reload();
  await signIn(page, "one device");
  assert.equal((await as(first, "/auth/whoami")).status, 401, "the new sign-in replaced it");
  await as(await jwtOf(page), "/auth/revoke", "POST");
  await page.reload();
  await alerted(page, "Your session has ended");
  assert.deepEqual([await jwtOf(page), await page.evaluate(() => window.events)], [null, [["signout", undefined]]]);
});

test("in memory, nothing stores the JWT, tabs keep their own, and one sign-out ends all", async (t) => {
  const url = await app(t, 'storage="memory" providers="sandbox, nope github"');
  const page = await open(t, url);
  await button(page, "GitHub Copilot").waitFor();
  assert.deepEqual(await page.getByRole("button").allTextContents(), ["Sandbox (simulated)", "GitHub Copilot"]);
  await signIn(page, "two tabs");
  const [other] = await Promise.all([
    page.context().waitForEvent("page"),
    page.evaluate(() => void window.open(location)),
  ]);
  await signIn(other, "two tabs");
  const jwt = await jwtOf(page);
  assert.equal((await (await as(jwt, "/auth/sessions")).json()).data.length, 2);
  assert.doesNotMatch(await page.evaluate(() => JSON.stringify([localStorage, sessionStorage])), /eyJ/);

  await Promise.all([
    page.waitForResponse("**/auth/revoke"),
    other.locator("authai-sign-in").evaluate((widget) => widget.signOut()),
  ]);
  assert.deepEqual([await jwtOf(page), (await as(jwt, "/auth/whoami")).status], [null, 401]);
});

test("a denial and an expiry are told as text, with a way to retry", async (t) => {
  const page = await open(t, await app(t));
  await button(page, "Sandbox (simulated)").click();
  await decide(page, "Deny");
  await alerted(page, "was denied");
  await inspect(page, "widget-denied");

  const expired = {
    json: { status: "expired", error: `The code expired. ${MARKUP}` },
    headers: { "access-control-allow-origin": "*" },
  };
  await page.route("**/auth/poll/*", (route) => route.fulfill(expired), { times: 1 });
  await button(page, "Try again").click();
  await alerted(page, MARKUP);
  await button(page, "Try again").click();
  await decide(page, "Approve");
  await page.getByText("Signed in with").waitFor();
});

test("a lost network is told, and the same sign-in goes on when it is back", async (t) => {
  const page = await open(t, await app(t));
  await button(page, "ChatGPT").waitFor();
  await page.context().setOffline(true);
  await button(page, "Sandbox (simulated)").click();
  await alerted(page, "Check your connection");
  await page.context().setOffline(false);
  await button(page, "Try again").click();
  await button(page, "Copy code").waitFor();
  await page.context().setOffline(true);
  await alerted(page, "connection is lost");
  await page.context().setOffline(false);
  await decide(page, "Approve");
  await page.getByText("Signed in with").waitFor();
});

test("an origin that is not listed is told so", async (t) => {
  const url = (await app(t)).replace("127.0.0.1", "unlisted.test");
  const page = await open(t, url);
  await alerted(page, `does not allow ${url}`);
  await Promise.all([page.waitForRequest("**/auth/providers"), button(page, "Try again").click()]);
});

test("polling keeps the given pace, and Cancel or removal stops it", async (t) => {
  const page = await open(t, "about:blank");
  await page.clock.install();
  await page.goto(await app(t));
  let polls = 0;
  page.on("request", (request) => (polls += request.url().includes("/auth/poll/")));
  await button(page, "ChatGPT").waitFor();
  await page.clock.pauseAt(Date.now() + 60_000);
  for (const leave of [
    () => button(page, "Cancel").click(),
    () => page.locator("authai-sign-in").evaluate((widget) => widget.remove()),
  ]) {
    polls = 0;
    await button(page, "Sandbox (simulated)").click();
    await button(page, "Copy code").waitFor();
    await page.clock.runFor(990);
    await Promise.all([page.waitForResponse("**/auth/poll/*"), page.clock.runFor(20)]);
    await leave();
    await page.clock.runFor(10_000);
    await page.evaluate(() => fetch("/"));
    assert.equal(polls, 1);
  }
});

test("an API key is entered with the keyboard alone", async (t) => {
  const page = await open(t, await app(t, 'providers="openai-api"'));
  await button(page, "OpenAI API key").waitFor();
  for (const key of ["sk-wrong", "sk-good"]) {
    await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
    await page.keyboard.type(key);
    if (key === "sk-good") await inspect(page, "widget-key");
    await page.keyboard.press("Enter");
    await page.getByText(key === "sk-good" ? "Signed in with OpenAI API key" : "was not accepted").waitFor();
  }
});

test("CSS variables theme it", async (t) => {
  const page = await open(t, await app(t, 'style="--authai-background: rgb(1, 2, 3)"'), { colorScheme: "dark" });
  assert.equal(
    await page.locator("section").evaluate((card) => getComputedStyle(card).backgroundColor),
    "rgb(1, 2, 3)",
  );
});

test("with no UI, the module signs in and OpenAI's SDK streams straight from the page", async (t) => {
  const files = { "/openai.js": await bundle('export { default } from "openai"') };
  const page = await open(t, await site(t, "", files));
  const result = await page.evaluate(async (url) => {
    const [{ signIn, signOut }, { default: OpenAI }] = await Promise.all([
      import(`${url}/widget.js`),
      import("/openai.js"),
    ]);
    const jwt = await signIn({ provider: "openai" });
    const client = new OpenAI({ baseURL: `${url}/v1`, apiKey: jwt, dangerouslyAllowBrowser: true });
    const request = { model: "gpt-5.5", messages: [{ role: "user", content: "hi" }], stream: true, temperature: 0 };
    const { data, response } = await client.chat.completions.create(request).withResponse();
    let text = "";
    for await (const chunk of data) text += chunk.choices[0].delta.content ?? "";
    await signOut(jwt);
    const unknown = await signIn({ provider: "nope" }).catch((error) => error.reason);
    return [
      text,
      response.headers.get("x-relay-ignored-params"),
      await client.models.list().catch((error) => error.status),
      unknown,
    ];
  }, relay.url);
  assert.deepEqual(result, ["You said: hi", "temperature", 401, "refused"]);
});

test("it works in React", async (t) => {
  const react = await bundle(`
    import React, { StrictMode, useState } from "react";
    import { createRoot } from "react-dom/client";
    function App() {
      const [jwt, setJwt] = useState(null);
      return <><authai-sign-in providers="sandbox" onsignin={(event) => setJwt(event.detail.jwt)} onsignout={() => setJwt(null)} />
        <p>{jwt ? "React has a JWT" : "React has none"}</p></>;
    }
    createRoot(document.getElementById("root")).render(<StrictMode><App /></StrictMode>);`);
  const page = await open(
    t,
    await site(t, `${SCRIPT}<div id="root"></div><script type="module" src="/app.js"></script>`, { "/app.js": react }),
  );
  await signIn(page);
  await page.reload();
  await page.getByText("React has a JWT").waitFor();
  await button(page, "Sign out").click();
  await page.getByText("React has none").waitFor();
});

test("a sign-in survives a move, and a user who changed while the element was away is announced", async (t) => {
  const url = await app(t);
  const page = await open(t, url);
  await button(page, "Sandbox (simulated)").click();
  await button(page, "Copy code").waitFor();
  const widget = await page.locator("authai-sign-in").elementHandle();
  await widget.evaluate((element) => (element.setAttribute("app-name", "Moved"), element.parentNode.prepend(element)));
  await decide(page, "Approve");
  await page.getByText("Signed in with").waitFor();

  await widget.evaluate((element) => element.remove());
  const other = await page.context().newPage();
  await other.goto(url);
  await button(other, "Sign out").click();
  await signIn(other);
  await widget.evaluate((element) => document.body.append(element));
  await page.waitForFunction(() => window.events.length === 2);
  assert.equal(await jwtOf(page), await jwtOf(other));

  await widget.evaluate((element) => element.setAttribute("storage", "memory"));
  assert.doesNotMatch(await page.evaluate(() => JSON.stringify(localStorage)), /eyJ/);
});

test("a project's page sees its providers and stays signed in, though it has no API key", async (t) => {
  const url = await app(t);
  const { id } = relay.cli("project", "create", "Notes", "--origin", url, "--provider", "sandbox");
  const page = await open(t, url);
  await page.locator("authai-sign-in").evaluate((widget, id) => widget.setAttribute("project", id), id);
  await button(page, "Sandbox (simulated)").waitFor();
  assert.equal(await page.getByRole("button").count(), 1);
  await signIn(page);
  await page.reload();
  await page.locator("authai-sign-in").evaluate((widget, id) => widget.setAttribute("project", id), id);
  await page.getByText("Signed in with").waitFor();
  assert.equal((await as(await jwtOf(page), "/v1/models")).status, 401);
});

test("the served declarations type the module, the element and its events", async () => {
  const folder = mkdtempSync(join(tmpdir(), "authai-types-"));
  writeFileSync(join(folder, "widget.d.ts"), await (await fetch(`${relay.url}/widget.d.ts`)).text());
  const use = `import { signIn } from "./widget.js";
    export const jwts: (string | null)[] = [await signIn({ provider: "xai" }), document.querySelector("authai-sign-in")!.jwt];
    document.addEventListener("signin", (event) => jwts.push(event.detail.jwt));
    // @ts-expect-error A provider is required.
    signIn({});`;
  writeFileSync(join(folder, "use.mts"), use);
  execFileSync(join(ROOT, "node_modules/.bin/tsc"), ["--noEmit", "--strict", "--target", "es2023", "use.mts"], {
    cwd: folder,
    stdio: "inherit",
  });
  rmSync(folder, { recursive: true });
});
