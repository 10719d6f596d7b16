// An identity provider that answers as a test tells it to, as OpenID Connect and as GitHub. It approves at once.
import { createHash, generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";

export const CLIENT = { id: "relay-client", secret: "a secret" };
const encode = (json) => Buffer.from(JSON.stringify(json)).toString("base64url");
const newKey = () => ({ kid: randomUUID(), ...generateKeyPairSync("rsa", { modulusLength: 2048 }) });

/** `path` is what follows the host in its issuer. Set `next` before each login. */
export async function startProvider(path = "") {
  const [codes, base] = [new Map(), path.replace(/\/$/, "")];
  const provider = {
    key: newKey(),
    /** `{ id, userinfo }`, `{ user, emails }` for GitHub, or `{ refusal }` or `{ tokenError }`. */
    next: {},
    asked: [],
    sign(claims, key = provider.key) {
      const now = Math.floor(Date.now() / 1000);
      const whole = { iss: provider.issuer, iat: now, exp: now + 3600, ...claims };
      const signed = `${encode({ alg: "RS256", kid: key.kid })}.${encode(whole)}`;
      return `${signed}.${sign("sha256", Buffer.from(signed), key.privateKey).toString("base64url")}`;
    },
    newKey,
  };

  function answer({ pathname, searchParams }, form, { authorization }) {
    const { id, userinfo, user, emails, refusal, tokenError } = provider.next;
    const last = pathname.split("/").at(-1);
    if (pathname === `${base}/.well-known/openid-configuration`) {
      const endpoints = ["authorization", "token", "userinfo"].map((name) => [`${name}_endpoint`, `${origin}/${name}`]);
      return [200, { issuer: provider.issuer, jwks_uri: `${origin}/keys`, ...Object.fromEntries(endpoints) }];
    }
    if (last === "keys") {
      return [
        200,
        { keys: [{ ...provider.key.publicKey.export({ format: "jwk" }), kid: provider.key.kid, use: "sig" }] },
      ];
    }
    if (pathname === "/authorization" || pathname === "/login/oauth/authorize") {
      const code = randomUUID();
      codes.set(code, searchParams);
      const back = new URLSearchParams({ ...(refusal ?? { code }), state: searchParams.get("state") });
      return [302, {}, { location: `${searchParams.get("redirect_uri")}?${back}` }];
    }
    if (pathname === "/token" || pathname === "/login/oauth/access_token") {
      const asked = codes.get(form.get("code"));
      codes.delete(form.get("code"));
      const basic = `Basic ${btoa(`${CLIENT.id}:${CLIENT.secret.replace(" ", "+")}`)}`;
      const isGood =
        (user ? form.get("client_secret") === CLIENT.secret : authorization === basic) &&
        asked?.get("redirect_uri") === form.get("redirect_uri") &&
        asked.get("code_challenge") === createHash("sha256").update(form.get("code_verifier")).digest("base64url");
      if (!isGood || tokenError) return [user ? 200 : 400, tokenError ?? { error: "invalid_grant" }];
      const idToken = id && provider.sign({ aud: CLIENT.id, nonce: asked.get("nonce"), ...id });
      return [200, { token_type: "Bearer", access_token: "opaque", id_token: idToken }];
    }
    const found = { "/userinfo": userinfo, "/api/v3/user": user, "/api/v3/user/emails": emails }[pathname];
    return found && authorization === "Bearer opaque" ? [200, found] : [401, { error: "invalid_token" }];
  }

  const server = createServer(async (request, reply) => {
    const url = new URL(request.url, "http://provider");
    provider.asked.push(url);
    const form = new URLSearchParams(String(Buffer.concat(await request.toArray())));
    const [status, body, headers] = answer(url, form, request.headers);
    reply.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
  }).unref();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(provider, { issuer: `${origin}${path}` });
}

/** Calls the admin API with these headers. A reply is its JSON, with its `status`. */
export const caller = (relay, headers) => async (method, path, body) => {
  const options = { method, headers: { "x-console": "1", ...headers }, body: JSON.stringify(body) };
  const reply = await fetch(`${relay.url}/api${path}`, options);
  return { ...(await reply.json()), status: reply.status };
};

/** Follows the redirects as a browser would. Gives the error's code, or else a caller with the new cookie. */
export async function logIn(relay, provider, next, route = "sso") {
  provider.next = next;
  const go = (url, cookie = "") => fetch(url, { redirect: "manual", headers: { cookie } });
  const cookieOf = (reply) => reply.headers.getSetCookie()[0].split(";")[0];
  const start = await go(`${relay.url}/api/auth/${route}`);
  const back = await go(start.headers.get("location"));
  const end = await go(back.headers.get("location"), cookieOf(start));
  return end.headers.get("location").split("#error=")[1] ?? caller(relay, { cookie: cookieOf(end) });
}
