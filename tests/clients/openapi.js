// Has schemathesis hold the relay's answers to /openapi.json, as an end user and as a superadmin.
// Usage: node tests/clients/openapi.js SCHEMATHESIS
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { signIn, startRelay } from "./harness.js";

const CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";
const relay = await startRelay(() => ({ AUTH_AI_RATE_LIMIT_USER: "0" }));

async function post(path, body, token) {
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${relay.url}${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
  return response.json();
}

async function run(token, ...flags) {
  const options = ["--checks", CHECKS, "--max-examples", "15", "--seed", "1", "--phases", "examples,coverage,fuzzing"];
  options.push("--header", `Authorization: Bearer ${token}`);
  const words = ["run", `${relay.url}/openapi.json`, "--max-redirects", "0", ...options, ...flags];
  const [code] = await once(spawn(resolve(process.argv[2]), words, { cwd: relay.folder, stdio: "inherit" }), "exit");
  if (code !== 0) process.exitCode = 1;
}

try {
  // With a row in every list, so that each schema meets one.
  const password = "a long enough password";
  const accept = (...flags) => post("/api/auth/accept", { ...relay.cli("operator", "invite", ...flags), password });
  const { accessToken } = await accept("all@example.com", "--superadmin");
  await accept("viewer@example.com", "--project", "default", "--role", "viewer");
  await post("/api/projects/default/members", { email: "invited@example.com", role: "member" }, accessToken);
  const key = await post("/api/projects/default/api-keys", { name: "A key" }, accessToken);
  const jwt = await signIn(relay.url, "openai-api");
  await post("/v1/chat/completions", { model: "gpt-5.5", messages: [{ role: "user", content: "Hi" }] }, jwt);
  const parameters = `[parameters]\n"path.projectId" = "default"\n"path.keyId" = "${key.id}"\n`;
  await writeFile(join(relay.folder, "schemathesis.toml"), parameters);

  // What can end the caller's own session comes last, or the rest would meet only 401s.
  const signOuts = "^/(api/auth/logout|auth/revoke|(api/)?auth/sessions/.id.)$";
  await run(jwt, "--exclude-path-regex", `^/api/|${signOuts}`);
  await post("/v1/responses", { model: "gpt-5.5", input: "Still signed in?" }, jwt);
  await run(accessToken, "--include-path-regex", "^/api/", "--exclude-path-regex", signOuts);
  await post("/api/projects", { name: "Still logged in?" }, accessToken);
  await run(accessToken, "--include-path-regex", signOuts);
} finally {
  await relay.stop();
}
