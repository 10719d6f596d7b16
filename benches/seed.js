// Writes signed-in users straight into a database, in the formats of docs/reference/security.md.
import { execFileSync } from "node:child_process";
import { createCipheriv, createHmac, randomBytes } from "node:crypto";
import { join } from "node:path";
import { SECRETS, cli, folder } from "./rig.js";

/** @typedef {{ sql: string, jwt: string }} User */

const [JWT_SECRET, IDENTITY_SECRET] = Object.values(SECRETS).map((hex) => Buffer.from(hex, "hex"));
const COLUMNS = `id, iv, blob, account_id_hash, project_id, created_at, updated_at, expires_at,
  jwt_fingerprint, identity_fingerprint`;
const DAY = 86_400_000;

/** @type {(secret: Buffer, text: string) => Buffer} */
const mac = (secret, text) => createHmac("sha256", secret).update(text).digest();
const FINGERPRINTS = [JWT_SECRET, IDENTITY_SECRET].map(
  (secret) => `'${mac(secret, "fingerprint").toString("hex", 0, 6)}'`,
);

/** @param {object} claims */
export function sign(claims) {
  const parts = [{ typ: "JWT", alg: "HS256" }, claims].map((part) =>
    Buffer.from(JSON.stringify(part)).toString("base64url"),
  );
  return `${parts.join(".")}.${mac(JWT_SECRET, parts.join(".")).toString("base64url")}`;
}

/**
 * Their access token has 800 characters.
 * @param {string} provider
 * @param {string} [project]
 * @param {number} [tokenLasts] Milliseconds.
 * @returns {User}
 */
export function user(provider, project, tokenLasts = DAY) {
  const [key, iv, now] = [randomBytes(32), randomBytes(12), Date.now()];
  const [id, accountId, access, refresh] = [13, 18, 400, 43].map((bytes) => randomBytes(bytes).toString("hex"));
  const grant = JSON.stringify({
    provider,
    access,
    refresh,
    expires: now + tokenLasts,
    accountId,
    originator: "bench",
  });
  const cipher = createCipheriv("aes-256-gcm", key, iv);
  const blob = Buffer.concat([cipher.update(grant), cipher.final(), cipher.getAuthTag()]);
  const userId = mac(IDENTITY_SECRET, `${provider}\0${accountId}`).toString("base64url");
  const exp = Math.floor((now + DAY) / 1000);
  return {
    sql: `('${id}', x'${iv.toString("hex")}', x'${blob.toString("hex")}', '${userId}', '${project ?? "default"}',
      ${now}, ${now}, ${now + DAY}, ${FINGERPRINTS})`,
    jwt: sign({ v: 2, rid: id, k: key.toString("base64url"), prov: provider, app: project, iat: exp - 86_400, exp }),
  };
}

/** @type {(count: number, provider: string, project?: string) => User[]} */
export const users = (count, provider, project) => Array.from({ length: count }, () => user(provider, project));

/**
 * A new database, and the id of a project in it.
 * @param {string} name
 */
export function newDatabase(name) {
  const path = join(folder, name);
  return {
    path,
    project: JSON.parse(cli(path, "project", "create", "Bench", "--rate-limit", "1000000000", "--json")).id,
  };
}

/**
 * @param {string} path
 * @param {User[]} users
 * @param {number} [rowsEach] Each user's row is followed by idle ones of its size, up to this many.
 */
export function store(path, users, rowsEach = 1) {
  const input = `PRAGMA synchronous = OFF; PRAGMA cache_size = -1000000; BEGIN; CREATE TEMP TABLE users (${COLUMNS});
    ${users.map(({ sql }) => `INSERT INTO users VALUES ${sql};`).join("\n")}
    INSERT INTO auth_records (${COLUMNS})
      SELECT iif(value = 1, id, lower(hex(randomblob(13)))), iv, blob, iif(value = 1, account_id_hash, hex(randomblob(21))),
        project_id, created_at, updated_at, expires_at, jwt_fingerprint, identity_fingerprint
      FROM users CROSS JOIN generate_series(1, ${rowsEach});
    COMMIT;`;
  execFileSync("sqlite3", ["-bail", path], { input });
}

/**
 * Gives the URL of a new database that holds the same.
 * @param {string} path
 * @param {string} name
 */
export function copyToPostgres(path, name) {
  const server = process.env.TEST_POSTGRES_URL;
  execFileSync("psql", [`${server}/postgres`, "-qc", `CREATE DATABASE ${name}`]);
  cli(path, "db", "copy", "--to", `${server}/${name}`);
  return `${server}/${name}`;
}
