// Signs in to every simulated provider, and runs each real client's tests against all of them.
// Usage: node tests/clients/run.js PYTHON, where PYTHON has the packages of .ci/requirements.txt.
import { spawn } from "node:child_process";
import { once } from "node:events";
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
    [relay, "github", "gpt-5.5"],
    [relay, "openai-api", "gpt-5.5"],
  ];
  const targets = await Promise.all(
    wanted.map(async ([{ url }, provider, model, remark = ""]) => ({
      name: `${provider} ${model} ${remark}`.trim(),
      url: `${url}/v1`,
      jwt: await signIn(url, provider),
      model,
    })),
  );
  const sandbox = { url: `${relay.url}/v1`, jwt: await signIn(relay.url, "sandbox") };
  const env = { ...process.env, TARGETS: JSON.stringify(targets), SANDBOX: JSON.stringify(sandbox) };
  for (const [program, ...parameters] of [
    [python, "-m", "unittest", "discover", "--verbose", "--start-directory", "tests/clients"],
    [
      process.execPath,
      "--test",
      "--test-reporter=spec",
      "tests/clients/openai.test.js",
      "tests/clients/ai-sdk.test.js",
    ],
  ]) {
    const [code] = await once(spawn(program, parameters, { cwd: ROOT, env, stdio: "inherit" }), "exit");
    if (code !== 0) process.exitCode = 1;
  }
} finally {
  await Promise.all([relay.stop(), grokApi.stop()]);
}
