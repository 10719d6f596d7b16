//! The one model behind every simulator, and the rules that each API has anywhere.
//!
//! It calls the first tool for Paris and for Rome, reports what the tools returned, fills a schema with
//! the weather, and otherwise echoes. For agents, a prompt that starts with `Say:` gets no call, and one that starts
//! with `Run:` a call of the tool that runs commands.

use serde_json::{Value, json};

use super::list;

pub struct Turn {
    pub text: String,
    /// Each call's id, name and arguments.
    pub calls: Vec<(String, String, String)>,
    /// The namespace of the tool that is called, and whether it is a custom one.
    namespace: Option<Value>,
    is_custom: bool,
}

impl Turn {
    pub fn for_chat(body: &Value) -> Self {
        let results =
            list(&body["messages"]).filter(|message| message["role"] == "tool").map(|message| &message["content"]);
        let last = list(&body["messages"]).next_back().unwrap_or(&Value::Null);
        let tools = list(&body["tools"]).map(|tool| tool["function"].clone()).collect();
        Self::new(body, tools, results, &body["response_format"], &last["content"])
    }

    pub fn for_responses(body: &Value) -> Self {
        let is_result =
            |item: &&Value| item["type"] == "function_call_output" || item["type"] == "custom_tool_call_output";
        let results = list(&body["input"]).filter(is_result).map(|item| &item["output"]);
        let last = list(&body["input"]).next_back().map_or(&body["input"], |item| &item["content"]);
        let members = tools(body).flat_map(|tool| match tool["type"].as_str() {
            Some("namespace") => {
                list(&tool["tools"]).map(|member| merged(member, json!({"namespace": tool["name"]}))).collect()
            }
            _ => vec![tool.clone()],
        });
        Self::new(body, members.collect(), results, &body["text"]["format"], last)
    }

    pub fn for_messages(body: &Value) -> Self {
        let blocks = list(&body["messages"]).flat_map(|message| list(&message["content"]));
        let results = blocks.filter(|block| block["type"] == "tool_result").map(|block| &block["content"]);
        let last = list(&body["messages"]).next_back().map_or(&Value::Null, |message| &message["content"]);
        // Several turns of the user's are one message here.
        let said = list(last).next_back().map_or(last, |block| &block["text"]);
        // Here a `custom` tool is an ordinary function.
        let tools = list(&body["tools"]).map(|tool| merged(tool, json!({"type": "function"}))).collect();
        Self::new(body, tools, results, &body["output_config"]["format"], said)
    }

