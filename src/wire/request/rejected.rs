//! Finds the field that an upstream's refusal is about.

use super::{OPTIONS, field};
use crate::wire::{Refusal, Rope};

/// Fields that tune an answer or label a call, and that can go without changing what is asked.
pub const TUNING: [&str; 26] = [
    "temperature",
    "top_p",
    "top_k",
    "max_tokens",
    "max_completion_tokens",
    "max_output_tokens",
    "presence_penalty",
    "frequency_penalty",
    "logit_bias",
    "seed",
    "stop",
    "reasoning_effort",
    "reasoning.effort",
    "reasoning.summary",
    "output_config.effort",
    "verbosity",
    "text.verbosity",
    "service_tier",
    "user",
    "metadata",
    "safety_identifier",
    "prompt_cache_key",
    "prompt_cache_retention",
    "truncation",
    "stream_options",
    "parallel_tool_calls",
];

/// Stands among the rejected fields for `max_tokens`, when the model takes it under its newer name.
pub const OLD_LIMIT: &str = "max_tokens, by that name";

/// Stands among the rejected fields for all earlier reasoning, when the model cannot read a signature.
pub const FOREIGN_REASONING: &str = "earlier reasoning";
const SIGNATURES: [&str; 4] = ["encrypted_content", "reasoning_opaque", "signature", "redacted_thinking"];

const MAX_NAMES: usize = 32;

/// The tuning field of `sent` that the upstream refused to take, if that is why it refused the call.
pub fn rejected_field(sent: &Rope, refusal: &Refusal) -> Option<&'static str> {
    let blames_signature = refusal.error.code.as_deref() == Some("invalid_encrypted_content")
        || refusal.status == 400 && SIGNATURES.iter().any(|name| refusal.mentions(name));
    if blames_signature {
        let sent = sent.concat();
        let was_sent =
            SIGNATURES.iter().any(|name| memchr::memmem::find(&sent, format!("\"{name}\"").as_bytes()).is_some());
        return was_sent.then_some(FOREIGN_REASONING);
    }
    let named: Vec<_> = TUNING.into_iter().filter(|name| refusal.rejects(name)).collect();
    if named.is_empty() {
        return None;
    }
    let sent = sent.concat();
    let body = field::body(&sent).ok()?;
    let found = named.into_iter().find(|name| field::has_path(&body, name))?;
    Some(if found == "max_tokens" && refusal.error.message.contains("max_completion_tokens") {
        OLD_LIMIT
    } else {
        found
    })
}

/// The names of the fields of a body that was sent, and of the options inside them.
pub fn field_names(sent: &Rope) -> Vec<String> {
    let sent = sent.concat();
    let body = field::body(&sent).unwrap_or_default();
    let mut names = Vec::new();
    for (name, value) in body.members().take(MAX_NAMES) {
        names.push(name.to_owned());
        if OPTIONS.contains(&name)
            && let Some(options) = value.object()
        {
            names.extend(options.members().take(MAX_NAMES).map(|(option, _)| format!("{name}.{option}")));
        }
    }
    names
}

/// The names are the caller's own text, so each is cut down to what is safe in a header or a log.
pub fn list_names(names: &[String]) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '-') { c } else { '_' };
    let names = names.iter().take(MAX_NAMES).map(|name| String::from_iter(name.chars().take(64).map(safe)));
    Vec::from_iter(names).join(", ")
}
