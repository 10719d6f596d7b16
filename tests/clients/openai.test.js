// The official Node SDK against the built binary.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import OpenAI from "openai";
import { zodFunction, zodResponseFormat, zodResponsesFunction, zodTextFormat } from "openai/helpers/zod";
import { City, ECHO, HELLO, REPORT, RESULTS, Report, TARGETS, WEATHER } from "./common.js";

for (const { name, url, jwt, model } of TARGETS) {
  const client = new OpenAI({ baseURL: url, apiKey: jwt, maxRetries: 0 });

  describe(`openai, ${name}`, () => {
    test("chat streams", async () => {
      assert.equal(await client.chat.completions.stream({ model, messages: HELLO }).finalContent(), ECHO);
    });

    test("chat runs a tool loop, with and without streaming", async () => {
      const tools = [zodFunction({ name: "weather", parameters: City, function: ({ city }) => WEATHER[city] })];
      for (const stream of [false, true]) {
        const runner = client.chat.completions.runTools({ model, messages: HELLO, tools, stream });
        assert.equal(await runner.finalContent(), RESULTS);
      }
    });

    test("chat gives structured output", async () => {
      const format = zodResponseFormat(Report, "report");
      const reply = await client.chat.completions.parse({ model, messages: HELLO, response_format: format });
      assert.deepEqual(reply.choices[0].message.parsed, REPORT);
    });

    test("responses streams", async () => {
      let text = "";
      const stream = client.responses.stream({ model, input: HELLO });
      await stream.on("response.output_text.delta", (event) => (text += event.delta)).done();
      assert.deepEqual([text, (await stream.finalResponse()).output.at(-1).content[0].text], [ECHO, ECHO]);
    });

    test("responses runs a tool loop", async () => {
      const tools = [zodResponsesFunction({ name: "weather", parameters: City })];
      const { output } = await client.responses.stream({ model, input: HELLO, tools }).finalResponse();
      const results = output
        .filter((item) => item.type === "function_call")
        .map((call) => ({
          type: "function_call_output",
          call_id: call.call_id,
          output: WEATHER[call.parsed_arguments.city],
        }));
      const response = await client.responses.create({ model, input: [...HELLO, ...output, ...results], tools });
      assert.equal(response.output_text, RESULTS);
    });

    test("responses gives structured output", async () => {
      const response = await client.responses.parse({
        model,
        input: HELLO,
        text: { format: zodTextFormat(Report, "report") },
      });
      assert.deepEqual(response.output_parsed, REPORT);
    });
  });
}

test("openai, Copilot's embeddings arrive in the base64 that the SDK assumes", async () => {
  const { url, jwt } = TARGETS.find(({ name }) => name.startsWith("github"));
  const reply = await new OpenAI({ baseURL: url, apiKey: jwt }).embeddings.create({
    model: "text-embedding-3-small",
    input: "a",
  });
  assert.deepEqual(reply.data[0].embedding, [0.5, -1]);
});
