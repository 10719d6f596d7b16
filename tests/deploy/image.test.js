// The Dockerfile's steps with no container engine. A minimal Debian stands for each base image.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { basename, join } from "node:path";
import { test } from "node:test";
import { ROOT, lineFrom } from "../clients/harness.js";
import { childrenOf, clientBeside, newRoot, run, simulatorsBeside } from "./root.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const PATH = "PATH=/usr/local/bin:/usr/sbin:/usr/bin";

/** What Rust's slim image adds to Debian, and this machine's toolchain and crates. */
function rustImage(tag) {
  assert.ok(run("rustc", "--version").startsWith(`rustc ${tag.split("-")[0]}.`), `this needs the Rust of ${tag}`);
  const root = newRoot("ca-certificates", "gcc", "libc6-dev");
  for (const part of ["bin", "lib"])
    run("cp", "-R", join(run("rustc", "--print", "sysroot"), part), `${root}/usr/local`);
  run("cp", "-R", join(process.env.CARGO_HOME ?? join(homedir(), ".cargo"), "registry"), `${root}/opt`);
  return { root, env: [PATH, "CARGO_HOME=/opt", "CARGO_NET_OFFLINE=true"] };
}

/** The words that run a command in an image, with /proc mounted for it alone. */
const inside = ({ root, folder = "/", user = "0:0", env }, ...words) => [
  ...["unshare", "--pid", "--fork", "--kill-child", `--mount-proc=${root}/proc`],
  ...["chroot", `--userspec=${user}`, root, "env", "-i", `--chdir=${folder}`, ...env, ...words],
];

function build() {
  const stages = [];
  const lines = read("deploy/Dockerfile").replaceAll("\\\n", "").split("\n");
  for (const [, step, rest] of lines.map((line) => line.match(/^([^#\s]+) (.*)/)).filter(Boolean)) {
    const [image, words] = [stages.at(-1), rest.split(" ")];
    const steps = {
      FROM() {
        const [name, tag] = words[0].split(":");
        assert.match(words[0], /^(rust|debian):.*bookworm/);
        stages.push({ name: words[2], ...(name === "rust" ? rustImage(tag) : { root: newRoot(), env: [PATH] }) });
      },
      WORKDIR: () => mkdirSync(join(image.root, (image.folder = rest)), { recursive: true }),
      COPY() {
        const from = stages.find(({ name }) => words[0] === `--from=${name}`);
        if (from) return cpSync(join(from.root, words[1]), join(image.root, words[2], basename(words[1])));
        assert.equal(rest, ". .");
        for (const [, kept] of read(".dockerignore").matchAll(/^!(.*)/gm))
          cpSync(join(ROOT, kept), join(image.root, image.folder, kept), { recursive: true });
      },
      RUN: () => run(...inside(image, "sh", "-c", rest)),
      USER: () => (image.user = rest),
      ENV: () => image.env.push(...words),
      HEALTHCHECK: () => (image.check = JSON.parse(rest.split(" CMD ")[1])),
      ENTRYPOINT: () => (image.entry = JSON.parse(rest)),
      VOLUME() {},
      EXPOSE() {},
    };
    steps[step]();
  }
  return stages.at(-1);
}

test("the image starts as its own user, passes its health check, and serves a call", async (t) => {
  const image = build();
  const network = spawn("unshare", ["--net", "sh", "-c", "ip link set lo up && echo up && cat"]);
  t.after(() => network.stdin.end());
  await lineFrom(network, /up/);
  const beside = (...words) => ["nsenter", "--target", network.pid, "--net", ...inside(image, ...words)];
  assert.throws(() => run(...beside(...image.check)));

  const secrets = ["JWT", "IDENTITY"].map((name) => `AUTH_AI_${name}_SECRET=${randomBytes(32).toString("hex")}`);
  const providers = Object.entries(await simulatorsBeside(t, network.pid)).map((pair) => pair.join("="));
  const [program, ...words] = beside(...secrets, ...providers, ...image.entry);
  const container = spawn(program, words, { stdio: "inherit" });
  t.after(() => container.kill("SIGKILL"));
  const relay = clientBeside(network.pid);
  relay.untilReady();
  run(...beside(...image.check));
  relay.assertCall(relay.signIn());
  assert.equal(statSync(join(image.root, "data/relay.db")).uid, 10001);

  // It is the first process of its namespace, as in a container, where only a signal that it handles has any effect.
  process.kill(Number(childrenOf(container.pid)[0]), "SIGTERM");
  assert.deepEqual(await once(container, "exit"), [0, null]);
});
