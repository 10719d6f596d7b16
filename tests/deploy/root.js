// A minimal Debian in a folder, and ways to work in it. All of this needs root.
import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BUILT, lineFrom } from "../clients/harness.js";

export const run = (...words) =>
  execFileSync(words[0], words.slice(1), { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim();

export const childrenOf = (pid) =>
  spawnSync("ps", ["--ppid", pid, "-o", "pid="], { encoding: "utf8" }).stdout.match(/\d+/g) ?? [];

export function newRoot(...packages) {
  const root = mkdtempSync(join(tmpdir(), "authai-root-"));
  process.on("exit", () => rmSync(root, { recursive: true, force: true }));
  const include = packages.length > 0 ? [`--include=${packages.join()}`] : [];
  run("debootstrap", "--variant=minbase", ...include, "bookworm", root);
  run("chmod", "755", root);
  return root;
}

/** Starts the simulated providers in the network of process `pid`, which leads nowhere else. Gives their settings. */
export async function simulatorsBeside(t, pid) {
  const words = ["--target", pid, "--net", join(BUILT, "examples/simulators")];
  const simulators = spawn("nsenter", words, { stdio: ["pipe", "pipe", "inherit"] });
  t.after(() => simulators.stdin.end());
  return JSON.parse(await lineFrom(simulators, /^\{/));
}

/** A client of the relay on port 3000 in that network. */
export function clientBeside(pid) {
  const curl = (path, ...words) =>
    run("nsenter", "--target", pid, "--net", "curl", "--silent", "--fail-with-body", ...words, `127.0.0.1:3000${path}`);
  return {
    untilReady: () => curl("/readyz", "--retry", "60", "--retry-connrefused", "--retry-delay", "1"),
    signIn: () => JSON.parse(curl("/auth/key", "--json", '{"provider":"openai-api","apiKey":"sk-good"}')).jwt,
    assertCall(jwt) {
      const body = JSON.stringify({ model: "default", messages: [{ role: "user", content: "Hello" }] });
      const reply = JSON.parse(curl("/v1/chat/completions", "--oauth2-bearer", jwt, "--json", body));
      assert.equal(reply.choices[0].finish_reason, "stop");
    },
  };
}
