//! Anthropic's Messages API: Claude's own rules, what Copilot adds to them, and the API that takes a user's key.

use serde_json::{Value, json};

use super::model::{Turn, is_plain_name, merged};
use super::{Reply, Seen, Simulator, State, list, require};

const THOUGHT: &str = "Thinking.";
const SIGNATURE: &str = "claude-signature";
const COPILOT_BETAS: [&str; 3] =
    ["interleaved-thinking-2025-05-14", "context-management-2025-06-27", "advanced-tool-use-2025-11-20"];
const FIELDS: [&str; 18] = [
    "model",
    "messages",
    "max_tokens",
    "system",
    "stream",
    "tools",
    "tool_choice",
    "thinking",
    "output_config",
    "metadata",
    "temperature",
    "top_p",
    "top_k",
    "stop_sequences",
    "cache_control",
    "context_management",
    "speed",
    "service_tier",
];

/// Every key that starts with `sk-good` is valid.
pub fn answer(_: &Simulator, state: &mut State, seen: &Seen) -> Result<Reply, Reply> {
    let is_known = seen.header("x-api-key").starts_with("sk-good") && !state.keys_revoked;
    require(is_known && seen.token().is_empty(), || error(401, "authentication_error", "API key is invalid."))?;
    require(seen.header("anthropic-version") == "2023-06-01", || invalid("anthropic-version: header is required"))?;
    let reply = match (seen.method.as_str(), seen.path.as_str()) {
        ("GET", "/v1/models") => {
            let model = |id| json!({"id": id, "type": "model", "display_name": id, "max_input_tokens": 200_000, "max_tokens": 64_000});
            Reply::json(200, json!({"data": [model("claude-opus-5-5"), model("claude-haiku-4-5")], "has_more": false}))
        }
        ("POST", "/v1/messages") if seen.body.get("thread").is_some() => in_thread(&seen.body)?,
        ("POST", path @ ("/v1/messages" | "/v1/messages/count_tokens")) => messages(&seen.body, path)?,
        _ => return Err(error(404, "not_found_error", "Not found")),
    };
    Ok(reply.header("request-id", "req_anthropic").header("anthropic-ratelimit-tokens-remaining", "9000"))
}

/// Every thread is lost at once, which a client mends by starting another with the whole history.
fn in_thread(body: &Value) -> Result<Reply, Reply> {
    let mut body = body.clone();
    let thread = body.as_object_mut().unwrap().remove("thread").unwrap();
    let lost =
        json!({"type": "not_found_error", "message": "No thread.", "details": {"error_code": "thread_not_found"}});
    require(thread["type"] == "create", || Reply::json(404, json!({"type": "error", "error": lost})))?;
    messages(&body, "/v1/messages")
}

pub fn on_copilot(seen: &Seen, path: &str) -> Result<Reply, Reply> {
    let body = &seen.body;
    let betas = seen.header("anthropic-beta");
    let has_own_options =
        |holder: &Value| ["ttl", "scope"].iter().any(|name| holder["cache_control"].get(name).is_some());
    let is_searching = |tool: &Value| tool["type"].as_str().is_some_and(|kind| kind.starts_with("web_search"));
    refuse_any(&[
        (seen.header("x-github-api-version") != "2026-08-01", "Unsupported API version"),
        (
            betas.split(',').any(|beta| !beta.is_empty() && !COPILOT_BETAS.contains(&beta)),
            "Unexpected anthropic-beta value",
        ),
        (
            body.get("context_management").is_some() && !betas.contains("context-management"),
            "Extra inputs are not permitted",
        ),
        (body.get("cache_control").is_some() || body.get("speed").is_some(), "Extra inputs are not permitted"),
        (
            blocks(body).chain(list(&body["system"])).chain(list(&body["tools"])).any(has_own_options),
            "Extra inputs are not permitted",
        ),
        (
            list(&body["tools"]).any(|tool| tool.get("eager_input_streaming").is_some() || is_searching(tool)),
            "Bad tool",
        ),
        (list(&body["messages"]).any(|message| message["role"] == "system"), "Unexpected role"),
        (list(&body["messages"]).next_back().is_some_and(|last| last["role"] == "assistant"), "No assistant prefill"),
        (body.get("temperature").is_some() && !is_older(body), "Bad sampling"),
    ])?;
    messages(body, path)
}

