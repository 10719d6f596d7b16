// The Vercel AI SDK against the built binary, set up as docs/apps/clients.md says.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { createOpenAI } from "@ai-sdk/openai";
import {
  Output,
  defaultSettingsMiddleware,
  embed,
  generateText,
  stepCountIs,
  streamText,
  tool,
  wrapLanguageModel,
} from "ai";
import { createRelay } from "authai-relay/ai-sdk";
import { City, ECHO, HELLO, REPORT, RESULTS, Report, SANDBOX, TARGETS, WEATHER } from "./common.js";

const tools = { weather: tool({ inputSchema: City, execute: async ({ city }) => WEATHER[city] ?? "fog" }) };

function models({ url, jwt, model }) {
  const provider = createOpenAI({ baseURL: url, apiKey: jwt });
  const middleware = defaultSettingsMiddleware({ settings: { providerOptions: { openai: { store: false } } } });
  return Object.entries({
    "our provider": createRelay({ baseURL: url, apiKey: jwt })(model),
    chat: provider.chat(model),
    responses: wrapLanguageModel({ model: provider(model), middleware }),
  });
}

for (const target of TARGETS) {
  for (const [api, model] of models(target)) {
    describe(`AI SDK, ${api}, ${target.name}`, () => {
      const request = { model, messages: HELLO, maxRetries: 0 };

      test("streams", async () => {
        const result = streamText(request);
        assert.deepEqual(
          [await result.text, await result.finishReason, (await result.usage).outputTokens],
          [ECHO, "stop", 7],
        );
      });

      test("runs a tool loop, with and without streaming", async () => {
        for (const call of [generateText, streamText]) {
          const result = await call({ ...request, tools, stopWhen: stepCountIs(2) });
          assert.equal(await result.text, RESULTS);
        }
      });

      test("gives structured output", async () => {
        const { output } = await generateText({ ...request, output: Output.object({ schema: Report }) });
        assert.deepEqual(output, REPORT);
      });

      test("carries a conversation on", async () => {
        const { response } = await generateText(request);
        const messages = [...HELLO, ...response.messages, { role: "user", content: "again" }];
        assert.equal((await generateText({ ...request, messages })).text, "You said: again");
      });
    });
  }
}

describe("AI SDK, a model that speaks before it calls a tool", () => {
  const request = { messages: HELLO, maxRetries: 0, tools, stopWhen: stepCountIs(2) };

  for (const [api, model] of models(SANDBOX)) {
    test(`finishes its loop in ${api}`, async () => {
      const { steps } = await generateText({ ...request, model });
      assert.deepEqual(
        steps.map((step) => step.text),
        ["I will call a tool.", "This is a simulated reply. The tool returned: fog"],
      );
    });
  }

  test("fails on the SDK's defaults, with a message that names the cure", async () => {
    const model = createOpenAI({ baseURL: SANDBOX.url, apiKey: SANDBOX.jwt })(SANDBOX.model);
    await assert.rejects(generateText({ ...request, model }), { statusCode: 400, message: /store/ });
  });
});

describe("our provider for the AI SDK", () => {
  test("gives reasoning on default options, and takes it back in the next turn", async () => {
    const model = createRelay({ baseURL: SANDBOX.url, apiKey: SANDBOX.jwt })("sandbox-thinking");
    const { reasoningText, response, warnings } = await generateText({ model, messages: HELLO, maxRetries: 0 });
    assert.deepEqual([reasoningText, warnings], ["There is nothing to work out, so I will echo.", []]);
    const messages = [...HELLO, ...response.messages, { role: "user", content: "again" }];
    assert.match(await streamText({ model, messages, maxRetries: 0 }).text, /You said: again$/);
  });

  test("sends an effort for a model of any name, and embeds", async () => {
    const sent = [];
    const spy = (url, init) => (sent.push(JSON.parse(init.body)), fetch(url, init));
    const relay = createRelay({ baseURL: SANDBOX.url, apiKey: SANDBOX.jwt, fetch: spy });
    await generateText({ model: relay(), messages: HELLO, providerOptions: { openai: { reasoningEffort: "low" } } });
    assert.deepEqual(
      [sent[0].model, sent[0].store, sent[0].reasoning],
      ["default", false, { summary: "auto", effort: "low" }],
    );
    assert.equal((await embed({ model: relay.embeddingModel("sandbox-embedding"), value: "a" })).embedding.length, 32);
    assert.throws(() => createRelay({ apiKey: SANDBOX.jwt }), /baseURL/);
  });
});
