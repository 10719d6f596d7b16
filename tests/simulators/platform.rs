//! OpenAI's platform API. Every key that starts with `sk-good` is valid.

use serde_json::json;

use super::model::{Turn, chat_fault, responses_fault};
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
        ("POST", "/v1/responses") if body["background"] == true && body["stream"] != true => Ok(stored("queued")),
        ("GET", "/v1/responses/resp_1") if seen.query.contains("stream=true") => {
            let events = Turn::for_responses(&json!({"input": "hello"})).responses_events(&json!("gpt-5.5"));
            Ok(Reply::events(&events[3..]))
        }
        ("GET", "/v1/responses/resp_1") => Ok(stored("failed")),
        ("POST", "/v1/responses/resp_1/cancel") => Ok(stored("cancelled")),
        ("DELETE", "/v1/responses/resp_1") => {
            Ok(Reply::json(200, json!({"id": "resp_1", "object": "response", "deleted": true})))
        }
        ("POST", "/v1/responses/compact") => {
            let output = json!([{"type": "compaction", "encrypted_content": "compacted"}]);
            Ok(Reply::json(
                200,
                json!({"object": "response.compaction", "output": output, "usage": {"input_tokens": 9, "output_tokens": 7}}),
            ))
        }
        ("POST", "/v1/images/generations") => Ok(images()),
        ("POST", "/v1/responses") => valid(responses_fault(body)).map(|()| grok::responses_reply(body)),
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

pub fn images() -> Reply {
    Reply::json(200, json!({"created": 1, "data": [{"b64_json": "AA=="}]}))
}

fn stored(status: &str) -> Reply {
    let error = (status == "failed").then(|| json!({"code": "server_error", "message": "It broke."}));
    Reply::json(
        200,
        json!({"id": "resp_1", "object": "response", "background": true, "status": status, "output": [], "error": error}),
    )
}

fn error(status: u16, code: &str, message: &str) -> Reply {
    Reply::json(
        status,
        json!({"error": {"message": message, "type": "invalid_request_error", "param": null, "code": code}}),
    )
}
