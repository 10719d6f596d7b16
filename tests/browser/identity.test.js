// Single sign-on with the tokens that each vendor's documentation describes. No real provider is reached.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, startRelay } from "../clients/harness.js";
import { CLIENT, caller, logIn, startProvider } from "./identity.js";

const [email, password] = ["dana@example.com", "a long enough password"];
const now = () => Math.floor(Date.now() / 1000);
const TENANT = "9122040d-6c67-4c5b-b112-36a304b66dad";
const entra = { ver: "2.0", sub: "AAAAAIkzqFVrSaSa", oid: TENANT, tid: TENANT, nbf: now(), uti: "x", email };
const okta = { ver: 1, sub: "00uid4BxXw6I6TV4m0g3", amr: ["pwd"], idp: "00o1", jti: "ID.4e", at_hash: "x", email };

/** The issuer's path, the ID token's claims, userinfo's, and the claim that has the value `staff`. */
const VENDORS = {
  Google: [
    "",
    { sub: "1076915035", azp: CLIENT.id, hd: "staff", email, email_verified: true, at_hash: "x" },
    null,
    "hd",
  ],
  Okta: [
    "/oauth2/default",
    okta,
    { sub: okta.sub, email, email_verified: true, groups: ["Everyone", "staff"] },
    "groups",
  ],
  Entra: [`/${TENANT}/v2.0`, { ...entra, xms_edov: true, roles: ["staff"] }, { sub: entra.sub, email }, "roles"],
  Auth0: ["/", { sub: "auth0|64f1", sid: "s", org_id: "staff", email, email_verified: true }, null, "org_id"],
  "Auth0, with a namespaced claim": [
    "/",
    { sub: "auth0|64f1", "https://app.example/roles": ["staff"], email, email_verified: true },
    null,
    "https://app.example/roles",
  ],
  Keycloak: [
    "/realms/acme",
    { sub: TENANT, typ: "ID", azp: CLIENT.id, sid: "s", acr: "1", email, email_verified: true },
    { sub: TENANT, email, email_verified: true, realm_access: { roles: ["offline_access", "staff"] } },
    "realm_access.roles",
  ],
};

async function start(t, settings = {}, path = "") {
  const provider = await startProvider(path);
  const own = { OIDC_ISSUER: provider.issuer, OIDC_CLIENT_ID: CLIENT.id, OIDC_CLIENT_SECRET: CLIENT.secret };
  const github = { GITHUB_LOGIN_URL: provider.issuer, GITHUB_LOGIN_CLIENT_ID: CLIENT.id };
  const all = Object.entries({
    ...own,
    ...github,
    GITHUB_LOGIN_CLIENT_SECRET: CLIENT.secret,
    LOG: "warn",
    ...settings,
  });
  const relay = await startRelay(() => Object.fromEntries(all.map(([name, value]) => [`AUTH_AI_${name}`, value])));
  t.after(relay.stop);
  const invite = (address, role = "viewer") =>
    relay.cli("operator", "invite", address, "--project", "default", "--role", role);
  return { provider, relay, invite, as: (next, route) => logIn(relay, provider, next, route) };
}

const person = (claims) => ({ id: { sub: "dana", email, email_verified: true, ...claims } });
const roleOf = async (call) => (await call("GET", "/projects")).data.find(({ id }) => id === "default")?.role;
const post = (relay, path, body) =>
  fetch(`${relay.url}/api/auth/${path}`, { method: "POST", body: JSON.stringify(body) });
const logged = (relay, text) => eventually(`the log has ${text}`, () => relay.log.some((line) => line.includes(text)));

for (const [vendor, [path, id, userinfo, claim]] of Object.entries(VENDORS)) {
  test(`${vendor}'s tokens log in, and give a role`, async (t) => {
    const { as } = await start(t, { OIDC_ROLES_CLAIM: claim, OIDC_ROLES: "staff=default:admin" }, path);
    const call = await as({ id, userinfo });
    assert.equal(await roleOf(call), "admin");
    const me = await call("GET", "/auth/me");
    assert.deepEqual([me.email, me.verified, me.superadmin], [email, true, false]);
  });
}

test("an address that the provider does not vouch for passes only if the issuer is trusted and does not deny it", async (t) => {
  const silent = { id: entra, userinfo: { sub: entra.sub, email } };
  for (const trust of ["false", "true"]) {
    const { as, invite } = await start(t, { OIDC_TRUST_EMAILS: trust });
    invite(email);
    for (const denial of [{ xms_edov: false }, { email_verified: "false" }]) {
      assert.equal(await as({ id: { ...entra, ...denial } }), "sso_unverified");
    }
    assert.equal(await as({ id: entra, userinfo: { sub: "another", email, email_verified: true } }), "sso_failed");
    const other = { sub: entra.sub, email: "other@example.com", email_verified: true };
    assert.equal(await as({ id: entra, userinfo: other }), "sso_not_invited");
    const result = await as(silent);
    assert.equal(trust === "true" ? await roleOf(result) : result, trust === "true" ? "viewer" : "sso_unverified");
  }
});

