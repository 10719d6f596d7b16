// The real Codex CLI against the built binary, with its default tools and a throwaway home.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { after, describe, test } from "node:test";
import { SANDBOX, TARGETS } from "./common.js";
import { ROOT } from "./harness.js";

// Whatever Codex would send to another host comes here instead, and fails the test.
const callsOut = [];
const proxy = createServer((request, response) => {
  callsOut.push(request.url);
  response.destroy();
}).on("connect", (request, socket) => {
  callsOut.push(request.url);
  socket.destroy();
});
await once(proxy.listen(0, "127.0.0.1"), "listening");
after(() => proxy.close());

/** Runs one turn, and gives the items that it completed. `provider` is more lines for the provider's table. */
async function codex({ url, jwt, model }, prompt, provider = "") {
  // Codex does not set up its helper programs in a home under the system's temporary folder.
  const home = await mkdtemp(resolve(ROOT, process.env.CARGO_TARGET_DIR ?? "target", "codex-"));
  const cwd = join(home, "work");
  await mkdir(cwd);
  await writeFile(
    join(home, "config.toml"),
    `model = "${model}"
model_provider = "relay"
check_for_update_on_startup = false
analytics.enabled = false
feedback.enabled = false
features.plugins = false
features.apps = false
project_root_markers = []

[model_providers.relay]
name = "Relay"
base_url = "${url}"
env_key = "RELAY_JWT"
${provider}`,
  );
  const trap = `http://127.0.0.1:${proxy.address().port}`;
  const proxies = { HTTP_PROXY: trap, HTTPS_PROXY: trap, ALL_PROXY: trap, NO_PROXY: "127.0.0.1" };
  const env = { PATH: process.env.PATH, HOME: home, CODEX_HOME: home, RELAY_JWT: jwt, ...proxies };
  const words = ["exec", "--skip-git-repo-check", "--json", prompt];
  const options = { cwd, env, stdio: ["ignore", "pipe", "pipe"], timeout: 60_000 };
  const child = spawn(join(ROOT, "node_modules/.bin/codex"), words, options);
  const [output, log, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  await rm(home, { recursive: true, force: true, maxRetries: 3 });

  assert.equal(code, 0, output + log);
  assert.deepEqual(callsOut, []);
  const events = output.trim().split("\n").map(JSON.parse);
  assert.equal(events.at(-1).type, "turn.completed", output);
  assert.ok(!events.some(({ type }) => type === "error"), output);
  return { log, items: events.filter(({ type }) => type === "item.completed").map(({ item }) => item) };
}

const answer = ({ items }) => items.findLast(({ type }) => type === "agent_message").text;
const warnings = ({ items }) => items.filter(({ type }) => type === "error").map(({ message }) => message);

// Codex chooses its tools by the model's name: plain ones for gpt-5.5, namespaces in `additional_tools` for later
// GPT models, and namespaces in `tools` for a name that it does not know.
const LATER_GPT = TARGETS.filter(({ model }) => model === "gpt-5.5").map((target) => ({
  ...target,
  name: target.name.replace("gpt-5.5", "gpt-6.3-astra"),
  model: "gpt-6.3-astra",
}));

for (const target of [...TARGETS, ...LATER_GPT]) {
  describe(`Codex, ${target.name}`, () => {
    test("does a text turn", async () => {
      assert.equal(answer(await codex(target, "Say: hello")), "You said: Say: hello");
    });

    test("does a tool turn", async () => {
      assert.match(answer(await codex(target, "Run: echo $((6 * 7))th")), /^Results: .*42th/s);
    });
  });
}

test("Codex, the sandbox speaks, calls a tool and answers", async () => {
  const turn = await codex(SANDBOX, "hello");
  assert.equal(turn.items.find(({ type }) => type === "agent_message").text, "I will call a tool.");
  assert.match(answer(turn), /^This is a simulated reply. The tool returned: /);
});

for (const target of [...TARGETS, SANDBOX]) {
  test(`Codex reads its catalogue of models, ${target.name}`, async () => {
    const turn = await codex(target, "Say: hello", `model_catalog_url = "${target.url}/models"`);
    assert.deepEqual(warnings(turn), []);
    assert.doesNotMatch(turn.log, /failed to (decode|refresh)/);
  });
}

test("Codex warns of a model that it does not know, if it has no catalogue", async () => {
  assert.match(warnings(await codex(SANDBOX, "hello")).join(), /metadata/);
});

test("Codex goes on over HTTP at once when it is set to try a WebSocket", async () => {
  const turn = await codex(TARGETS[0], "Say: hello", "supports_websockets = true");
  assert.deepEqual([answer(turn), warnings(turn)], ["You said: Say: hello", []]);
});
