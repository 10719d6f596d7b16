// Bound sessions, with proofs that other people's libraries make.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as dpop from "dpop";
import * as oauth from "oauth4webapi";
import OpenAI from "openai";
import { SANDBOX } from "./common.js";

const { origin } = SANDBOX;

async function signIn(key, id) {
  const url = `${origin}/auth/key`;
  const body = JSON.stringify({ provider: "openai-api", apiKey: "sk-good", device: { id } });
  return fetch(url, { method: "POST", headers: { dpop: await dpop.generateProof(key, url, "POST") }, body });
}

test("dpop binds a session, and oauth4webapi uses it", async () => {
  const key = await dpop.generateKeyPair("ES256");
  const { jwt } = await (await signIn(key, "dpop")).json();
  const { cnf } = JSON.parse(Buffer.from(jwt.split(".")[1], "base64url"));
  assert.equal(cnf.jkt, await dpop.calculateThumbprint(key.publicKey));

  const call = (method, path, by = key) => {
    const options = { DPoP: oauth.DPoP({}, by), [oauth.allowInsecureRequests]: true };
    return oauth.protectedResourceRequest(jwt, method, new URL(origin + path), undefined, undefined, options);
  };
  assert.equal((await (await call("GET", "/auth/whoami?a=1")).json()).user.provider, "openai-api");
  await assert.rejects(call("GET", "/auth/whoami", await dpop.generateKeyPair("ES256")), { status: 401 });
  const { token } = await (await call("POST", "/auth/token")).json();
  const client = new OpenAI({ baseURL: `${origin}/v1`, apiKey: token });
  assert.equal((await client.responses.create({ model: "gpt-5.5", input: "hi" })).output_text, "You said: hi");

  const url = `${origin}/auth/sessions`;
  const headers = { authorization: `DPoP ${jwt}`, dpop: await dpop.generateProof(key, url, "GET", undefined, jwt) };
  assert.deepEqual([(await fetch(url, { headers })).status, (await fetch(url, { headers })).status], [200, 401]);
  assert.equal((await call("POST", "/auth/revoke")).status, 204);
  await assert.rejects(client.models.list(), { status: 401 });
});

test("a key of another kind is refused, and gets no plain session instead", async () => {
  for (const algorithm of ["RS256", "Ed25519"]) {
    assert.equal((await signIn(await dpop.generateKeyPair(algorithm), algorithm)).status, 401);
  }
});