test("the provider's own error is in the log", async (t) => {
  const { as, relay } = await start(t);
  const refusal = { error: "access_denied", error_description: "User is not assigned\nto the client application." };
  assert.equal(await as({ refusal }), "sso_refused");
  await logged(relay, "access_denied: User is not assigned to the client application.");
  assert.equal(await as({ tokenError: { error: "invalid_client", error_description: "AADSTS7000215" } }), "sso_failed");
  await logged(relay, "invalid_client: AADSTS7000215");
  assert.equal(await as({ user: {}, tokenError: { error: "bad_verification_code" } }, "github"), "sso_failed");
  await logged(relay, "bad_verification_code");
});

test("roles follow the provider at each login, in every session, and never reach a password's", async (t) => {
  const roles = "CN=Ops,DC=example=superadmin; leads=default:owner; staff = Default:Member";
  const { as, relay, invite, provider } = await start(t, { OIDC_ROLES: roles, OIDC_SCOPES: "groups" });
  assert.equal(await as(person({ groups: ["Staff", "other"] })), "sso_not_invited");
  assert.equal(provider.asked.find((url) => url.search).searchParams.get("scope"), "openid email profile groups");
  const { accessToken } = await (await post(relay, "accept", { token: invite(email).token, password })).json();
  const byPassword = caller(relay, { authorization: `Bearer ${accessToken}` });

  const first = await as(person({ groups: ["staff", "leads", "CN=Ops,DC=example"] }));
  assert.equal((await first("GET", "/audit")).status, 200);
  assert.deepEqual([await roleOf(byPassword), (await byPassword("GET", "/audit")).status], ["viewer", 403]);
  const [member] = (await first("GET", "/projects/default/members")).data;
  assert.deepEqual([member.role, member.fromSso], ["owner", true]);
  assert.equal((await first("PATCH", `/projects/default/members/${member.id}`, { role: "owner" })).status, 409);
  assert.equal((await first("POST", "/projects/default/members", { email, role: "owner" })).status, 403);
  const { token } = await first("POST", "/projects/default/members", { email: "back@example.com", role: "owner" });

  await as(person({ groups: ["CN=Ops,DC=example"] }));
  assert.equal((await first("PATCH", `/projects/default/members/${member.id}`, { role: "owner" })).status, 403);
  await as(person({ groups: ["staff"] }));
  assert.deepEqual([await roleOf(first), (await first("GET", "/audit")).status], ["member", 403]);
  assert.equal((await post(relay, "accept", { token, password })).status, 400);
  await as(person({}));
  assert.equal(await roleOf(first), "viewer");

  const other = { sub: "kim", email: "kim@example.com" };
  const second = await as(person({ ...other, groups: "staff" }));
  assert.equal(await roleOf(second), "member");
  await as(person({ ...other, groups: [] }));
  assert.equal((await second("GET", "/projects/default")).status, 403);
});

test("check names a role rule that is mistyped", async (t) => {
  const { relay } = await start(t);
  const check = (rules) => relay.run(["check"], { AUTH_AI_OIDC_ROLES: rules }).stderr;
  for (const bad of [
    "a=default:admin,b=admin",
    "a=superadmin,b=default:boss",
    "a=superadmin;b=superadmin,c=default:admin",
  ]) {
    assert.match(check(bad), /error: entry 2 of AUTH_AI_OIDC_ROLES/);
  }
  assert.match(check("a=notes:admin"), /warning: AUTH_AI_OIDC_ROLES names notes/);
});

