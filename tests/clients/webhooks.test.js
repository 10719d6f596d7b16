// The Standard Webhooks library checks what the relay sends.
import assert from "node:assert/strict";
import { on, once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { Webhook } from "standardwebhooks";
import { signIn, startRelay } from "./harness.js";

test(
  "standardwebhooks verifies a sign-out, its retry, and both secrets of a rotation",
  { timeout: 90_000 },
  async (t) => {
    const [relay, server] = [await startRelay(), createServer().listen(0, "127.0.0.1")];
    t.after(() => (server.close().closeAllConnections(), relay.stop()));
    if (!server.listening) await once(server, "listening");
    const requests = on(server, "request");
    /** Answers the next delivery, and gives a function that verifies it. */
    async function next(status) {
      const [request, response] = (await requests.next()).value;
      const body = await text(request);
      response.writeHead(status).end();
      return (secret) => ({ id: request.headers["webhook-id"], ...new Webhook(secret).verify(body, request.headers) });
    }
    const url = `http://127.0.0.1:${server.address().port}/`;
    const { id, secret } = relay.cli(
      "webhook",
      "create",
      "--project",
      "default",
      "--url",
      url,
      "--event",
      "session.revoke",
    );
    const headers = { authorization: `Bearer ${await signIn(relay.url, "sandbox")}` };
    const { user } = await (await fetch(`${relay.url}/auth/whoami`, { headers })).json();
    await fetch(`${relay.url}/auth/revoke`, { method: "POST", headers });

    const [first, retry] = [(await next(500))(secret), (await next(204))(secret)];
    assert.deepEqual(
      [first.type, first.data.actorId, Date.parse(first.timestamp)],
      ["session.revoke", user.id, first.data.time],
    );
    assert.deepEqual(retry, first);

    const second = relay.cli("webhook", "rotate", id).secret;
    relay.cli("webhook", "resend", id, relay.cli("webhook", "deliveries", id).at(-1).id);
    assert.deepEqual([secret, second].map(await next(200)), [first, first]);

    const third = relay.cli("webhook", "rotate", id, "--overlap", "0").secret;
    relay.cli("webhook", "test", id);
    const verify = await next(200);
    assert.equal(verify(third).type, "webhook.test");
    for (const old of [secret, second]) assert.throws(() => verify(old), /No matching signature/);
  },
);
