// Starts the built binary against the simulated providers, for the tests that drive real clients.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

export const ROOT = resolve(import.meta.dirname, "../..");
export const BUILT = resolve(ROOT, process.env.CARGO_TARGET_DIR ?? "target", "debug");

/** The first line that a child prints which matches `pattern`. */
export async function lineFrom(child, pattern) {
  for await (const line of createInterface({ input: child.stdout })) {
    if (pattern.test(line)) {
      child.stdout.resume();
      return line;
    }
  }
  throw new Error(`${child.spawnfile} ended before it was ready`);
}

export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

/** A relay with the sandbox, and with every other provider simulated. `adjust` gives further settings. */
export async function startRelay(adjust = () => ({})) {
  const folder = await mkdtemp(join(tmpdir(), "authai-relay-"));
  const simulators = spawn(join(BUILT, "examples/simulators"), { stdio: ["pipe", "pipe", "inherit"] });
  const simulated = JSON.parse(await lineFrom(simulators, /^\{/));
  const env = {
    ...simulated,
    AUTH_AI_PORT: "0",
    AUTH_AI_LOG: "error",
    AUTH_AI_RATE_LIMIT_IP: "0",
    ...adjust(simulated),
  };
  const options = { cwd: folder, env, stdio: ["ignore", "pipe", "pipe"] };
  const relay = spawn(join(BUILT, "authai-relay"), ["--sandbox"], options);
  const log = [];
  createInterface({ input: relay.stderr }).on("line", (line) => {
    log.push(line);
    if (!/"level":"(INFO|WARN)"/i.test(line)) console.error(line);
  });
  const url = (await lineFrom(relay, /listening on/)).split(" ").pop();
  return {
    url,
    folder,
    log,
    /** Runs a command beside the relay, with these settings changed. */
    run: (words, changes) =>
      spawnSync(join(BUILT, "authai-relay"), words, { ...options, env: { ...env, ...changes }, encoding: "utf8" }),
    /** The same, for its JSON. */
    cli: (...words) => JSON.parse(execFileSync(join(BUILT, "authai-relay"), [...words, "--json"], options)),
    async stop() {
      simulators.stdin.end();
      if (relay.kill()) await once(relay, "exit");
      await rm(folder, { recursive: true, force: true });
    },
  };
}

/** Signs in, and gives the JWT. */
export async function signIn(url, provider, device) {
  if (provider.endsWith("-api")) {
    const body = JSON.stringify({ provider, apiKey: "sk-good" });
    return (await (await fetch(`${url}/auth/key`, { method: "POST", body })).json()).jwt;
  }
  const body = JSON.stringify({ provider, device });
  const started = await (await fetch(`${url}/auth/start`, { method: "POST", body })).json();
  if (provider === "sandbox") {
    await fetch(`${url}/sandbox/approve`, {
      method: "POST",
      body: new URLSearchParams({ user_code: started.userCode }),
    });
  }
  for (let polls = 0; polls < 30; polls++) {
    await sleep(started.pollIntervalMs);
    const answer = await (await fetch(`${url}/auth/poll/${started.sessionId}`)).json();
    if (answer.status === "complete") return answer.jwt;
    if (answer.status !== "pending") throw new Error(`${provider}: ${answer.error}`);
  }
  throw new Error(`${provider}: the sign-in did not end`);
}

/** Waits for something that another process is about to do, and gives it. */
export async function eventually(what, find) {
  for (let tries = 0; tries < 600; tries++) {
    const found = await find();
    if (found) return found;
    await sleep(50);
  }
  throw new Error(`gave up waiting until ${what}`);
}