test("the admin API takes the provider's access tokens, for the audience that is set", async (t) => {
  const aud = "api://relay";
  const { as, relay, provider } = await start(t, { OIDC_AUDIENCE: aud, OIDC_ROLES: "staff=default:admin" });
  const bearer = (claims, key) => caller(relay, { authorization: `Bearer ${provider.sign({ aud, ...claims }, key)}` });
  const status = async (claims, key) => (await bearer(claims, key)("GET", "/projects/default")).status;

  const service = { sub: "deploy@clients", aud: [aud, `${provider.issuer}/userinfo`], groups: ["staff"], jti: "AT.1" };
  assert.equal(await roleOf(bearer(service)), "admin");
  assert.equal(
    (await bearer(service)("POST", "/projects/default/api-keys", { name: "CI" })).createdBy.name,
    service.sub,
  );
  assert.equal((await bearer(service)("GET", "/projects/default/audit")).data[0].details.actorSessionId, "AT.1");
  assert.equal((await bearer(service)("GET", "/audit")).status, 403);
  for (const bad of [
    { aud: CLIENT.id },
    { iss: "https://another.example" },
    { exp: now() - 120 },
    { nbf: now() + 120 },
    { nonce: "of an ID token" },
    { typ: "ID" },
    { groups: ["other"] },
  ]) {
    assert.equal(await status({ ...service, ...bad }), 401, JSON.stringify(bad));
  }
  assert.equal(await status(service, { ...provider.newKey(), kid: provider.key.kid }), 401);
  for (let tries = 0; tries < 20; tries++)
    assert.equal(await status(service, { ...provider.key, kid: `${tries}` }), 401);
  assert.ok(provider.asked.filter(({ pathname }) => pathname === "/keys").length <= 3);

  const { id } = await (await as(person({ sub: okta.sub, groups: ["staff"] })))("GET", "/auth/me");
  const oktas = { sub: email, uid: okta.sub, cid: "0oa1", scp: ["openid"], groups: ["staff"], iat: now() - 1 };
  assert.equal((await bearer(oktas)("GET", "/auth/me")).id, id);
  assert.equal(await status({ ...oktas, groups: [] }), 403);
  relay.cli("operator", "reset", email);
  assert.equal(await status(oktas), 401);
  assert.equal(await status({ ...oktas, iat: now() + 1 }), 200);
  relay.cli("operator", "disable", email);
  assert.equal(await status({ ...oktas, iat: now() + 1 }), 401);
  for (const name of ["email", "upn", "preferred_username"])
    assert.equal(await status({ ...service, [name]: email }), 401);
  assert.equal(await as(person({ sub: okta.sub, groups: ["staff"] })), "account_disabled");

  provider.key = provider.newKey();
  await eventually("the new key is fetched", async () => (await sleep(200), (await status(service)) === 200));
});

test("with no audience set, no access token is taken", async (t) => {
  const { relay, provider } = await start(t, { OIDC_ROLES: "staff=superadmin" });
  const token = provider.sign({ sub: "s", aud: CLIENT.id, groups: ["staff"] });
  assert.equal((await caller(relay, { authorization: `Bearer ${token}` })("GET", "/auth/me")).status, 401);
});

test("GitHub logs in by any verified address, and by no other", async (t) => {
  const { as, invite, relay } = await start(t);
  const home = { email: "dana@home.example", primary: true, verified: true, visibility: "private" };
  const github = (id, verified) =>
    as({ user: { id, login: "dana", name: null }, emails: [home, { email, verified }] }, "github");
  invite(email, "admin");
  assert.equal(await github(1, false), "sso_not_invited");
  assert.equal(await roleOf(await github(1, true)), "admin");
  assert.equal(await github(2, true), "sso_other_subject");
  assert.equal(await as(person({})), "sso_other_subject");
  relay.cli("operator", "reset", email);
  assert.equal(await roleOf(await as(person({}))), "admin");
  assert.equal(await github(1, true), "sso_other_subject");
  relay.cli("operator", "reset", email);
  assert.equal(await roleOf(await github(2, true)), "admin");
  assert.equal(await github(1, true), "sso_other_subject");
});

test("with passwords off, none is taken or set, and sessions that one began are over", async (t) => {
  const secret = { IDENTITY_SECRET: randomBytes(32).toString("hex") };
  const { relay: before, invite } = await start(t, secret);
  const tokens = await (await post(before, "accept", { token: invite(email).token, password })).json();
  const { relay, as } = await start(t, { ...secret, PASSWORDS: "off", DB_URL: `${before.folder}/relay.db` });
  assert.equal(await roleOf(await as(person({}))), "viewer");
  assert.equal((await caller(relay, { authorization: `Bearer ${tokens.accessToken}` })("GET", "/auth/me")).status, 401);
  assert.equal((await post(relay, "refresh", tokens)).status, 401);
  assert.equal((await post(relay, "login", { email, password })).status, 403);
  assert.equal((await post(relay, "accept", { token: invite("new@example.com").token, password })).status, 403);
  assert.equal(relay.cli("operator", "reset", email).url, undefined);
  const alone = { AUTH_AI_OIDC_ISSUER: "", AUTH_AI_OIDC_CLIENT_ID: "", AUTH_AI_GITHUB_LOGIN_CLIENT_ID: "" };
  assert.match(
    relay.run(["check"], { ...alone, AUTH_AI_GITHUB_LOGIN_CLIENT_SECRET: "" }).stderr,
    /nobody could log in/,
  );
});
