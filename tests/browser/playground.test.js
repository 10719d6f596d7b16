import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { ROOT, lineFrom, signIn as signInElsewhere } from "../clients/harness.js";
import { MARKUP, button, inspect, setUp, signIn } from "./support.js";

const { relay, open } = await setUp();

async function say(page, text) {
  await page.getByLabel("Message").fill(text);
  await page.keyboard.press("Enter");
}

test("a newcomer signs in, chats, and copies snippets that work", async (t) => {
  const page = await open(t, `${relay.url}/try`);
  await button(page, "ChatGPT").waitFor();
  await inspect(page, "playground-signed-out");
  await signInElsewhere(relay.url, "sandbox", { id: "phone", label: "Safari on iPhone" });
  await signIn(page, "sandbox-user");
  await page.getByText('"provider": "sandbox"').waitFor();
  await page.getByLabel("Model").selectOption("sandbox-echo");
  for (const text of ["Hello! Whose plan pays for this call?", "And where are my tokens kept?"]) {
    await say(page, text);
    await page
      .locator('[aria-busy="false"]')
      .filter({ hasText: `You said: ${text}` })
      .waitFor();
  }
  await page.getByRole("progressbar", { name: "weekly" }).waitFor();
  assert.match(await page.locator("#quota").textContent(), /^5-hour\d+% usedResets .+weekly\d+% usedResets /);
  await inspect(page, "playground");

  const python = process.env.PYTHON ?? "python3";
  for (const [language, ...command] of [
    ["curl", "sh", "-c"],
    ["Python", python, "-c"],
    ["Node", process.execPath, "--input-type=module", "-e"],
  ]) {
    await button(page, language).click();
    await button(page, /^Cop(y|ied)$/).click();
    const snippet = await page.evaluate(() => navigator.clipboard.readText());
    assert.match(
      execFileSync(command[0], [...command.slice(1), snippet], { cwd: ROOT, stdio: "pipe" }).toString(),
      /You said: Hello/,
    );
  }
  await button(page, "Sign out").click();
  await page.getByText("Use your own AI subscription").waitFor();
  assert.doesNotMatch(await page.content(), /eyJ|Whose plan/);
});

test("markup stays text, Stop ends a reply, and devices are revoked", async (t) => {
  const others = await Promise.all(
    [MARKUP, "b", "c"].map((label) => signInElsewhere(relay.url, "sandbox", { id: label, label })),
  );
  const status = async (jwt) =>
    (await fetch(`${relay.url}/auth/whoami`, { headers: { authorization: `Bearer ${jwt}` } })).status;
  const page = await open(t, `${relay.url}/try`);
  await signIn(page, "sandbox-user");
  await page.getByLabel("Model").selectOption("sandbox-echo");
  await say(page, MARKUP);
  await page.getByText(`You said: ${MARKUP}`).waitFor();
  assert.deepEqual(
    [await page.locator("main img, main b").count(), await page.title()],
    [0, "Playground · authai-relay"],
  );

  await page.getByLabel("Model").selectOption("sandbox-slow");
  await say(page, `${"word ".repeat(300)}the-end`);
  const reply = page.locator(".assistant").last();
  await reply.filter({ hasText: "This is" }).waitFor();
  await Promise.all([page.waitForEvent("requestfailed"), button(page, "Stop").click()]);
  await reply.getByText("Stopped").waitFor();
  assert.doesNotMatch(await reply.textContent(), /the-end/);

  await page.route("**/v1/chat/completions", (route) =>
    route.fulfill({ status: 429, json: { error: { message: `Spent. ${MARKUP}` } } }),
  );
  await say(page, "more");
  await page.getByText(`Spent. ${MARKUP}`).waitFor();

  await button(page, `Revoke ${MARKUP}`).click();
  await button(page, `Revoke ${MARKUP}`).waitFor({ state: "detached" });
  assert.deepEqual(await Promise.all(others.map(status)), [401, 200, 200]);
  await button(page, "Sign out the others").click();
  await button(page, "Sign out the others").waitFor({ state: "hidden" });
  assert.deepEqual(await Promise.all(others.map(status)), [401, 401, 401]);
});

test("the integration guide's app is the one in examples/, and it works", async (t) => {
  const read = (path) => readFileSync(`${ROOT}/${path}`, "utf8");
  for (const file of ["index.html", "server.js"])
    assert.ok(read("docs/integration.md").includes(read(`examples/app/${file}`)), file);
  const server = spawn(process.execPath, ["examples/app/server.js"], {
    cwd: ROOT,
    env: { RELAY_URL: relay.url, PORT: "0" },
  });
  t.after(() => server.kill());
  const page = await open(t, (await lineFrom(server, /^Open/)).slice(5));
  await signIn(page);
  await page.getByLabel("Question").fill("Why?");
  for (const count of [1, 2]) {
    await button(page, "Ask").click();
    await page.getByText(`Answer ${count}: This is a simulated reply. You said: Why?`).waitFor();
  }
});
