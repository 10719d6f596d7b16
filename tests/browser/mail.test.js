// Invitations and resets by mail, through aiosmtpd.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import { eventually } from "../clients/harness.js";
import { CLIENT, caller, logIn, startProvider } from "./identity.js";
import { MARKUP, button, inspect, setUp } from "./support.js";

const folder = mkdtempSync(join(tmpdir(), "authai-mail-"));
const [certificate, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost";
const files = ["-addext", "basicConstraints=CA:FALSE", "-out", certificate, "-keyout", key];
execFileSync("openssl", [...request.split(" "), ...files], { stdio: "ignore" });
const script = join(import.meta.dirname, "mail_server.py");
const server = spawn(process.env.PYTHON ?? "python3", [script, certificate, key], {
  stdio: ["ignore", "pipe", "ignore"],
});
after(() => (server.kill(), rmSync(folder, { recursive: true })));
const inbox = [];
createInterface({ input: server.stdout }).on("line", (line) => inbox.push(JSON.parse(line)));
const ports = await eventually("aiosmtpd starts; does PYTHON have it?", () => inbox.shift());

const login = "relay:p%40ss%2Fword@localhost";
const provider = await startProvider();
const { relay, open } = await setUp(() => ({
  AUTH_AI_SMTP_URL: `smtp://${login}:${ports.starttls}?tls=required`,
  AUTH_AI_SMTP_FROM: "The relay <relay@example.com>",
  AUTH_AI_GITHUB_LOGIN_URL: provider.issuer,
  AUTH_AI_GITHUB_LOGIN_CLIENT_ID: CLIENT.id,
  AUTH_AI_GITHUB_LOGIN_CLIENT_SECRET: CLIENT.secret,
  SSL_CERT_FILE: certificate,
}));

const password = "a long enough password";
const anyone = caller(relay);
const mailsTo = (address) => inbox.filter(({ to }) => to.includes(address));
const mailTo = (address, number = 0) => eventually(`${address} has mail`, () => mailsTo(address)[number]);
const tokenIn = ({ text }) => text.match(/#invite=(\S+)/)[1];
const linkIn = (mail) => `${relay.url}/console#invite=${tokenIn(mail)}`;
const post = (path, body) => fetch(`${relay.url}/api/auth/${path}`, { method: "POST", body: JSON.stringify(body) });
const printed = (email, ...flags) => relay.cli("operator", "invite", email, "--print-link", ...flags).token;

async function accept(token) {
  const { accessToken } = await (await post("accept", { token, password })).json();
  return caller(relay, { authorization: `Bearer ${accessToken}` });
}

test("an invitation goes to the address and not to the inviter, and accepting it verifies the address", async (t) => {
  const { id } = relay.cli("project", "create", `Café ${MARKUP}`);
  const page = await open(
    t,
    `${relay.url}/console#invite=${printed("admin@example.com", "--project", id, "--role", "admin")}`,
  );
  await page.getByLabel("Password").fill(password);
  await button(page, "Accept").click();
  await page.getByRole("link", { name: "Members" }).click();
  await button(page, "Invite").click();
  await page.getByLabel("Email").fill("cto@example.com");
  const [reply] = await Promise.all([page.waitForResponse(/members$/), button(page, "Send").click()]);
  assert.doesNotMatch(await reply.text(), /op_invite/);
  await page.getByText("The link is on its way to cto@example.com").waitFor();

  const mail = await mailTo("cto@example.com");
  assert.deepEqual(
    [mail.headers.from, mail.headers["content-type"]],
    ["The relay <relay@example.com>", 'text/plain; charset="utf-8"'],
  );
  assert.ok(mail.headers.date && mail.headers["message-id"].endsWith("@example.com>"));
  assert.ok(mail.text.startsWith(`admin@example.com has invited you to the project "Café ${MARKUP}"`), mail.text);
  assert.ok(mail.text.includes(linkIn(mail)));
  const me = await (await accept(tokenIn(mail)))("GET", "/auth/me");
  assert.deepEqual([me.verified, me.invitedBy, mailsTo("admin@example.com")], [true, "admin@example.com", []]);
});

test("a forgotten password is reset from the login page, which says the same for any address", async (t) => {
  const earlier = await accept(printed("forgets@example.com"));
  const page = await open(t, `${relay.url}/console`);
  await page.getByRole("link", { name: "Forgot your password?" }).waitFor();
  await inspect(page, "console-login-with-mail");
  await page.getByRole("link", { name: "Forgot your password?" }).click();
  await page.getByRole("heading", { name: "Reset your password" }).waitFor();
  await page.getByLabel("Email").fill(" Forgets@example.com");
  await button(page, "Mail me a link").click();
  await page.getByRole("status").getByText("a link is on its way").waitFor();
  await inspect(page, "console-forgot");
  const first = await mailTo("forgets@example.com");
  for (const email of ["unknown@example.com", ...Array(5).fill("forgets@example.com")]) {
    assert.deepEqual(await anyone("POST", "/auth/forgot", { email }), { success: true, status: 200 });
  }
  const third = await mailTo("forgets@example.com", 2);
  assert.equal((await earlier("GET", "/auth/me")).status, 200);

  await page.goto(linkIn(first));
  await page.getByLabel("Password").fill("another long password");
  await button(page, "Set password").click();
  await page.getByRole("link", { name: "My account" }).waitFor();
  assert.equal((await earlier("GET", "/auth/me")).status, 401);
  assert.equal((await post("accept", { token: tokenIn(third), password })).status, 400);
  assert.deepEqual([mailsTo("forgets@example.com").length, mailsTo("unknown@example.com").length], [3, 0]);
});

test("no reset is mailed for an account that is disabled, or that has only single sign-on", async (t) => {
  for (const email of ["disabled@example.com", "last@example.com"]) await accept(printed(email));
  relay.cli("operator", "disable", "disabled@example.com");
  printed("octo@example.com", "--superadmin");
  const octo = { user: { id: 1, login: "octo" }, emails: [{ email: "octo@example.com", verified: true }] };
  assert.equal((await (await logIn(relay, provider, octo, "github"))("GET", "/auth/me")).hasPassword, false);
  const page = await open(t, `${relay.url}/console`);
  await button(page, "Use GitHub").click();
  await page.getByRole("link", { name: "Relay's log" }).waitFor();

  for (const name of ["disabled", "octo", "last"]) await post("forgot", { email: `${name}@example.com` });
  await mailTo("last@example.com");
  assert.deepEqual([...mailsTo("disabled@example.com"), ...mailsTo("octo@example.com")], []);
});

test("mail that is refused leaves no invitation, and says so", async () => {
  const admin = await accept(printed("sender@example.com", "--project", "default", "--role", "admin"));
  const invite = (email) => admin("POST", "/projects/default/members", { email, role: "viewer" });
  assert.equal((await invite("nobody@example.com")).status, 502);
  for (const bad of ["a..b@example.com", "a@example.com\r\nBcc: b@example.com"])
    assert.equal((await invite(bad)).status, 400);
  assert.deepEqual((await admin("GET", "/projects/default/invitations")).data, []);
  assert.match(relay.run(["operator", "invite", "nobody@example.com"]).stderr, /No such mailbox.*--print-link/);
});

test("the command line mails its links over each kind of connection, and never in the clear by accident", async () => {
  await accept(printed("reset@example.com"));
  const run = (url, words, more) => relay.run(words, { AUTH_AI_SMTP_URL: url, ...more });
  for (const [number, url] of [`smtps://${login}:${ports.tls}`, `smtp://127.0.0.1:${ports.plain}`].entries()) {
    assert.match(run(url, ["check"]).stdout, /mail +answers/);
    assert.match(run(url, ["operator", "reset", "reset@example.com"]).stdout, /^Mailed a link to reset@example.com/);
    assert.match((await mailTo("reset@example.com", number)).headers.subject, /^Reset your/);
  }
  for (const [url, more] of [
    [`smtp://localhost:${ports.plain}?tls=required`],
    [`smtp://relay:wrong-one@localhost:${ports.starttls}?tls=required`],
    [`smtps://${login}:${ports.tls}`, { SSL_CERT_FILE: "/etc/ssl/certs/ca-certificates.crt" }],
  ]) {
    const { status, stderr } = run(url, ["check"], more);
    assert.deepEqual(
      [status, /cannot use the server of AUTH_AI_SMTP_URL/.test(stderr), /wrong-one|p.?ss.word/.test(stderr)],
      [1, true, false],
      stderr,
    );
  }
});