fn messages(body: &Value, path: &str) -> Result<Reply, Reply> {
    check(body, path.ends_with("count_tokens"))?;
    if path.ends_with("count_tokens") {
        return Ok(Reply::json(200, json!({"input_tokens": 42})));
    }
    let turn = Turn::for_messages(body);
    // Each block as it starts, its deltas, and the members that they come to.
    let mut blocks = Vec::new();
    if thinks(body) {
        let deltas = vec![
            json!({"type": "thinking_delta", "thinking": THOUGHT}),
            json!({"type": "signature_delta", "signature": SIGNATURE}),
        ];
        blocks.push((
            json!({"type": "thinking", "thinking": "", "signature": ""}),
            deltas,
            json!({"thinking": THOUGHT, "signature": SIGNATURE}),
        ));
    }
    if !turn.text.is_empty() {
        let deltas = turn.text.split_inclusive(' ').map(|word| json!({"type": "text_delta", "text": word})).collect();
        blocks.push((json!({"type": "text", "text": ""}), deltas, json!({"text": turn.text})));
    }
    for (id, name, arguments) in &turn.calls {
        let deltas = ["", &arguments[..4], &arguments[4..]]
            .map(|piece| json!({"type": "input_json_delta", "partial_json": piece}));
        let input: Value = serde_json::from_str(arguments).unwrap();
        blocks.push((
            json!({"type": "tool_use", "id": id, "name": name, "input": {}}),
            deltas.into(),
            json!({"input": input}),
        ));
    }

    let usage =
        json!({"input_tokens": 3, "cache_read_input_tokens": 4, "cache_creation_input_tokens": 2, "output_tokens": 1});
    let start = json!({
        "id": "msg_claude", "type": "message", "role": "assistant", "model": body["model"], "content": [], "stop_reason": null,
        "stop_sequence": null, "usage": usage,
    });
    let ending =
        json!({"stop_reason": if turn.calls.is_empty() { "end_turn" } else { "tool_use" }, "stop_sequence": null});
    let output = json!({"output_tokens": 7, "output_tokens_details": {"thinking_tokens": 2}});
    if body["stream"] != true {
        let content = Vec::from_iter(blocks.into_iter().map(|(start, _, done)| merged(&start, done)));
        return Ok(Reply::json(
            200,
            merged(&merged(&start, ending), json!({"content": content, "usage": merged(&usage, output)})),
        ));
    }
    let mut events = vec![json!({"type": "message_start", "message": start}), json!({"type": "ping"})];
    for (index, (start, deltas, _)) in blocks.into_iter().enumerate() {
        events.push(json!({"type": "content_block_start", "index": index, "content_block": start}));
        events.extend(
            deltas.into_iter().map(|delta| json!({"type": "content_block_delta", "index": index, "delta": delta})),
        );
        events.push(json!({"type": "content_block_stop", "index": index}));
    }
    events
        .extend([json!({"type": "message_delta", "delta": ending, "usage": output}), json!({"type": "message_stop"})]);
    Ok(Reply::events(&events).header("content-type", "text/event-stream"))
}

fn check(body: &Value, only_counts: bool) -> Result<(), Reply> {
    let messages = Vec::from_iter(list(&body["messages"]));
    let ids = |message: Option<&&Value>, name: &str| {
        let mut ids = Vec::from_iter(
            message
                .into_iter()
                .flat_map(|it| list(&it["content"]))
                .filter_map(|block| block[name].as_str().map(String::from)),
        );
        ids.sort();
        ids
    };
    let is_unpaired = |at: usize| {
        ids(at.checked_sub(1).and_then(|at| messages.get(at)), "id") != ids(messages.get(at), "tool_use_id")
    };
    let has_late_result = |message: &&Value| {
        list(&message["content"])
            .skip_while(|block| block["type"] == "tool_result")
            .any(|block| block["type"] == "tool_result")
    };
    let is_foreign = |block: &Value| {
        block["type"] == "thinking" && (block["signature"] != SIGNATURE || block["thinking"] != THOUGHT)
    };
    let is_bad_tool = |tool: &Value| {
        tool.get("type").is_none() && (!is_plain_name(&tool["name"]) || tool["input_schema"]["type"] != "object")
    };
    let is_bad_call = |block: &Value| {
        block["type"] == "tool_use"
            && (!is_plain_name(&block["id"]) || !is_plain_name(&block["name"]) || !block["input"].is_object())
    };
    let (limit, budget) = (body["max_tokens"].as_i64(), body["thinking"]["budget_tokens"].as_i64());
    let marks = blocks(body).chain(list(&body["system"])).filter(|block| block.get("cache_control").is_some());
    refuse_any(&[
        (
            body.as_object().into_iter().flatten().any(|(name, _)| !FIELDS.contains(&name.as_str())),
            "Extra inputs are not permitted",
        ),
        (limit.is_none() && !only_counts || limit > Some(64_000), "max_tokens: a number up to 64000 is required"),
        (messages.is_empty() || messages.iter().any(|it| it["content"] == json!([])), "messages: content is required"),
        ((0..=messages.len()).any(is_unpaired), "Each tool_use must have its tool_result in the next message"),
        (messages.iter().any(has_late_result), "tool_result blocks must come first"),
        (blocks(body).any(|block| block["text"] == ""), "Text content blocks must be non-empty"),
        (blocks(body).any(is_foreign), "Invalid `signature` in `thinking` block"),
        (blocks(body).any(is_bad_call) || list(&body["tools"]).any(is_bad_tool), "String should match pattern"),
        (body.get("stop_sequences").is_some_and(|stops| !stops.is_array()), "stop_sequences: a list is required"),
        (body["thinking"]["type"] == "adaptive" && is_older(body), "adaptive thinking is not supported on this model"),
        (budget.is_some_and(|budget| budget < 1024 || Some(budget) >= limit), "Bad budget"),
        (
            thinks(body) && ["any", "tool"].iter().any(|kind| body["tool_choice"]["type"] == *kind),
            "A forced tool cannot follow thought",
        ),
        (body.get("temperature").is_some() && (thinks(body) || body.get("top_p").is_some()), "Bad sampling"),
        (body["temperature"].as_f64() > Some(1.0), "Bad sampling"),
        (marks.count() > 4, "A maximum of 4 blocks with cache_control may be provided"),
    ])
}

fn blocks(body: &Value) -> impl Iterator<Item = &Value> {
    list(&body["messages"]).flat_map(|message| list(&message["content"]))
}

fn thinks(body: &Value) -> bool {
    body["thinking"]["type"] == "adaptive" || body["thinking"]["type"] == "enabled"
}

fn is_older(body: &Value) -> bool {
    body["model"].as_str().is_some_and(|model| model.contains("haiku"))
}

fn refuse_any(faults: &[(bool, &str)]) -> Result<(), Reply> {
    faults.iter().find(|(found, _)| *found).map_or(Ok(()), |(_, fault)| Err(invalid(fault)))
}

fn invalid(message: &str) -> Reply {
    error(400, "invalid_request_error", message)
}

fn error(status: u16, kind: &str, message: &str) -> Reply {
    Reply::json(status, json!({"type": "error", "error": {"type": kind, "message": message}}))
}
