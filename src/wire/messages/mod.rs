//! Anthropic's Messages API.

mod normalize;
mod output;
mod read_reply;
mod read_request;
mod upstream;
mod write_reply;
mod write_request;

use super::conversation::Setting;
use super::json::{Object, object};
use super::request::{Rules, SettingNames, field};
use super::{Codec, Result};
use crate::error::ApiError;

pub static CODEC: Codec = Codec {
    settings: SETTINGS,
    echoed: &[],
    signature: "signature",
    signs_each_part: true,
    check: field::require_messages,
    needs_events,
    has_images,
    follows_user,
    read_request: read_request::read,
    write_request: write_request::write,
    pass_request: upstream::pass,
    apply_rules: upstream::apply_rules,
    reader: |next| Box::new(normalize::Normalizer::new(next)),
    output: output::new,
    decoder: |writer| Box::new(read_reply::Decoder::new(writer)),
    writer: write_reply::new,
};

const SETTINGS: &SettingNames = &[
    (Setting::Model, "model"),
    (Setting::MaxOutputTokens, "max_tokens"),
    (Setting::Stop, "stop_sequences"),
    (Setting::Temperature, "temperature"),
    (Setting::TopP, "top_p"),
    (Setting::ReasoningEffort, "output_config.effort"),
];

/// The `type` of each kind of delta that grows a text, and the member that holds the piece.
const DELTAS: [(&str, &str); 3] =
    [("text_delta", "text"), ("thinking_delta", "thinking"), ("input_json_delta", "partial_json")];

/// The forms in which a signature comes: with the thinking that it signs, or with that thinking sealed inside it.
const SIGNED: &str = "thinking";
const REDACTED: &str = "redacted_thinking";

/// An error in Anthropic's shape. `code` and `param` are the relay's additions.
pub fn error_body(error: &ApiError) -> Object<'_> {
    let kind = match error.status.as_u16() {
        402 => "billing_error",
        403 => "permission_error",
        404 => "not_found_error",
        413 => "request_too_large",
        429 => "rate_limit_error",
        503 => "overloaded_error",
        408 | 504 => "timeout_error",
        500.. => "api_error",
        _ => "invalid_request_error",
    };
    let code = error.code.as_deref();
    let inner = object! {
        "type": kind,
        "message": error.message.as_str(),
        "details": code.map(|code| object! {"error_code": code}),
        "code": code,
        "param": error.param.as_deref(),
    };
    object! {"type": "error", "error": inner}
}

/// To drop a `thread` would lose the history that later calls leave out. On this code, the tool runners of Anthropic's
/// SDKs send the call again with the whole history.
fn refuse_thread(body: &Object) -> Result<()> {
    if !body.has("thread") {
        return Ok(());
    }
    let message = "This provider keeps no threads. Leave `thread` out, and send the whole conversation each time.";
    Err(ApiError { param: Some("thread".into()), ..ApiError::bad_request("thread_unsupported_request", message) })
}

/// The relay can apply stop sequences only to typed events.
fn needs_events(body: &Object, rules: &Rules) -> bool {
    body.has("stop_sequences") && rules.drop.iter().any(|name| name == "stop_sequences")
}

fn has_images(body: &Object) -> bool {
    let is_image = |block: Object| block.is("type", "image");
    let mut blocks = body.objects("messages").flat_map(|message| message.objects("content"));
    blocks.any(|block| block.objects("content").any(is_image) || is_image(block))
}

/// A tool's result is a user's message here.
fn follows_user(body: &Object) -> bool {
    let last = body.objects("messages").filter(|message| !message.is("role", "system")).last();
    last.is_none_or(|last| {
        last.is("role", "user") && !last.objects("content").any(|block| block.is("type", "tool_result"))
    })
}