    fn new<'a>(
        body: &Value,
        tools: Vec<Value>,
        results: impl Iterator<Item = &'a Value>,
        format: &Value,
        said: &Value,
    ) -> Self {
        let results: Vec<_> = results.map(text).collect();
        let prompt = text(said);
        let command = prompt.strip_prefix("Run: ");
        let declines =
            body["tool_choice"] == "none" || body["tool_choice"]["type"] == "none" || prompt.starts_with("Say:");
        let runs_commands =
            |name: &str| ["exec", "exec_command", "shell_command"].contains(&name.rsplit("__").next().unwrap());
        let tool = tools
            .iter()
            .find(|tool| tool["name"].as_str().is_some_and(|name| command.is_none() || runs_commands(name)));
        if let Some(tool) = tool.filter(|_| results.is_empty() && !declines) {
            let call = |id: &str, input: Value| {
                let input = if tool["type"] == "custom" { text(&input["input"]) } else { input.to_string() };
                (format!("call_{id}"), text(&tool["name"]), input)
            };
            let calls = match command {
                Some(command) => vec![call("run", command_input(tool, command))],
                None => ["Paris", "Rome"]
                    .map(|city| call(city, json!({if takes_text(tool) { "input" } else { "city" }: city})))
                    .into(),
            };
            return Self {
                text: String::new(),
                calls,
                namespace: tool.get("namespace").cloned(),
                is_custom: tool["type"] == "custom",
            };
        }
        let text = match format["type"].as_str() {
            Some("json_schema" | "json_object") => json!({"city": "Paris", "degrees": 21}).to_string(),
            _ if !results.is_empty() => format!("Results: {}", results.join(", ")),
            _ => format!("You said: {}", text(said)),
        };
        Self { text, calls: Vec::new(), namespace: None, is_custom: false }
    }

    pub fn finish_reason(&self) -> &'static str {
        if self.calls.is_empty() { "stop" } else { "tool_calls" }
    }

    pub fn chat_calls(&self) -> Vec<Value> {
        let call = |(id, name, arguments): &_| json!({"id": id, "type": "function", "function": {"name": name, "arguments": arguments}});
        self.calls.iter().map(call).collect()
    }

    /// The deltas of a chat stream, whose tool calls count from `first_index`.
    pub fn chat_deltas(&self, first_index: usize) -> Vec<Value> {
        let mut deltas: Vec<_> = self.text.split_inclusive(' ').map(|word| json!({"content": word})).collect();
        for (index, (id, name, arguments)) in (first_index..).zip(&self.calls) {
            let (head, tail) = arguments.split_at(4);
            let first =
                json!({"index": index, "id": id, "type": "function", "function": {"name": name, "arguments": head}});
            deltas.push(json!({"tool_calls": [first]}));
            deltas.push(json!({"tool_calls": [{"index": index, "function": {"arguments": tail}}]}));
        }
        deltas
    }

    /// A correct Responses stream, which starts with reasoning.
    pub fn responses_events(&self, model: &Value) -> Vec<Value> {
        let response = json!({"id": "resp_1", "object": "response", "created_at": 1_790_000_000, "model": model, "status": "in_progress", "output": []});
        let mut events: Vec<_> =
            ["response.created", "response.in_progress"].map(|name| json!({"type": name, "response": response})).into();
        let mut output = Vec::new();
        let mut item = |added: Value, inside: Vec<Value>, done: Value| {
            events.push(json!({"type": "response.output_item.added", "output_index": output.len(), "item": added}));
            for mut event in inside {
                (event["item_id"], event["output_index"]) = (done["id"].clone(), output.len().into());
                events.push(event);
            }
            events.push(json!({"type": "response.output_item.done", "output_index": output.len(), "item": done}));
            output.push(done);
        };
        let reasoning = json!({"type": "reasoning", "id": "rs_1", "summary": []});
        item(reasoning.clone(), Vec::new(), merged(&reasoning, json!({"encrypted_content": "opaque-reasoning"})));
        if !self.text.is_empty() {
            let part = |text: &str| json!({"type": "output_text", "text": text, "annotations": []});
            let event =
                |name: &str, rest| merged(&json!({"type": format!("response.{name}"), "content_index": 0}), rest);
            let mut inside = vec![event("content_part.added", json!({"part": part("")}))];
            inside.extend(
                self.text
                    .split_inclusive(' ')
                    .map(|word| event("output_text.delta", json!({"delta": word, "logprobs": []}))),
            );
            inside.push(event("output_text.done", json!({"text": self.text, "logprobs": []})));
            inside.push(event("content_part.done", json!({"part": part(&self.text)})));
            let added =
                json!({"type": "message", "id": "msg_1", "role": "assistant", "status": "in_progress", "content": []});
            item(added.clone(), inside, merged(&added, json!({"status": "completed", "content": [part(&self.text)]})));
        }
        for (id, name, arguments) in &self.calls {
            let (head, tail) = arguments.split_at(4);
            let (kind, events, field) = match self.is_custom {
                true => ("custom_tool_call", "response.custom_tool_call_input", "input"),
                false => ("function_call", "response.function_call_arguments", "arguments"),
            };
            let mut inside =
                Vec::from([head, tail].map(|delta| json!({"type": format!("{events}.delta"), "delta": delta})));
            inside.push(json!({"type": format!("{events}.done"), "name": name, field: arguments}));
            let mut added = json!({"type": kind, "id": format!("fc_{id}"), "call_id": id, "name": name, field: "", "status": "in_progress"});
            self.namespace.iter().for_each(|namespace| added["namespace"] = namespace.clone());
            item(added.clone(), inside, merged(&added, json!({field: arguments, "status": "completed"})));
        }
        let usage = json!({
            "input_tokens": 9, "input_tokens_details": {"cached_tokens": 4},
            "output_tokens": 7, "output_tokens_details": {"reasoning_tokens": 2}, "total_tokens": 16,
        });
        let last = merged(&response, json!({"status": "completed", "output": output, "usage": usage}));
        events.push(json!({"type": "response.completed", "response": last}));
        (0..).zip(&mut events).for_each(|(number, event)| event["sequence_number"] = json!(number));
        events
    }
}

fn takes_text(tool: &Value) -> bool {
    tool["type"] == "custom" || tool.get("input_schema").unwrap_or(&tool["parameters"])["required"] == json!(["input"])
}

/// Each of Codex's tools takes a command in its own way. For its newest models, it is JavaScript.
fn command_input(tool: &Value, command: &str) -> Value {
    match tool["name"].as_str() {
        _ if takes_text(tool) => {
            json!({"input": format!("text(await tools.exec_command({}));", json!({"cmd": command}))})
        }
        Some("shell_command") => json!({"command": command}),
        _ => json!({"cmd": command}),
    }
}

