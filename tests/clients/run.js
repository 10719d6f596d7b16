// Signs in to every simulated provider, and runs each real client's tests against all of them.
// Usage: node tests/clients/run.js PYTHON, where PYTHON has the packages of .ci/requirements.txt.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdir } from "node:fs/promises";
import { ROOT, signIn, startRelay } from "./harness.js";

const python = process.argv[2] ?? "python3";
const relay = await startRelay();
const grokApi = await startRelay((simulated) => ({
  AUTH_AI_XAI_ROUTE: "api",
  AUTH_AI_XAI_API_URL: `${simulated.AUTH_AI_XAI_AUTH_URL}/api/v1`,
}));

try {
  const wanted = [
    [relay, "openai", "gpt-5.5"],
    [relay, "xai", "grok-4.6"],
    [grokApi, "xai", "grok-4.6", "api route"],
    [relay, "github", "claude-sonnet"],
    [relay, "github", "claude-opus-5.5"],
    [relay, "github", "gpt-5.5"],
    [relay, "openai-api", "gpt-5.5"],
    [relay, "anthropic-api", "claude-haiku-4-5"],
    [relay, "xai-api", "grok-4.6"],
  ];
  const targets = await Promise.all(
    wanted.map(async ([{ url }, provider, model, remark = ""]) => ({
      name: `${provider} ${model} ${remark}`.trim(),
      origin: url,
      url: `${url}/v1`,
      jwt: await signIn(url, provider),
      model,
    })),
  );
  const jwt = await signIn(relay.url, "sandbox");
  const sandbox = { name: "sandbox", origin: relay.url, url: `${relay.url}/v1`, jwt, model: "sandbox-echo" };
  const env = { ...process.env, TARGETS: JSON.stringify(targets), SANDBOX: JSON.stringify(sandbox) };
  const nodeTests = (await readdir(import.meta.dirname))
    .filter((name) => name.endsWith(".test.js"))
    .map((name) => `tests/clients/${name}`);
  for (const [program, ...parameters] of [
    [
      python,
      "-W",
      "ignore::ResourceWarning",
      "-m",
      "unittest",
      "discover",
      "--verbose",
      "--start-directory",
      "tests/clients",
    ],
    [process.execPath, "--test", "--test-reporter=spec", ...nodeTests],
  ]) {
    const [code] = await once(spawn(program, parameters, { cwd: ROOT, env, stdio: "inherit" }), "exit");
    if (code !== 0) process.exitCode = 1;
  }
} finally {
  await Promise.all([relay.stop(), grokApi.stop()]);
}
