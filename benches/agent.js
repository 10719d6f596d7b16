// An agent's call in each of the three APIs: its conversation, and the events of its answer.

/** @typedef {"chat" | "responses" | "messages"} Api */
/** @typedef {{ head: string[], text: (piece: string, number: number) => string, tail: string[] }} Answer */

export const TOKENS = 100;
/** Each token is this mark and a time, so that its reader can tell how long it took. */
export const TOKEN = /~(\d{10})/g;
/** @type {(microseconds: number) => string} */
export const token = (microseconds) => `~${String(Math.round(microseconds)).padStart(10, "0")}`;

const SYSTEM = "You are a coding agent. Read the files that matter, make the change, and run the tests.\n".repeat(20);
const TOOLS = Array.from({ length: 10 }, (_, n) => ({
  name: `tool_${n}`,
  description: "Reads a file of the workspace, or a range of its lines, and gives the text. ".repeat(4),
  parameters: {
    type: "object",
    properties: {
      path: { type: "string", description: "The file's path, from the root of the workspace." },
      first: { type: "integer", description: "The first line to give." },
      last: { type: "integer", description: "The last line to give." },
    },
    required: ["path"],
  },
}));
/** Each is four messages: a question, a call, its result and a remark. */
const STEPS = Array.from({ length: 20 }, (_, n) => ({
  question: `Step ${n}: why does this test fail on my machine, and not in CI? `.repeat(3),
  id: `call_${String(n).padStart(24, "0")}`,
  name: TOOLS[n % 10].name,
  input: { path: `src/module_${n}.rs`, first: 1, last: 40 },
  result: `fn step_${n}(input: &str) -> String {\n    format!("{input} is \\"done\\"")\n}\n`.repeat(10),
  remark: "The function quotes its input, so the expected text in the test is out of date. ".repeat(3),
}));

/** @type {Record<Api, object>} */
const BODIES = {
  chat: {
    tools: TOOLS.map((tool) => ({ type: "function", function: tool })),
    messages: [
      { role: "system", content: SYSTEM },
      ...STEPS.flatMap(({ question, id, name, input, result, remark }) => [
        { role: "user", content: question },
        {
          role: "assistant",
          tool_calls: [{ id, type: "function", function: { name, arguments: JSON.stringify(input) } }],
        },
        { role: "tool", tool_call_id: id, content: result },
        { role: "assistant", content: remark },
      ]).slice(0, -1),
    ],
  },
  responses: {
    tools: TOOLS.map((tool) => ({ type: "function", ...tool })),
    instructions: SYSTEM,
    input: STEPS.flatMap(({ question, id, name, input, result, remark }) => [
      { role: "user", content: question },
      { type: "function_call", call_id: id, name, arguments: JSON.stringify(input) },
      { type: "function_call_output", call_id: id, output: result },
      { role: "assistant", content: remark },
    ]).slice(0, -1),
  },
  messages: {
    max_tokens: 4096,
    tools: TOOLS.map(({ parameters, ...tool }) => ({ ...tool, input_schema: parameters })),
    system: SYSTEM,
    messages: STEPS.flatMap(({ question, id, name, input, result, remark }) => [
      { role: "user", content: question },
      { role: "assistant", content: [{ type: "tool_use", id, name, input }] },
      { role: "user", content: [{ type: "tool_result", tool_use_id: id, content: result }] },
      { role: "assistant", content: remark },
    ]).slice(0, -1),
  },
};

/** @type {Record<Api, { path: string, body: string, end: string }>} `end` is a part of a whole answer's last event. */
export const CALLS = Object.fromEntries(
  [
    ["chat", "/v1/chat/completions", "[DONE]"],
    ["responses", "/v1/responses", "response.completed"],
    ["messages", "/v1/messages", "message_stop"],
  ].map(([api, path, end]) => [
    api,
    { path, end, body: JSON.stringify({ model: "bench", stream: true, ...BODIES[api] }) },
  ]),
);

/** @type {(type: string, rest?: object) => string} */
const named = (type, rest) => `event: ${type}\ndata: ${JSON.stringify({ type, ...rest })}\n\n`;
/** As long as the tokens together. */
const WHOLE = "x".repeat(TOKENS * token(0).length);

/** @returns {Answer} */
function chat() {
  const identity = { id: "chatcmpl-bench", object: "chat.completion.chunk", created: 1_790_000_000, model: "bench" };
  /** @type {(rest: object) => string} */
  const chunk = (rest) => `data: ${JSON.stringify({ ...identity, ...rest })}\n\n`;
  /** @type {(delta: object, finish_reason?: string | null) => string} */
  const choice = (delta, finish_reason = null) => chunk({ choices: [{ index: 0, delta, finish_reason }] });
  const usage = { prompt_tokens: 10_000, completion_tokens: TOKENS, total_tokens: 10_000 + TOKENS };
  return {
    head: [choice({ role: "assistant", content: "" })],
    text: (content) => choice({ content }),
    tail: [choice({}, "stop"), chunk({ choices: [], usage }), "data: [DONE]\n\n"],
  };
}

/** @returns {Answer} */
function responses() {
  const response = { id: "resp_bench", object: "response", created_at: 1_790_000_000, model: "bench", output: [] };
  const item = { id: `msg_${"0".repeat(48)}`, type: "message", role: "assistant", content: [] };
  const place = { item_id: item.id, output_index: 0, content_index: 0 };
  const part = { type: "output_text", text: WHOLE };
  const done = { ...item, status: "completed", content: [part] };
  const usage = { input_tokens: 10_000, output_tokens: TOKENS, total_tokens: 10_000 + TOKENS };
  /** @type {(name: string, sequence_number: number, rest: object) => string} */
  const event = (name, sequence_number, rest) => named(`response.${name}`, { sequence_number, ...rest });
  return {
    head: [
      event("created", 0, { response }),
      event("output_item.added", 1, { output_index: 0, item }),
      event("content_part.added", 2, { ...place, part: { ...part, text: "" } }),
    ],
    text: (delta, n) =>
      event("output_text.delta", 3 + n, { ...place, delta, logprobs: [], obfuscation: "x".repeat(n % 16) }),
    tail: [
      event("output_text.done", TOKENS + 3, { ...place, text: WHOLE }),
      event("content_part.done", TOKENS + 4, { ...place, part }),
      event("output_item.done", TOKENS + 5, { output_index: 0, item: done }),
      event("completed", TOKENS + 6, { response: { ...response, status: "completed", output: [done], usage } }),
    ],
  };
}

/** @returns {Answer} */
function messages() {
  const usage = { input_tokens: 10_000, output_tokens: 1 };
  const message = { id: "msg_bench", type: "message", role: "assistant", model: "bench", content: [], usage };
  return {
    head: [
      named("message_start", { message }),
      named("content_block_start", { index: 0, content_block: { type: "text", text: "" } }),
    ],
    text: (text) => named("content_block_delta", { index: 0, delta: { type: "text_delta", text } }),
    tail: [
      named("content_block_stop", { index: 0 }),
      named("message_delta", { delta: { stop_reason: "end_turn" }, usage: { output_tokens: TOKENS } }),
      named("message_stop"),
    ],
  };
}

/** @type {Record<Api, Answer>} */
export const ANSWERS = { chat: chat(), responses: responses(), messages: messages() };
