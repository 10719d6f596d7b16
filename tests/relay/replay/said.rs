//! What a reply says, read with none of the relay's code: leniently from a provider, and as an SDK would from the relay.

use std::collections::BTreeMap;

use serde_json::Value;

#[derive(Debug, Default, PartialEq)]
pub struct Said {
    text: String,
    refusal: String,
    /// Without white space, since chat has to put some between the parts.
    reasoning: String,
    /// Each call's id, name and arguments.
    calls: Vec<[String; 3]>,
    /// Each citation's URL, and the text that it is for.
    citations: Vec<(String, String)>,
    /// As chat names it.
    finish: String,
    usage: Option<Usage>,
}

#[derive(Debug, PartialEq)]
struct Usage {
    input: i64,
    cached: i64,
    /// Reasoning included.
    output: i64,
    reasoning: i64,
    total: i64,
}

impl Said {
    pub fn by_provider(api: &str, body: &str) -> Self {
        let events = events(body);
        let mut said = match api {
            "chat" => Self::of_chat(&events, false),
            "responses" => Self::of_response(&last_response(&events)),
            _ => Self::of_message(&events),
        };
        if said.finish == "stop" && !said.calls.is_empty() {
            said.finish = "tool_calls".into();
        }
        for [_, _, arguments] in said.calls.iter_mut().filter(|call| call[2].is_empty() && said.finish == "tool_calls")
        {
            *arguments = "{}".into();
        }
        // Whatever a provider counts as output, it is what the total has beyond the input.
        said.usage.iter_mut().for_each(|usage| usage.output = usage.total - usage.input);
        said
    }

    /// An error if the reply would mislead an SDK that puts it together.
    pub fn to_caller(api: &str, body: &str) -> Result<Self, String> {
        let events = events(body);
        if api == "messages" {
            return Ok(Self::of_message(&events));
        }
        if api == "chat" {
            let role = String::from_iter(messages(&events).map(|message| text(&message["role"])));
            return if role == "assistant" {
                Ok(Self::of_chat(&events, true))
            } else {
                Err(format!("the role is {role}"))
            };
        }
        let last = events.last().unwrap();
        let said = Self::of_response(last.get("response").unwrap_or(last));
        let streamed = |kinds: &[&str]| {
            let is_wanted = |event: &&Value| kinds.iter().any(|kind| event["type"] == format!("response.{kind}.delta"));
            String::from_iter(events.iter().filter(is_wanted).map(|event| text(&event["delta"])))
        };
        let cited = events.iter().filter(|event| event["annotation"]["type"] == "url_citation").count();
        let agrees = streamed(&["output_text"]) == said.text
            && streamed(&["refusal"]) == said.refusal
            && squeezed(&streamed(&["reasoning_summary_text", "reasoning_text"])) == said.reasoning
            && streamed(&["function_call_arguments"]) == String::from_iter(said.calls.iter().map(|call| &*call[2]))
            && cited == said.citations.len();
        if agrees || events.len() == 1 { Ok(said) } else { Err("its deltas are not its last event".into()) }
    }

    /// Messages has a refusal as text with its own stop reason, and cannot hold another provider's citations. Nor can a
    /// non-streaming reply hold the input of a call that was cut short.
    pub fn into_messages_form(mut self, is_streamed: bool) -> Self {
        for [_, _, arguments] in &mut self.calls {
            if !is_streamed && self.finish == "length" && serde_json::from_str::<Value>(arguments).is_err() {
                *arguments = "{}".into();
            }
        }
        if !self.refusal.is_empty() {
            self.text += &std::mem::take(&mut self.refusal);
            self.finish = "content_filter".into();
        }
        self.citations.clear();
        self.usage.get_or_insert(Usage { input: 0, cached: 0, output: 0, reasoning: 0, total: 0 });
        self
    }

    pub fn difference(&self, recorded: &Self) -> Option<String> {
        let parts = |said: &Self| {
            let Self { text, refusal, reasoning, calls, citations, finish, usage } = said;
            // A non-streaming Messages reply has a call's input as an object, and so not as it was spaced.
            let parsed = |json: &String| serde_json::from_str(json).unwrap_or(Value::from(json.as_str()));
            let calls = Vec::from_iter(calls.iter().map(|[id, name, arguments]| (id, name, parsed(arguments))));
            let parts: [&dyn std::fmt::Debug; 7] = [text, refusal, reasoning, &calls, citations, finish, usage];
            parts.map(|part| format!("{part:?}"))
        };
        let differing = parts(self).into_iter().zip(parts(recorded)).find(|(got, recorded)| got != recorded);
        differing.map(|(got, recorded)| format!("got {got:.300}, recorded {recorded:.300}"))
    }

    /// `joins_all` joins every string that comes again, as OpenAI's Python SDK does.
    fn of_chat(events: &[Value], joins_all: bool) -> Self {
        let mut said = Self::default();
        let mut calls = BTreeMap::<u64, [String; 3]>::new();
        for message in messages(events) {
            said.text += text(&message["content"]);
            said.refusal += text(&message["refusal"]);
            said.reasoning +=
                &squeezed(&[text(&message["reasoning_content"]), text(&message["reasoning_text"])].concat());
            for call in list(&message["tool_calls"]) {
                let index = call["index"].as_u64().unwrap_or(calls.len() as u64);
                let [id, name, arguments] = calls.entry(index).or_default();
                for (known, more) in [(id, &call["id"]), (name, &call["function"]["name"])] {
                    if joins_all || known.is_empty() {
                        *known += text(more);
                    }
                }
                *arguments += text(&call["function"]["arguments"]);
            }
        }
        said.calls = calls.into_values().collect();
        let annotations = messages(events).flat_map(|message| list(&message["annotations"]));
        said.citations = annotations.map(|annotation| citation(&annotation["url_citation"], &said.text)).collect();
        let mut choices = events.iter().flat_map(|event| list(&event["choices"]));
        said.finish = choices.find_map(|choice| choice["finish_reason"].as_str()).unwrap_or_default().into();
        said.usage = events.iter().rev().find_map(|event| Usage::of(&event["usage"], "prompt", "completion"));
        said
    }

