// deploy/nginx.conf in a real nginx, changed only in its ports and paths.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { request } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT, freePort, signIn, startRelay } from "../clients/harness.js";

async function startNginx(t, folder, ...urls) {
  const port = await freePort();
  const make =
    "req -x509 -newkey rsa:2048 -nodes -subj /CN=relay -addext subjectAltName=IP:127.0.0.1 -out fullchain.pem -keyout privkey.pem";
  execFileSync("openssl", make.split(" "), { cwd: folder, stdio: "pipe" });
  const site = readFileSync(join(ROOT, "deploy/nginx.conf"), "utf8")
    .replace(/server 127.0.0.1:3000(.*)/, urls.map((url) => `server ${new URL(url).host}$1`).join(""))
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll(/\/etc\/ssl\/relay.example|\/var\/log\/nginx/g, folder);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder};`);
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; pid pid; error_log main.log; events {} http { ${temporary.join("")} ${site} }`,
  );
  const nginx = spawn("nginx", ["-p", folder, "-c", "nginx.conf"], { stdio: "inherit" });
  t.after(() => nginx.kill());

  const ca = readFileSync(join(folder, "fullchain.pem"));
  const send = async (path, options, body) =>
    (await once(request({ host: "127.0.0.1", port, path, ca, ...options }).end(body), "response"))[0];
  for (
    let tries = 0;
    tries < 100 &&
    !(await send("/healthz").then(
      (reply) => reply.resume(),
      () => false,
    ));
    tries++
  )
    await sleep(100);
  return send;
}

test("nginx streams, takes a large body, and logs no credential even when the relay is down", async (t) => {
  const [relay, folder] = [await startRelay(), mkdtempSync(join(tmpdir(), "authai-nginx-"))];
  t.after(relay.stop);
  const [send, jwt] = await Promise.all([startNginx(t, folder, relay.url), signIn(relay.url, "sandbox")]);

  // This reply takes minutes to finish, so its first words can only have been streamed.
  const chat = {
    model: "sandbox-slow",
    stream: true,
    user: "x".repeat(3e6),
    messages: [{ role: "user", content: "a ".repeat(2000) }],
  };
  const reply = await send(
    "/v1/chat/completions",
    { method: "POST", headers: { authorization: `Bearer ${jwt}` } },
    JSON.stringify(chat),
  );
  const [first] = await once(reply, "data");
  assert.ok(reply.statusCode === 200 && first.includes("This ") && first.length < 2000, `${first}`);
  reply.destroy();

  const poll = async () => (await send("/auth/poll/the-session-id?code=the-code")).resume().statusCode;
  assert.equal(await poll(), 404);
  await relay.stop();
  assert.equal(await poll(), 502);
  await sleep(200);
  const logs = ["authai-relay.log", "main.log"].map((name) => readFileSync(join(folder, name), "utf8")).join("");
  assert.match(logs, /"\/auth\/poll\/-" 502/);
  for (const secret of ["the-session-id", "the-code", jwt.slice(-20)]) assert.ok(!logs.includes(secret), secret);
  rmSync(folder, { recursive: true });
});

test("no request fails while replicas restart one after the other", async (t) => {
  const [ports, folder] = [[await freePort(), await freePort()], mkdtempSync(join(tmpdir(), "authai-nginx-"))];
  const replicas = ports.map((port) => createServer((_, response) => response.end()).listen(port, "127.0.0.1"));
  t.after(() => replicas.forEach((replica) => replica.close()));
  const send = await startNginx(t, folder, ...ports.map((port) => `http://127.0.0.1:${port}`));
  for (const [n, replica] of replicas.entries()) {
    await once(replica.close(), "close");
    for (let calls = 0; calls < 6; calls++) assert.equal((await send("/healthz")).resume().statusCode, 200);
    await once(replica.listen(ports[n], "127.0.0.1"), "listening");
  }
  rmSync(folder, { recursive: true });
});
