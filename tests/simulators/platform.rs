//! OpenAI's platform API. Every key that starts with `sk-good` is valid.

use serde_json::json;

use super::model::{chat_fault, responses_fault};
use super::{Reply, Seen, Simulator, State, grok, require};

pub fn answer(_: &Simulator, state: &mut State, seen: &Seen) -> Result<Reply, Reply> {
    let body = &seen.body;
    let incorrect = || error(401, "invalid_api_key", &format!("Incorrect API key provided: {}.", seen.token()));
    require(seen.token().starts_with("sk-good") && !state.keys_revoked, incorrect)?;
    let valid = |fault: Option<String>| fault.map_or(Ok(()), |fault| Err(error(400, "invalid_value", &fault)));
    match (seen.method.as_str(), seen.path.as_str()) {
        ("GET", "/v1/models") => {
            let model = |id| json!({"id": id, "object": "model", "created": 1_780_000_000, "owned_by": "system"});
            Ok(Reply::json(
                200,
                json!({"object": "list", "data": [model("whisper-1"), model("text-embedding-3-small"), model("gpt-5.5"), model("gpt-5.5-pro"), model("org/tuned")]}),
            ))
        }
        ("POST", "/v1/chat/completions") => {
            require(body["model"] != "gpt-5.5-pro", || {
                error(404, "model_not_found", "This model is only supported in v1/responses.")
            })?;
            valid(chat_fault(body)).map(|()| grok::chat(body))
        }
        ("POST", "/v1/responses") => valid(responses_fault(body)).map(|()| grok::stream_or_whole(body)),
        ("POST", "/v1/embeddings") => {
            let vector = if body["encoding_format"] == "base64" { json!("AAAAPwAAgL8=") } else { json!([0.5, -1.0]) };
            let (data, usage) = (
                json!([{"object": "embedding", "index": 0, "embedding": vector}]),
                json!({"prompt_tokens": 1, "total_tokens": 1}),
            );
            Ok(Reply::json(200, json!({"object": "list", "model": body["model"], "data": data, "usage": usage})))
        }
        _ => Err(error(404, "unknown_url", "Unknown request URL.")),
    }
}

fn error(status: u16, code: &str, message: &str) -> Reply {
    Reply::json(
        status,
        json!({"error": {"message": message, "type": "invalid_request_error", "param": null, "code": code}}),
    )
}
