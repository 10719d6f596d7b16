// Anthropic's Node SDK against the built binary.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import Anthropic from "@anthropic-ai/sdk";
import { betaZodTool } from "@anthropic-ai/sdk/helpers/beta/zod";
import { zodOutputFormat } from "@anthropic-ai/sdk/helpers/zod";
import { City, ECHO, HELLO, REPORT, RESULTS, Report, SANDBOX, TARGETS, WEATHER } from "./common.js";

const textOf = (message) => message.content.map((block) => block.text ?? "").join("");

for (const { name, origin, jwt, model } of TARGETS) {
  const client = new Anthropic({ baseURL: origin, apiKey: jwt, maxRetries: 0 });
  const request = { model, max_tokens: 2048, messages: HELLO };

  describe(`anthropic, ${name}`, () => {
    test("streams", async () => {
      const message = await client.messages.stream(request).finalMessage();
      assert.deepEqual([textOf(message), message.stop_reason, message.usage.output_tokens], [ECHO, "end_turn", 7]);
    });

    test("runs a tool loop, with and without streaming", async () => {
      const run = ({ city }) => WEATHER[city];
      const tools = [betaZodTool({ name: "weather", description: "The weather", inputSchema: City, run })];
      for (const stream of [false, true]) {
        assert.equal(textOf(await client.beta.messages.toolRunner({ ...request, tools, stream })), RESULTS);
      }
    });

    test("gives structured output", async () => {
      const message = await client.messages.parse({ ...request, output_config: { format: zodOutputFormat(Report) } });
      assert.deepEqual(message.parsed_output, REPORT);
    });
  });
}

test("anthropic, the JWT may be the API key or the bearer token", async () => {
  const { origin, jwt, model } = SANDBOX;
  for (const keys of [{ apiKey: jwt }, { apiKey: null, authToken: jwt }]) {
    const message = await new Anthropic({ baseURL: origin, ...keys }).messages.create({
      model,
      max_tokens: 100,
      messages: HELLO,
    });
    assert.equal(textOf(message), `This is a simulated reply. ${ECHO}`);
  }
});
