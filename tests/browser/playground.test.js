import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { createClient } from "authai-relay";
import { ROOT, eventually, freePort, lineFrom, signIn as signInElsewhere } from "../clients/harness.js";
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
  const headers = { authorization: `Bearer ${await page.locator("#widget").evaluate(({ jwt }) => jwt)}` };
  assert.equal((await fetch(`${relay.url}/auth/whoami`, { headers })).status, 401, "the session is bound");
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
  assert.doesNotMatch(await page.content(), /authai_st_|Whose plan/);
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
  await page.getByRole("alert").getByText(`Spent. ${MARKUP}429`).waitFor();

  await button(page, `Revoke ${MARKUP}`).click();
  await button(page, `Revoke ${MARKUP}`).waitFor({ state: "detached" });
  assert.deepEqual(await Promise.all(others.map(status)), [401, 200, 200]);
  await button(page, "Sign out the others").click();
  await button(page, "Sign out the others").waitFor({ state: "hidden" });
  assert.deepEqual(await Promise.all(others.map(status)), [401, 401, 401]);
});

test("a reply is drawn from its Markdown, after its reasoning, and nothing in it is fetched or run", async (t) => {
  const page = await open(t, `${relay.url}/try`);
  await signIn(page);
  await page.getByLabel("Model").selectOption("sandbox-thinking");
  await say(
    page,
    "\n## A plan\n1. Use **one** key\n   - kept in `IndexedDB`\n2. Renew *often*\n\n```js\nawait client.token();\n```\n| a | b |\n|---|---|\n| 1 | 2 |",
  );
  await page.locator('[aria-busy="false"]').getByRole("heading", { name: "A plan" }).waitFor();
  await page.getByText("Reasoning").click();
  await page.getByText("so I will echo").waitFor();
  await inspect(page, "playground-markdown");

  const html = (text) =>
    page.evaluate(
      async (text) =>
        (await import("/assets/markdown.js"))
          .markdown(text)
          .map((it) => it.outerHTML)
          .join(""),
      text,
    );
  const link = (url, text) => `<a href="${url}" title="${url}" target="_blank" rel="noopener noreferrer">${text}</a>`;
  for (const [text, expected] of [
    [
      "**a *b* c** _d_ ~~e~~ `*f*` \\*g\\*",
      "<p><strong>a <em>b</em> c</strong> <em>d</em> <del>e</del> <code>*f*</code> *g*</p>",
    ],
    ["snake_case_name, 2 * 3 * 4, **open", "<p>snake_case_name, 2 * 3 * 4, **open</p>"],
    [
      "3. a\n   - b\n\n4. c\n\nd",
      '<ol start="3"><li><p>a</p><ul><li><p>b</p></li></ul></li><li><p>c</p></li></ol><p>d</p>',
    ],
    [
      "> a\n---\n```\n<b>\n# open",
      '<blockquote><p>a</p></blockquote><hr><pre class="wrapped"><code>&lt;b&gt;\n# open</code></pre>',
    ],
    [
      "a | b\n-|-\n1 | <i>",
      "<table><thead><tr><th>a</th><th>b</th></tr></thead><tbody><tr><td>1</td><td>&lt;i&gt;</td></tr></tbody></table>",
    ],
    [
      "![a](https://a.test/b_(c)) [b](javascript:alert(1))",
      `<p>${link("https://a.test/b_(c)", "a")} [b](javascript:alert(1))</p>`,
    ],
  ]) {
    assert.equal(await html(text), expected);
  }
  for (const mark of [">", "- ", "*a ", "[", "`"]) assert.ok((await html(mark.repeat(10_000))).length > 0);
});

test("the guide's Python backend takes a short token, and no other project's", async (t) => {
  const port = await freePort();
  const flask = ["-m", "flask", "--app", "examples/app/server.py", "run", "--port", port];
  const server = spawn(process.env.PYTHON ?? "python3", flask, {
    cwd: ROOT,
    env: { RELAY_URL: relay.url },
    stdio: "ignore",
  });
  t.after(() => server.kill());
  const ask = (token) =>
    fetch(`http://127.0.0.1:${port}/ask`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}` },
      body: "Why?",
    });
  assert.equal((await eventually("it listens", () => ask("none").catch(() => false))).status, 401);
  const [own, other] = [undefined, relay.cli("project", "create", "Other", "--require-api-key=false").id].map(
    (project) => createClient({ relay: relay.url, project }),
  );
  for (const client of [own, other]) await client.signIn({ provider: "openai-api", apiKey: "sk-good" });
  assert.deepEqual(
    [await (await ask(await own.token())).text(), (await ask(await other.token())).status],
    ["You said: Why?", 401],
  );
});

test("the integration guide's app is the one in examples/, and it works", async (t) => {
  const read = (path) => readFileSync(`${ROOT}/${path}`, "utf8");
  for (const file of ["index.html", "server.js", "server.py"])
    assert.ok(read("docs/apps/integration.md").includes(read(`examples/app/${file}`)), file);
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
