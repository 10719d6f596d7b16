//! OpenAI's Chat Completions API.

mod completion;
mod normalize;
mod output;
mod read_reply;
mod read_request;
mod repair;
mod stop;
mod upstream;
mod write_reply;
mod write_request;

use super::conversation::Setting;
use super::event::Identity;
use super::json::{Json, Object};
use super::request::{SettingNames, field};
use super::{Codec, Result};

pub static CODEC: Codec = Codec {
    settings: SETTINGS,
    echoed: &[],
    signature: SIGNATURE,
    signs_each_part: false,
    check,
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

/// Copilot's name for it.
const SIGNATURE: &str = "reasoning_opaque";
const CHUNK: &str = "chat.completion.chunk";

const SETTINGS: &SettingNames = &[
    (Setting::Model, "model"),
    (Setting::MaxOutputTokens, "max_tokens"),
    (Setting::Stop, "stop"),
    (Setting::Temperature, "temperature"),
    (Setting::TopP, "top_p"),
    (Setting::ParallelToolCalls, "parallel_tool_calls"),
    (Setting::ReasoningEffort, "reasoning_effort"),
    (Setting::Verbosity, "verbosity"),
    (Setting::User, "user"),
    (Setting::Metadata, "metadata"),
    (Setting::SafetyIdentifier, "safety_identifier"),
    (Setting::ServiceTier, "service_tier"),
    (Setting::CacheKey, "prompt_cache_key"),
    (Setting::CacheRetention, "prompt_cache_retention"),
];

fn check(body: &Object) -> Result<()> {
    field::require_messages(body)?;
    field::refuse_any(&[("previous_response_id", body.has("previous_response_id"), "Send the whole conversation.")])
}

fn has_images(body: &Object) -> bool {
    body.objects("messages").any(|message| message.objects("content").any(|part| part.is("type", "image_url")))
}

fn follows_user(body: &Object) -> bool {
    body.objects("messages").last().is_none_or(|message| message.is("role", "user"))
}

/// Gives a reply or a chunk the members that every chunk of one answer must repeat.
fn stamp(reply: &mut Object, identity: &Identity, kind: &'static str) {
    for (name, value) in [("id", &identity.id), ("model", &identity.model)] {
        if !reply.is(name, value) {
            reply.set(name, value.clone());
        }
    }
    reply.set("object", kind);
    reply.set("created", identity.created);
}

/// Whether a member of a delta says anything.
fn is_news(value: &Json) -> bool {
    !value.is_null() && value.escaped() != Some("")
}