pub fn is_plain_name(name: &Value) -> bool {
    name.as_str()
        .is_some_and(|name| name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)))
}

/// What is wrong with a chat request on a provider that has plain functions alone.
pub fn plain_functions_fault(body: &Value) -> Option<String> {
    let calls = list(&body["messages"]).flat_map(|message| list(&message["tool_calls"]));
    let is_bad =
        |tool: &Value| !is_plain_name(&tool["function"]["name"]) || tool.get("id").is_some_and(|id| !is_plain_name(id));
    list(&body["tools"]).chain(calls).any(is_bad).then(|| "Each tool must be a function with a plain name".into())
}

/// The tools of a request, wherever it declares them.
pub fn tools(body: &Value) -> impl Iterator<Item = &Value> + Clone {
    let additional = list(&body["input"]).filter(|item| item["type"] == "additional_tools");
    list(&body["tools"]).chain(additional.flat_map(|item| list(&item["tools"])))
}

pub fn chat_usage() -> Value {
    json!({
        "prompt_tokens": 9, "prompt_tokens_details": {"cached_tokens": 4},
        "completion_tokens": 7, "completion_tokens_details": {"reasoning_tokens": 2}, "total_tokens": 16,
    })
}

/// What is wrong with a chat request on any provider.
pub fn chat_fault(body: &Value) -> Option<String> {
    let mut waiting = Vec::new();
    for message in list(&body["messages"]) {
        if message["role"] == "tool" {
            let Some(at) = waiting.iter().position(|id| *id == &message["tool_call_id"]) else {
                return Some("a tool message must answer a preceding tool call".into());
            };
            waiting.remove(at);
        } else if waiting.is_empty() {
            waiting.extend(list(&message["tool_calls"]).map(|call| &call["id"]));
        } else {
            break;
        }
    }
    let flat_tool =
        list(&body["tools"]).any(|tool| tool["type"] == "function" && !tool["function"]["name"].is_string());
    let faults = [
        (!waiting.is_empty(), "each tool call must be followed by its tool message"),
        (flat_tool, "tools[].function.name is required"),
        (!body["messages"][0].is_object(), "messages is required"),
    ];
    faults.iter().find(|(found, _)| *found).map(|(_, fault)| (*fault).into())
}

/// What is wrong with a Responses request on any provider.
pub fn responses_fault(body: &Value) -> Option<String> {
    let items = list(&body["input"]);
    let ids = |kind: &'static str| items.clone().filter(move |item| item["type"] == kind).map(|item| &item["call_id"]);
    let unpaired = |one, other| ids(one).any(|id| ids(other).all(|twin| twin != id));
    let wrong_part = |item: &Value| {
        let wrong = if item["role"] == "assistant" { "input_text" } else { "output_text" };
        list(&item["content"])
            .any(|part| part["type"] == wrong || part["type"] == "text" || part["type"] == "image_url")
    };
    let is_foreign = |item: &Value| {
        item["type"] == "reasoning" && item.get("encrypted_content").is_some_and(|it| it != "opaque-reasoning")
    };
    let lacks_properties =
        |tool: &Value| tool["parameters"]["type"] == "object" && tool["parameters"]["properties"].is_null();
    let faults = [
        (unpaired("function_call", "function_call_output"), "No tool output found for function call"),
        (unpaired("function_call_output", "function_call"), "No tool call found for function call output"),
        (items.clone().any(wrong_part), "Invalid value for a content part's type"),
        (tools(body).any(|tool| tool["type"] == "function" && !tool["name"].is_string()), "tools[].name is required"),
        (body["max_output_tokens"].as_i64().is_some_and(|limit| limit < 16), "max_output_tokens must be at least 16"),
        (body["input"].is_null(), "input is required"),
        (items.clone().any(is_foreign), "The encrypted content could not be verified: encrypted_content"),
        (
            tools(body).chain(tools(body).flat_map(|tool| list(&tool["tools"]))).any(lacks_properties),
            "object schema missing properties",
        ),
    ];
    faults.iter().find(|(found, _)| *found).map(|(_, fault)| (*fault).into())
}

pub fn merged(base: &Value, more: Value) -> Value {
    let mut merged = base.as_object().unwrap().clone();
    merged.extend(more.as_object().unwrap().clone());
    merged.into()
}

fn text(content: &Value) -> String {
    content.as_str().map_or_else(|| list(content).filter_map(|part| part["text"].as_str()).collect(), Into::into)
}
