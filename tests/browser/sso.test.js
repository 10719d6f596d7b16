// Single sign-on, against oidc-provider-mock.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../clients/harness.js";
import { button, setUp } from "./support.js";

const port = await freePort();
const flags = ["-m", "oidc_provider_mock", "--port", port, "--require-nonce", "true"];
const provider = spawn(process.env.PYTHON ?? "python3", flags, { stdio: "ignore" });
after(() => provider.kill());
for (let tries = 0; !(await fetch(`http://127.0.0.1:${port}`).catch(() => false)); tries++) {
  assert.ok(tries < 200 && provider.exitCode === null, "oidc-provider-mock did not start; does PYTHON have it?");
  await sleep(200);
}

// The mock ignores PKCE, so this stands in front of it and checks the verifier (RFC 7636, 4.6).
const challenges = new Set();
const front = createServer(async (asked, reply) => {
  const [{ method, url: path, headers }, body] = [asked, Buffer.concat(await asked.toArray())];
  const { pathname, searchParams } = new URL(path, "http://front");
  if (method === "POST" && pathname.endsWith("/authorize")) challenges.add(searchParams.get("code_challenge"));
  const verifier = new URLSearchParams(String(body)).get("code_verifier") ?? "";
  if (pathname.endsWith("/token") && !challenges.delete(createHash("sha256").update(verifier).digest("base64url"))) {
    return reply.writeHead(400).end('{"error":"invalid_grant"}');
  }
  const onward = { host: "127.0.0.1", port, method, path, headers };
  request(onward, (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers))).end(body);
}).unref();
await once(front.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${front.address().port}`;

const { relay, open } = await setUp(() => ({
  AUTH_AI_OIDC_ISSUER: issuer,
  AUTH_AI_OIDC_CLIENT_ID: "relay",
  AUTH_AI_OIDC_CLIENT_SECRET: "a secret",
}));

const invite = (email) => relay.cli("operator", "invite", email, "--project", "default", "--role", "admin");
const post = (path, body, token) =>
  fetch(`${relay.url}/api${path}`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}` },
    body: JSON.stringify(body),
  });

/** Logs in at the provider with these claims. `tamper` may change the query that is sent there. */
async function logIn(t, sub, claims, tamper = () => {}, route = "") {
  const headers = { "content-type": "application/json" };
  const body = JSON.stringify({ email_verified: true, ...claims });
  assert.ok((await fetch(`${issuer}/users/${sub}`, { method: "PUT", headers, body })).ok);
  const page = await open(t, `${relay.url}/console${route}`);
  await button(page, "Use single sign-on").click();
  await page.waitForURL(`${issuer}/**`);
  const url = new URL(page.url());
  assert.equal(url.searchParams.get("code_challenge_method"), "S256");
  tamper(url.searchParams);
  await page.goto(url.href);
  await page.locator("input[name=sub]").first().fill(sub);
  await page.keyboard.press("Enter");
  await page.waitForURL((at) => at.href.startsWith(`${relay.url}/console`));
  return page;
}

async function assertRefused(page, why) {
  await page.getByRole("alert").getByText(why).waitFor();
  assert.equal(await page.evaluate(async () => (await fetch("/api/auth/me")).status), 401);
}

test("a verified address that was invited gets its role, and comes back with no invitation", async (t) => {
  invite("one@example.com");
  for (let visits = 0; visits < 2; visits++) {
    const page = await logIn(t, "one", { email: "One@example.com", name: "From the provider" });
    await page.getByRole("link", { name: "Audit log" }).waitFor();
    await page.getByText("From the provider").waitFor();
  }
  await assertRefused(await logIn(t, "successor", { email: "one@example.com" }), "another single sign-on account");
});

test("an address that is not invited or not verified is refused", async (t) => {
  await assertRefused(await logIn(t, "two", { email: "two@example.com" }), "has not been invited");
  invite("two@example.com");
  await assertRefused(await logIn(t, "two", { email: "two@example.com", email_verified: false }), "has not verified");
});

test("an answer with another state, nonce or PKCE challenge is refused", async (t) => {
  const claims = { email: "three@example.com" };
  invite(claims.email);
  await assertRefused(await logIn(t, "three", claims, (query) => query.set("state", "another")), "was not finished");
  await assertRefused(await logIn(t, "three", claims, (query) => query.set("nonce", "another")), "sign-on failed");
  const challenge = (query) => query.set("code_challenge", "a".repeat(43));
  await assertRefused(await logIn(t, "three", claims, challenge), "sign-on failed");
});

test("an admin who accepted an invitation in another's name loses the account when its owner comes", async (t) => {
  const [email, password] = ["four@example.com", "the admin's own choice"];
  const admin = await (await post("/auth/accept", { token: invite("admin@example.com").token, password })).json();
  const { token } = await (
    await post("/projects/default/members", { email, role: "viewer" }, admin.accessToken)
  ).json();
  const { refreshToken } = await (await post("/auth/accept", { token, password })).json();
  assert.equal((await post("/auth/login", { email, password })).status, 200);

  await (await logIn(t, "four", { email })).getByRole("link", { name: "Members" }).waitFor();
  assert.equal((await post("/auth/login", { email, password })).status, 401);
  assert.equal((await post("/auth/refresh", { refreshToken })).status, 401);
});

test("a link to a page leads there after single sign-on", async (t) => {
  invite("five@example.com");
  const page = await logIn(t, "five", { email: "five@example.com" }, undefined, "#/default/members");
  await page.getByRole("heading", { name: "Members", exact: true }).waitFor();
});
