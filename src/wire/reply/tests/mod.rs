mod cases;
mod properties;

use serde_json::{Value, json};

use super::*;

fn plan(upstream: Api, caller: Api, stream: bool) -> Plan {
    Plan {
        stream,
        model: "asked".into(),
        include_usage: true,
        ids_are_dropped: true,
        wants_reasoning: true,
        ..Plan::between(caller, upstream)
    }
}

fn sse(events: &[Value]) -> String {
    events.iter().map(|event| format!("data: {}\n\n", event.as_str().map_or(event.to_string(), Into::into))).collect()
}

/// Spaces each event in its own way, so that none repeats another.
fn without_repeats(body: &str) -> String {
    let events = body.split_inclusive("\n\n").enumerate();
    events.map(|(number, event)| event.replacen('{', &format!("{{{}", " ".repeat(number)), 1)).collect()
}

/// What the caller gets, and the error if there is one.
fn run<'a>(plan: &Plan, pieces: impl IntoIterator<Item = &'a [u8]>) -> (String, Option<ApiError>) {
    let mut translator = Translator::new(plan.clone(), "ID".into(), 5000);
    let error =
        pieces.into_iter().try_for_each(|piece| translator.push(piece)).and_then(|()| translator.finish()).err();
    error.iter().for_each(|error| translator.fail(error));
    assert!(translator.is_done());
    (translator.take(), error)
}

fn unstreamed(upstream: Api, caller: Api, body: &str) -> Result<Value> {
    match run(&plan(upstream, caller, false), [body.as_bytes()]) {
        (text, None) => Ok(serde_json::from_str(&text).unwrap()),
        (text, Some(error)) => Err(error).inspect_err(|_| assert_eq!(text, "")),
    }
}

fn streamed(plan: &Plan, body: &str) -> Vec<Value> {
    let (text, _) = run(plan, [body.as_bytes()]);
    let data = text.lines().filter_map(|line| line.strip_prefix("data: "));
    data.map(|data| serde_json::from_str(data).unwrap_or_else(|_| json!(data))).collect()
}

fn created() -> Value {
    json!({"type": "response.created", "response": {"id": "resp_1", "created_at": 7, "model": "m"}})
}

fn completed() -> Value {
    json!({"type": "response.completed", "response": {"output": [], "usage": {"input_tokens": 2, "output_tokens": 1, "total_tokens": 3}}})
}

fn item(step: &str, index: usize, item: Value) -> Value {
    json!({"type": format!("response.output_item.{step}"), "output_index": index, "item": item})
}

fn delta(kind: &str, index: usize, text: &str) -> Value {
    json!({"type": format!("response.{kind}.delta"), "output_index": index, "delta": text})
}

fn message(text: &str) -> Value {
    json!({"type": "message", "id": "msg_1", "content": [{"type": "output_text", "text": text}]})
}

fn call(id: &str, arguments: &str) -> Value {
    json!({"type": "function_call", "id": format!("fc_{id}"), "call_id": id, "name": "f", "arguments": arguments})
}

