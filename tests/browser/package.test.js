// The npm package as a builder gets it: packed, and installed with the React example outside the repository.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT, lineFrom } from "../clients/harness.js";
import { button, inspect, setUp, signIn } from "./support.js";

const { relay, open } = await setUp();
const scratch = mkdtempSync(join(tmpdir(), "authai-package-"));
const [app, bare] = [join(scratch, "app"), join(scratch, "bare")];
const run = (cwd, program, ...words) => execFileSync(program, words, { cwd, encoding: "utf8" }).trim();

const tarball = join(scratch, run(scratch, "npm", "pack", "--silent", join(ROOT, "sdk")));
cpSync(join(ROOT, "examples/react"), app, { recursive: true, filter: (path) => !path.endsWith("node_modules") });
run(app, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", tarball, "@types/react@19.3.4");
const server = spawn(process.execPath, ["server.js"], {
  cwd: app,
  env: { RELAY_URL: relay.url, PORT: "0", MODEL: "sandbox-thinking" },
  stdio: ["ignore", "pipe", "inherit"],
});
after(() => (server.kill(), rmSync(scratch, { recursive: true })));
const url = (await lineFrom(server, /^Open/)).slice(5);

async function say(page, text) {
  const answers = page.getByText("The tool returned");
  const before = await answers.count();
  await page.getByLabel("Message").fill(text);
  await button(page, "Send").click();
  await answers.nth(before).waitFor();
}

test("it brings no other package, and loads with no browser and no peers", () => {
  run(scratch, "npm", "install", "--prefix", bare, "--offline", "--no-audit", "--no-fund", tarball);
  assert.deepEqual(
    readdirSync(join(bare, "node_modules")).filter((name) => !name.startsWith(".")),
    ["authai-relay"],
  );
  const load = `for (const entry of ["", "/element", "/server"]) console.log(Object.keys(await import("authai-relay" + entry)).length)`;
  assert.equal(run(bare, process.execPath, "--input-type=module", "-e", load), "7\n8\n2");
});

test("a consumer's types check", () => {
  cpSync(join(import.meta.dirname, "consumer.tsx"), join(app, "consumer.tsx"));
  for (const module of ["nodenext", "preserve"]) {
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      jsx: "react-jsx",
      target: "es2023",
      module,
    };
    writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["consumer.tsx"] }));
    execFileSync(join(ROOT, "node_modules/.bin/tsc"), { cwd: app, stdio: "inherit" });
  }
});

test("a user signs in, chats with reasoning and a tool, reloads, and signs out of two tabs", async (t) => {
  assert.match(await (await fetch(url)).text(), /<h1>Chat<\/h1>.*One moment/);
  const page = await open(t, "about:blank");
  const [complaints, sent] = [[], new Set()];
  page.on("console", (line) => ["error", "warning"].includes(line.type()) && complaints.push(line.text()));
  page.on("request", (request) => request.url() === `${url}/chat` && sent.add(request.headers().authorization));
  await page.goto(url);
  await signIn(page);
  for (const text of ["What time is it?", "And now?"]) await say(page, text);
  assert.equal(await page.locator("em", { hasText: "so I will echo" }).count(), 4);
  assert.equal(await page.locator("authai-sign-in").count(), 1);
  await inspect(page, "react");
  assert.ok(sent.size === 1 && [...sent][0].startsWith("Bearer authai_st_"));

  await page.reload();
  await say(page, "Still there?");
  const other = await page.context().newPage();
  await other.goto(url);
  await say(other, "And here?");
  await button(other, "Sign out").click();
  await page.getByText("Sign in to chat.").waitFor();
  await signIn(other);
  await say(page, "Back again");
  assert.deepEqual(complaints, []);
});

test("a token is replaced before it runs out, and after the backend has refused it", async (t) => {
  for (const [lies, expected] of [
    [false, [200, 200]],
    [true, [200, 401, 200]],
  ]) {
    const [page, statuses] = [await open(t, url), []];
    page.on("response", (reply) => reply.url() === `${url}/chat` && statuses.push(reply.status()));
    const shorten = async (route) => {
      const response = await route.fetch({ postData: { expiresInSeconds: 4 } });
      const made = await response.json();
      await route.fulfill({ response, json: { ...made, expiresAt: made.expiresAt + (lies ? 600_000 : 0) } });
    };
    await page.route("**/auth/token", shorten, { times: 1 });
    await signIn(page);
    await say(page, "First");
    await sleep(4000);
    await say(page, "Second");
    assert.deepEqual(statuses, expected);
  }
});

test("a copied JWT gets 401, and a session that is revoked asks for a new sign-in", async (t) => {
  const page = await open(t, url);
  await signIn(page);
  await say(page, "Hello");
  const headers = { authorization: `Bearer ${await page.locator("authai-sign-in").evaluate(({ jwt }) => jwt)}` };
  for (const target of [`${url}/chat`, `${relay.url}/auth/token`, `${relay.url}/v1/responses`]) {
    assert.equal((await fetch(target, { method: "POST", headers })).status, 401);
  }
  relay.cli("sessions", "revoke", "--all");
  await page.getByLabel("Message").fill("Anyone?");
  await button(page, "Send").click();
  await page.getByText("Your session has ended").waitFor();
  await page.getByText("Sign in to chat.").waitFor();
});
