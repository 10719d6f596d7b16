// The npm package with no browser: its client in Node, and its helper for backends.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { EdgeVM } from "@edge-runtime/vm";
import { createClient } from "authai-relay";
import { authenticate } from "authai-relay/server";
import { build } from "esbuild";
import OpenAI from "openai";
import { ROOT, freePort, startRelay } from "./harness.js";

const relay = await startRelay();
after(relay.stop);
const bearing = (token) => new Request("http://app.test/", { headers: { authorization: `Bearer ${token}` } });

async function signedIn(project) {
  const client = createClient({ relay: relay.url, project });
  await client.signIn({ provider: "openai-api", apiKey: "sk-good" });
  return client;
}

test("it gives the user and a client's options, and takes only its own project's users", async () => {
  const { id: project } = relay.cli("project", "create", "Own", "--require-bound-sessions");
  const { key: apiKey } = relay.cli("key", "create", "--project", project, "--name", "Backend");
  const [own, other] = [await signedIn(project), await signedIn()];
  const options = { relay: `${relay.url}/`, project, apiKey };
  const { user, clientOptions } = await authenticate(
    { headers: { authorization: `bearer ${await own.token()}` } },
    options,
  );
  assert.equal(user.provider, "openai-api");
  assert.equal(
    (await new OpenAI(clientOptions).responses.create({ model: "default", input: "hi" })).output_text,
    "You said: hi",
  );

  const signIn = { reason: "signIn", status: 401 };
  for (const bad of [own.jwt, await other.token(), apiKey, "", "a b", "é"]) {
    await assert.rejects(authenticate(bearing(bad), options), signIn);
  }
  await assert.rejects(authenticate(bearing(await other.token()), { ...options, apiKey: undefined }), signIn);
  relay.cli("blocks", "add", "--user", user.id);
  await assert.rejects(authenticate(bearing(await own.token()), options), { reason: "forbidden", message: /blocked/ });
});

test("an outage, a limit or a proxy's page means later, and never sign in again", async () => {
  const request = bearing(await (await signedIn()).token());
  const later = { reason: "later", status: 503 };
  await assert.rejects(authenticate(request, { relay: `http://127.0.0.1:${await freePort()}` }), later);
  for (const status of [200, 302, 401, 403, 404, 502]) {
    const fetch = async () => new Response("<html>A proxy</html>", { status });
    await assert.rejects(authenticate(request, { relay: relay.url, fetch }), later);
  }
  const { id: project } = relay.cli("project", "create", "Tight", "--rate-limit", "1", "--require-api-key=false");
  const limited = [bearing(await (await signedIn(project)).token()), { relay: relay.url, project }];
  await authenticate(...limited);
  const answer = (await authenticate(...limited).catch((error) => error)).toResponse();
  assert.ok(answer.status === 503 && Number(answer.headers.get("retry-after")) > 0);
});

test("it runs on an edge runtime", async () => {
  const options = { entryPoints: [`${ROOT}/sdk/server.js`], bundle: true, globalName: "sdk", write: false };
  const edge = new EdgeVM({ initialCode: (await build(options)).outputFiles[0].text });
  const request = `new Request("http://app.test/", { headers: { authorization: "Bearer ${await (await signedIn()).token()}" } })`;
  assert.equal(
    (await edge.evaluate(`sdk.authenticate(${request}, { relay: "${relay.url}" })`)).user.provider,
    "openai-api",
  );
});

test("callers who ask at once share one token, and one with other options is another", async () => {
  const client = await signedIn();
  const tokens = await Promise.all([client.token(), client.token(), client.token({ models: ["none"] })]);
  assert.deepEqual([new Set(tokens).size, await client.token()], [2, tokens[0]]);
  await assert.rejects(client.token({ expiresInSeconds: 0 }), { reason: "refused", message: /expiresInSeconds/ });
  await client.signOut();
  await assert.rejects(client.token(), { reason: "expired" });
});
