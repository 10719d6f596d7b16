// The Vercel AI SDK against the built binary, with nothing set but the URL and the key.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { createOpenAI } from "@ai-sdk/openai";
import { Output, generateText, stepCountIs, streamText, tool } from "ai";
import { City, ECHO, HELLO, REPORT, RESULTS, Report, TARGETS, WEATHER } from "./common.js";

const tools = { weather: tool({ inputSchema: City, execute: async ({ city }) => WEATHER[city] }) };

for (const target of TARGETS) {
  const provider = createOpenAI({ baseURL: target.url, apiKey: target.jwt });

  for (const [api, model] of Object.entries({ responses: provider(target.model), chat: provider.chat(target.model) })) {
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

      test("carries a conversation on when nothing is stored", async () => {
        const stateless = { ...request, providerOptions: { openai: { store: false } } };
        const { response } = await generateText(stateless);
        const messages = [...HELLO, ...response.messages, { role: "user", content: "again" }];
        assert.equal((await generateText({ ...stateless, messages })).text, "You said: again");
      });
    });
  }
}