fn chunk(delta: Value, finish_reason: Option<&str>) -> Value {
    json!({"id": "c", "created": 7, "model": "m", "choices": [{"index": 0, "delta": delta, "finish_reason": finish_reason}]})
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// An answer, whichever API told it and whether or not it streamed.
#[derive(Clone, Debug, Default, PartialEq)]
struct Said {
    text: String,
    refusal: String,
    reasoning: String,
    /// Each call's id and arguments.
    calls: Vec<(String, String)>,
    /// As chat names it.
    finish: String,
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

impl Said {
    fn add_chat(&mut self, message: &Value, finish_reason: &Value) {
        self.text += text(&message["content"]);
        self.refusal += text(&message["refusal"]);
        self.reasoning += text(&message["reasoning_content"]);
        for call in list(&message["tool_calls"]) {
            let index = call["index"].as_u64().map_or(self.calls.len(), |index| index as usize);
            if index == self.calls.len() {
                self.calls.push((text(&call["id"]).into(), String::new()));
            }
            self.calls[index].1 += text(&call["function"]["arguments"]);
        }
        self.finish += text(finish_reason);
    }

    fn of_chat(reply: &Value) -> Self {
        let mut said = Self::default();
        said.add_chat(&reply["choices"][0]["message"], &reply["choices"][0]["finish_reason"]);
        said
    }

    fn of_chunks(chunks: &[Value]) -> Self {
        let mut said = Self::default();
        for choice in chunks.iter().flat_map(|chunk| list(&chunk["choices"])) {
            said.add_chat(&choice["delta"], &choice["finish_reason"]);
        }
        said
    }

    fn of_response(response: &Value) -> Self {
        let mut said = Self::default();
        for item in list(&response["output"]) {
            said.text.extend(list(&item["content"]).map(|part| text(&part["text"])));
            said.refusal.extend(list(&item["content"]).map(|part| text(&part["refusal"])));
            said.reasoning.extend(list(&item["summary"]).map(|part| text(&part["text"])));
            said.calls.extend(item["call_id"].as_str().map(|id| (id.into(), text(&item["arguments"]).into())));
        }
        said.finish = match (text(&response["status"]), text(&response["incomplete_details"]["reason"])) {
            ("incomplete", "max_output_tokens") => "length",
            ("incomplete", reason) => reason,
            ("completed", _) if said.calls.is_empty() => "stop",
            ("completed", _) => "tool_calls",
            (status, _) => status,
        }
        .into();
        said
    }

    /// Builds the output from the events alone, as an SDK does, and panics where an SDK would.
    fn of_events(events: &[Value]) -> Self {
        assert_eq!(events[0]["type"], "response.created");
        let mut output: Vec<Value> = Vec::new();
        for (number, event) in events.iter().enumerate() {
            assert_eq!(event["sequence_number"], number);
            let name = text(&event["type"]).trim_start_matches("response.");
            if name == "output_item.added" {
                assert_eq!(event["output_index"], output.len());
                output.push(event["item"].clone());
            }
            let Some(item) = event["output_index"].as_u64().map(|index| &mut output[index as usize]) else { continue };
            assert_eq!(event.get("item_id").unwrap_or(&event["item"]["id"]), &item["id"]);
            let content = |field| format!("/content/{}/{field}", event["content_index"]);
            let path = match name {
                "content_part.added" | "reasoning_summary_part.added" => {
                    let parts = if name == "content_part.added" { "content" } else { "summary" };
                    item[parts].as_array_mut().unwrap().push(event["part"].clone());
                    continue;
                }
                "output_text.delta" => content("text"),
                "refusal.delta" => content("refusal"),
                "reasoning_summary_text.delta" => format!("/summary/{}/text", event["summary_index"]),
                "function_call_arguments.delta" => "/arguments".into(),
                _ => continue,
            };
            let so_far = item.pointer_mut(&path).unwrap();
            *so_far = [text(so_far), text(&event["delta"])].concat().into();
        }
        let mut response = events[events.len() - 1]["response"].clone();
        response["output"] = output.into();
        Self::of_response(&response)
    }

    fn of_message(message: &Value) -> Self {
        let mut said = Self::default();
        for block in list(&message["content"]) {
            said.text += text(&block["text"]);
            said.reasoning += text(&block["thinking"]);
            let input = block["input"].as_str().map_or_else(|| block["input"].to_string(), Into::into);
            said.calls.extend(block["id"].as_str().map(|id| (id.into(), input)));
        }
        said.finish = match text(&message["stop_reason"]) {
            "end_turn" | "stop_sequence" => "stop",
            "tool_use" => "tool_calls",
            "max_tokens" => "length",
            other => other,
        }
        .into();
        said
    }

    /// Panics unless each block starts, grows and stops before the next. A call's input stays text.
    fn of_message_events(events: &[Value]) -> Self {
        assert_eq!(events[0]["type"], "message_start");
        let mut message = events[0]["message"].clone();
        let mut blocks = Vec::new();
        let mut open = None;
        for event in events {
            match text(&event["type"]) {
                "content_block_start" => assert!(open.replace(event["content_block"].clone()).is_none()),
                "content_block_delta" => {
                    let (block, delta) = (open.as_mut().unwrap(), &event["delta"]);
                    for (from, to) in [("text", "text"), ("thinking", "thinking"), ("partial_json", "input")] {
                        block[to] = [text(&block[to]), text(&delta[from])].concat().into();
                    }
                }
                "content_block_stop" => blocks.push(open.take().unwrap()),
                "message_delta" => message["stop_reason"] = event["delta"]["stop_reason"].clone(),
                _ => {}
            }
            assert!(event["index"].is_null() || event["index"] == blocks.len() - usize::from(open.is_none()));
        }
        message["content"] = blocks.into_iter().chain(open).collect();
        Self::of_message(&message)
    }

    /// What a caller of OpenAI's APIs gets in each of the four ways to ask, which must all agree.
    fn in_every_way(upstream: Api, body: &str) -> Self {
        let said = Self::of_chat(&unstreamed(upstream, Api::Chat, body).unwrap());
        assert_eq!(Self::of_chunks(&streamed(&plan(upstream, Api::Chat, true), body)), said);
        let (response, events) = (
            unstreamed(upstream, Api::Responses, body).unwrap(),
            streamed(&plan(upstream, Api::Responses, true), body),
        );
        assert_eq!(events.last().unwrap()["response"], response);
        assert_eq!((&Self::of_response(&response), &Self::of_events(&events)), (&said, &said));
        said
    }
}
