// The Vercel AI SDK against the built binary, set up as docs/clients.md says.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { createOpenAI } from "@ai-sdk/openai";
import { Output, defaultSettingsMiddleware, generateText, stepCountIs, streamText, tool, wrapLanguageModel } from "ai";
import { City, ECHO, HELLO, REPORT, RESULTS, Report, SANDBOX, TARGETS, WEATHER } from "./common.js";

const tools = { weather: tool({ inputSchema: City, execute: async ({ city }) => WEATHER[city] ?? "fog" }) };

function models({ url, jwt, model }) {
  const provider = createOpenAI({ baseURL: url, apiKey: jwt });
  const middleware = defaultSettingsMiddleware({ settings: { providerOptions: { openai: { store: false } } } });
  return Object.entries({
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
