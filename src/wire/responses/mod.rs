//! OpenAI's Responses API.

mod item;
mod normalize;
mod object;
mod output;
mod read_reply;
mod read_request;
mod tools;
mod upstream;
mod write_reply;
mod write_request;

use super::Codec;
use super::conversation::{Setting, ToolKind};
use super::json::Object;
use super::request::SettingNames;

pub static CODEC: Codec = Codec {
    settings: SETTINGS,
    echoed: &object::ECHOED,
    signature: SIGNATURE,
    signs_each_part: true,
    check: |_| Ok(()),
    needs_events: |_, _| false,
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

const SIGNATURE: &str = "encrypted_content";

const SETTINGS: &SettingNames = &[
    (Setting::Model, "model"),
    (Setting::MaxOutputTokens, "max_output_tokens"),
    (Setting::Temperature, "temperature"),
    (Setting::TopP, "top_p"),
    (Setting::ParallelToolCalls, "parallel_tool_calls"),
    (Setting::ReasoningEffort, "reasoning.effort"),
    (Setting::ReasoningSummary, "reasoning.summary"),
    (Setting::Verbosity, "text.verbosity"),
    (Setting::User, "user"),
    (Setting::Metadata, "metadata"),
    (Setting::SafetyIdentifier, "safety_identifier"),
    (Setting::ServiceTier, "service_tier"),
    (Setting::CacheKey, "prompt_cache_key"),
    (Setting::CacheRetention, "prompt_cache_retention"),
];

/// The `type` of the item for a call.
fn call_type(kind: ToolKind) -> &'static str {
    match kind {
        ToolKind::Function => "function_call",
        ToolKind::Custom => "custom_tool_call",
    }
}

/// `None` for an item that is no call.
fn call_kind(item: &Object) -> Option<ToolKind> {
    [ToolKind::Function, ToolKind::Custom].into_iter().find(|kind| item.is("type", call_type(*kind)))
}

fn has_images(body: &Object) -> bool {
    let mut parts = body.objects("input").flat_map(|item| item.objects("content").chain(item.objects("output")));
    parts.any(|part| part.is("type", "input_image"))
}

fn follows_user(body: &Object) -> bool {
    body.objects("input").filter(|item| !tools::is_declaration(item)).last().is_none_or(|item| item.is("role", "user"))
}
