//! The sandbox's models. They echo, speak and call a tool when given one, and fill a schema when asked to.

use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode};
use http_body_util::Either;
use http_body_util::channel::Channel;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Reply, reply};
use crate::vault::{base64url, random};

const ECHO: &str = "sandbox-echo";
const SLOW: &str = "sandbox-slow";
const THINKING: &str = "sandbox-thinking";
const EMBEDDING: &str = "sandbox-embedding";
const MAX_ECHO_CHARS: usize = 4000;

pub fn list() -> Reply {
    let chat = |id, name| {
        let capabilities = json!({
            "type": "chat",
            "limits": {"max_context_window_tokens": 128_000, "max_output_tokens": MAX_ECHO_CHARS},
            "supports": {"tool_calls": true, "vision": true, "reasoning_effort": ["low", "medium", "high"]},
        });
        json!({"id": id, "name": name, "owned_by": "sandbox", "capabilities": capabilities})
    };
    let embedding = json!({"id": EMBEDDING, "name": "Sandbox Embedding", "owned_by": "sandbox", "capabilities": {"type": "embeddings"}});
    reply(
        StatusCode::OK,
        &json!({"data": [chat(ECHO, "Sandbox Echo"), chat(SLOW, "Sandbox Slow"), chat(THINKING, "Sandbox Thinking"), embedding]}),
    )
}

pub fn chat(request: &Value) -> Reply {
    let pause = match request["model"].as_str() {
        Some(ECHO | THINKING) => Duration::ZERO,
        Some(SLOW) => Duration::from_millis(200),
        _ => return unknown_model(&format!("{ECHO}, {SLOW} or {THINKING}")),
    };
    let (mut deltas, finish_reason) = match tool_call(request) {
        Some(call) => {
            // Real models often speak first, which some clients handle differently. Text beside JSON would not parse.
            let speaks = request["response_format"].is_null().then(|| json!({"content": "I will call a tool."}));
            (speaks.into_iter().chain([json!({"tool_calls": [call]})]).collect::<Vec<_>>(), "tool_calls")
        }
        None => (answer(request).split_inclusive(' ').map(|word| json!({"content": word})).collect(), "stop"),
    };
    if request["model"] == THINKING {
        let thoughts = "There is nothing to work out, so I will echo.".split_inclusive(' ');
        deltas.splice(..0, thoughts.map(|word| json!({"reasoning_content": word})));
    }
    let words_in =
        request["messages"].as_array().into_iter().flatten().map(|message| text(message).split_whitespace().count());
    let input = words_in.sum::<usize>();
    let output = deltas.len();
    let last = json!({
        "choices": [{"finish_reason": finish_reason}],
        "usage": {"prompt_tokens": input, "completion_tokens": output, "total_tokens": input + output},
    });
    let chunks = deltas.into_iter().map(|delta| json!({"choices": [{"delta": delta}]})).chain([last]);

    let (mut sender, body) = Channel::new(1);
    tokio::spawn(async move {
        for chunk in chunks {
            if sender.send_data(Bytes::from(format!("data: {chunk}\n\n"))).await.is_err() {
                break;
            }
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
            }
        }
    });
    Response::new(Either::Right(body))
}

/// Equal texts get equal vectors, and that is all that they mean.
pub fn embed(request: &Value) -> Reply {
    if request["model"] != EMBEDDING {
        return unknown_model(EMBEDDING);
    }
    let texts: Vec<_> = request["input"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    let vector =
        |text: &&str| Sha256::digest(text).iter().map(|byte| f64::from(*byte) / 128.0 - 1.0).collect::<Vec<_>>();
    let data: Vec<_> = texts.iter().map(|text| json!({"embedding": vector(text)})).collect();
    let words: usize = texts.iter().map(|text| text.split_whitespace().count()).sum();
    reply(StatusCode::OK, &json!({"data": data, "usage": {"prompt_tokens": words, "total_tokens": words}}))
}

fn unknown_model(known: &str) -> Reply {
    let message = format!("The sandbox has no such model for this endpoint. Use {known}.");
    reply(StatusCode::NOT_FOUND, &json!({"error": {"message": message, "param": "model", "code": "model_not_found"}}))
}

fn last_message(request: &Value) -> &Value {
    request["messages"].as_array().and_then(|messages| messages.last()).unwrap_or(&Value::Null)
}

fn text(message: &Value) -> String {
    match &message["content"] {
        Value::Array(parts) => parts.iter().filter_map(|part| part["text"].as_str()).collect::<Vec<_>>().join(" "),
        content => content.as_str().unwrap_or_default().to_owned(),
    }
}

fn answer(request: &Value) -> String {
    let last = last_message(request);
    let format = &request["response_format"];
    let said: String = text(last).chars().take(MAX_ECHO_CHARS).collect();
    match (format["type"].as_str(), last["role"].as_str()) {
        (Some("json_schema"), _) => example(&format["json_schema"]["schema"]).to_string(),
        (Some("json_object"), _) => json!({"simulated": true, "echo": said}).to_string(),
        (_, Some("tool")) => format!("This is a simulated reply. The tool returned: {said}"),
        _ => format!("This is a simulated reply. You said: {said}"),
    }
}

/// A call of the chosen tool, or of the first, unless a tool has just answered.
fn tool_call(request: &Value) -> Option<Value> {
    let choice = &request["tool_choice"];
    let declined =
        choice == "none" || last_message(request)["role"] == "tool" && (choice.is_null() || choice == "auto");
    let mut functions = request["tools"].as_array().filter(|_| !declined)?.iter().map(|tool| &tool["function"]);
    let chosen = &choice["function"]["name"];
    let function =
        functions.find(|function| function.is_object() && (chosen.is_null() || function["name"] == *chosen))?;
    let arguments = Some(example(&function["parameters"])).filter(Value::is_object).unwrap_or(json!({}));
    let id = format!("call_{}", base64url(random::<12>()));
    Some(json!({"index": 0, "id": id, "function": {"name": function["name"], "arguments": arguments.to_string()}}))
}

fn example(schema: &Value) -> Value {
    fill(schema, schema, 0, &mut 2000)
}

/// `depth` and `budget` end a schema that refers to itself.
fn fill(schema: &Value, root: &Value, depth: u32, budget: &mut u32) -> Value {
    if depth > 16 || *budget == 0 {
        return Value::Null;
    }
    *budget -= 1;
    let mut inner = |schema| fill(schema, root, depth + 1, budget);
    let first = |name| schema.get(name).and_then(|list: &Value| list.get(0));
    let referred = schema["$ref"].as_str().and_then(|path| root.pointer(path.trim_start_matches('#')));
    if let Some(other) = referred.or(first("anyOf")).or(first("oneOf")).or(first("allOf")) {
        return inner(other);
    }
    if let Some(fixed) = schema.get("const").or(first("enum")) {
        return fixed.clone();
    }
    match first("type").unwrap_or(&schema["type"]).as_str() {
        Some("string") => json!("sandbox"),
        Some("integer" | "number") => json!(schema["minimum"].as_i64().filter(|least| *least > 1).unwrap_or(1)),
        Some("boolean") => json!(true),
        Some("null") => Value::Null,
        Some("array") if depth > 8 => json!([]),
        Some("array") => json!([inner(&schema["items"])]),
        _ => schema["properties"].as_object().into_iter().flatten().map(|(name, of)| (name, inner(of))).collect(),
    }
}
