// Keys that are tied to a client certificate, with certificates from OpenSSL and calls by curl.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { freePort, signIn, startRelay } from "./harness.js";

const cwd = mkdtempSync(join(tmpdir(), "authai-mtls-"));
const openssl = (words) => execFileSync("openssl", words.split(" "), { cwd, encoding: "utf8", stdio: "pipe" });
for (const [name, kind] of [
  ["relay", "rsa:2048"],
  ["agent", "rsa:2048"],
  ["other", "ed25519"],
]) {
  openssl(
    `req -x509 -newkey ${kind} -nodes -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1 -out ${name}.pem -keyout ${name}.key`,
  );
}
const address = `127.0.0.1:${await freePort()}`;
const relay = await startRelay(() => ({
  AUTH_AI_MTLS_ADDR: address,
  AUTH_AI_MTLS_CERT: join(cwd, "relay.pem"),
  AUTH_AI_MTLS_KEY: join(cwd, "relay.key"),
}));
after(() => relay.stop().then(() => rmSync(cwd, { recursive: true })));

test("such a key works only on that listener, with that certificate, and after a rotation too", async () => {
  const create = ["key", "create", "--project", "default", "--name", "Agent", "--scope", "relay,usage:read"];
  const tied = relay.cli(...create, "--certificate", openssl("x509 -in agent.pem -noout -fingerprint -sha256"));
  const jwt = await signIn(relay.url, "openai-api");
  const status = (key, url, ...flags) => {
    const headers = ["-H", `x-api-key: ${key}`, "-H", `authorization: Bearer ${jwt}`];
    const words = [
      "-s",
      "--noproxy",
      "*",
      "-o",
      "/dev/null",
      "-w",
      "%{http_code}",
      "--cacert",
      "relay.pem",
      ...headers,
      ...flags,
      url,
    ];
    return Number(spawnSync("curl", words, { cwd, encoding: "utf8" }).stdout);
  };
  const as = (name) => ["--cert", `${name}.pem`, "--key", `${name}.key`];
  for (const { key } of [tied, relay.cli("key", "rotate", tied.id)]) {
    for (const path of ["/v1/models", "/api/projects/default/usage"]) {
      const url = `https://${address}${path}`;
      const good = [
        status(key, url, ...as("agent")),
        status(key, url, ...as("agent"), "--tls-max", "1.2", "--http1.1"),
      ];
      assert.deepEqual(
        [...good, status(key, url, ...as("other")), status(key, relay.url + path), status(key, url)],
        [200, 200, 401, 401, 0],
      );
    }
  }
  assert.equal(status(relay.cli(...create).key, `https://${address}/v1/models`, ...as("other")), 200);
  assert.match(
    relay.run([...create, "--certificate", openssl("x509 -in agent.pem -noout -fingerprint -sha1")]).stderr,
    /64 hex digits/,
  );
});