    fn of_message(events: &[Value]) -> Self {
        let mut said = Self::default();
        let mut counts = BTreeMap::new();
        for event in events {
            for piece in list(&event["content"]).chain([&event["content_block"], &event["delta"]]) {
                said.text += text(&piece["text"]);
                said.reasoning += &squeezed(text(&piece["thinking"]));
                if piece["type"] == "tool_use" {
                    let input = if event["type"] == "message" { piece["input"].to_string() } else { String::new() };
                    said.calls.push([text(&piece["id"]).into(), text(&piece["name"]).into(), input]);
                }
                said.calls.last_mut().into_iter().for_each(|call| call[2] += text(&piece["partial_json"]));
            }
            let ending = event.get("delta").unwrap_or(event);
            said.refusal += text(&ending["stop_details"]["explanation"]);
            said.finish += match text(&ending["stop_reason"]) {
                "end_turn" | "stop_sequence" => "stop",
                "tool_use" => "tool_calls",
                "max_tokens" => "length",
                "refusal" => "content_filter",
                other => other,
            };
            let usage = &event.get("message").unwrap_or(event)["usage"];
            let members = [usage, &usage["output_tokens_details"]].into_iter().filter_map(Value::as_object).flatten();
            counts.extend(members.filter_map(|(name, count)| Some((name.as_str(), count.as_i64()?))));
        }
        for call in said.calls.iter_mut().filter(|call| call[2].is_empty() && said.finish == "tool_calls") {
            call[2] = "{}".into();
        }
        let count = |name| counts.get(name).copied().unwrap_or(0);
        let (cached, output) = (count("cache_read_input_tokens"), count("output_tokens"));
        let input = count("input_tokens") + cached + count("cache_creation_input_tokens");
        said.usage = Some(Usage { input, cached, output, reasoning: count("thinking_tokens"), total: input + output });
        said
    }

    fn of_response(response: &Value) -> Self {
        let mut said = Self::default();
        for item in list(&response["output"]) {
            for part in list(&item["summary"]).chain(list(&item["content"])) {
                match text(&part["type"]) {
                    "output_text" => said.text += text(&part["text"]),
                    "refusal" => said.refusal += text(&part["refusal"]),
                    _ => said.reasoning += &squeezed(text(&part["text"])),
                }
                let cited = list(&part["annotations"]).filter(|annotation| annotation["type"] == "url_citation");
                said.citations.extend(cited.map(|annotation| citation(annotation, text(&part["text"]))));
            }
            if item["type"] == "function_call" {
                said.calls.push(["call_id", "name", "arguments"].map(|name| text(&item[name]).into()));
            }
        }
        said.finish = match text(&response["incomplete_details"]["reason"]) {
            "" if said.calls.is_empty() => "stop",
            "" => "tool_calls",
            "max_output_tokens" => "length",
            other => other,
        }
        .into();
        said.usage = Usage::of(&response["usage"], "input", "output");
        said
    }
}

impl Usage {
    fn of(usage: &Value, input: &str, output: &str) -> Option<Self> {
        let reasoning = usage[format!("{output}_tokens_details")]["reasoning_tokens"].as_i64();
        Some(Self {
            input: usage[format!("{input}_tokens")].as_i64()?,
            cached: usage[format!("{input}_tokens_details")]["cached_tokens"].as_i64().unwrap_or(0),
            output: usage[format!("{output}_tokens")].as_i64()?,
            reasoning: reasoning.or(usage["reasoning_tokens"].as_i64()).unwrap_or(0),
            total: usage["total_tokens"].as_i64()?,
        })
    }
}

/// A non-streaming reply counts as one event.
fn events(body: &str) -> Vec<Value> {
    if let Ok(reply) = serde_json::from_str(body) {
        return vec![reply];
    }
    let data = body.lines().filter_map(|line| line.strip_prefix("data:")).filter(|data| data.trim() != "[DONE]");
    data.map(|data| serde_json::from_str(data).unwrap()).collect()
}

/// ChatGPT leaves the output out of its last event.
fn last_response(events: &[Value]) -> Value {
    let mut response = events.iter().rev().find_map(|event| event.get("response")).unwrap_or(&events[0]).clone();
    if list(&response["output"]).next().is_none() {
        let done = events.iter().filter(|event| event["type"] == "response.output_item.done");
        response["output"] = done.map(|event| event["item"].clone()).collect();
    }
    response
}

fn messages(events: &[Value]) -> impl Iterator<Item = &Value> {
    events
        .iter()
        .flat_map(|event| list(&event["choices"]))
        .map(|choice| choice.get("message").unwrap_or(&choice["delta"]))
}

fn citation(cited: &Value, of: &str) -> (String, String) {
    let [start, end] = ["start_index", "end_index"].map(|name| cited[name].as_u64().unwrap_or(0) as usize);
    (text(&cited["url"]).into(), of.chars().take(end).skip(start).collect())
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
