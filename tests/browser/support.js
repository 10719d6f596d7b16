// Chromium, pages on other origins, and the steps that the browser tests share.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";
import { after } from "node:test";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { startRelay } from "../clients/harness.js";

export const MARKUP = `<img src=x onerror="document.title='ran'"><b>bold</b>`;
export const PHONE = { width: 360, height: 740 };
export const DESKTOP = { width: 1200, height: 860 };

/** A relay and a browser that last as long as the test file. The browser can reach nothing but loopback. */
export async function setUp(adjust) {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert.ok(executablePath, "put chromium on PATH, or name it in CHROMIUM");
  const names = "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
  const [relay, browser] = await Promise.all([
    startRelay(adjust),
    chromium.launch({ executablePath, args: [names, "--disable-quic", "--no-proxy-server"] }),
  ]);
  after(() => browser.close().then(relay.stop));

  /** A page in a new profile. Its test fails on an uncaught error or a CSP violation. */
  async function open(t, url, options) {
    const permissions = ["clipboard-read", "clipboard-write"];
    const context = await browser.newContext({ viewport: DESKTOP, permissions, ...options });
    const faults = [];
    context.setDefaultTimeout(20_000);
    context.on("weberror", (error) => faults.push(error.error().message));
    context.on("console", (line) => /Content Security Policy/.test(line.text()) && faults.push(line.text()));
    t.after(async () => {
      await context.close();
      assert.deepEqual(faults, []);
    });
    const page = await context.newPage();
    await page.goto(url);
    return page;
  }
  return { relay, open };
}

/** Serves a page and its files on an origin of its own, and gives its URL. */
export async function site(t, body, files = {}) {
  const page = `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
    <title>An app</title><main><h1>An app</h1>${body}</main>`;
  const server = createServer(({ url }, response) => {
    response.writeHead(200, { "content-type": url in files ? "text/javascript" : "text/html" }).end(files[url] ?? page);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export const button = (page, name) => page.getByRole("button", { name, exact: typeof name === "string" });

/** Follows the widget's link to the sandbox's page, and decides there. */
export async function decide(page, choice, account) {
  const [approval] = await Promise.all([
    page.context().waitForEvent("page"),
    page.getByRole("link", { name: /^Open/ }).click(),
  ]);
  await approval.getByLabel("Account name").fill(account ?? crypto.randomUUID());
  await button(approval, choice).click();
  await approval.getByText("You can close this tab").waitFor();
  await approval.close();
}

export async function signIn(page, account) {
  await button(page, "Sandbox (simulated)").click();
  await decide(page, "Approve", account);
  await page.getByText("Signed in with").waitFor();
}

/** Checks a view with axe, and that it fits, in light at desktop width and in dark at phone width. */
export async function inspect(page, name) {
  await page.evaluate(axe.source);
  for (const [size, viewport, colorScheme] of [
    ["phone", PHONE, "dark"],
    ["desktop", DESKTOP, "light"],
  ]) {
    await Promise.all([page.setViewportSize(viewport), page.emulateMedia({ colorScheme })]);
    const { violations, passes } = await page.evaluate(() => window.axe.run());
    assert.deepEqual(
      violations.map(({ id, nodes }) => `${name}, ${size}: ${id} at ${nodes[0].html}`),
      [],
    );
    assert.ok(passes.length > 5);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is too wide`);
    const scrolls = (tables) => tables.some((table) => table.scrollWidth > table.clientWidth);
    assert.ok(!(await page.locator(".table").evaluateAll(scrolls)), `a table of ${name} is too wide for the ${size}`);
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${name}-${size}.png`),
        fullPage: true,
        caret: "initial",
      });
  }
}
