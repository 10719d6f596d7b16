//! The members that a response object must have, by OpenAI's description and by Open Responses.

use crate::wire::json::{Json, NULL, Object};

/// Each is the upstream's own if it gives one, else what the caller asked for, else this JSON.
const DEFAULTS: [(&str, &str); 21] = [
    ("instructions", "null"),
    ("tools", "[]"),
    ("tool_choice", r#""auto""#),
    ("parallel_tool_calls", "true"),
    ("metadata", "{}"),
    ("temperature", "1"),
    ("top_p", "1"),
    ("presence_penalty", "0"),
    ("frequency_penalty", "0"),
    ("top_logprobs", "0"),
    ("previous_response_id", "null"),
    ("truncation", r#""disabled""#),
    ("text", "{}"),
    ("reasoning", "null"),
    ("max_output_tokens", "null"),
    ("max_tool_calls", "null"),
    ("store", "false"),
    ("background", "false"),
    ("service_tier", r#""default""#),
    ("safety_identifier", "null"),
    ("prompt_cache_key", "null"),
];

pub const ECHOED: [&str; DEFAULTS.len()] = {
    let mut names = [""; DEFAULTS.len()];
    let mut at = 0;
    while at < names.len() {
        names[at] = DEFAULTS[at].0;
        at += 1;
    }
    names
};

/// A count that the provider leaves out is 0.
const COUNTS: [(&str, &str); 3] = [
    ("input_tokens_details", "cached_tokens"),
    ("input_tokens_details", "cache_write_tokens"),
    ("output_tokens_details", "reasoning_tokens"),
];

/// `asked` has the fields of the caller's request.
pub fn complete<'a>(response: &mut Object<'a>, asked: &Object<'a>) {
    for (name, default) in DEFAULTS {
        response.fill(name, asked.copy(name).unwrap_or(Json::raw(default)));
    }
    fill_nulls(response, &["error", "incomplete_details", "completed_at", "usage"]);
    for tool in response.objects_mut("tools").filter(|tool| tool.is("type", "function")) {
        fill_nulls(tool, &["description", "parameters", "strict"]);
    }
    if let Some(choice) = response.object_mut("tool_choice").filter(|choice| choice.is("type", "allowed_tools")) {
        choice.fill("mode", "auto");
    }
    if let Some(reasoning) = response.object_mut("reasoning") {
        fill_nulls(reasoning, &["effort", "summary"]);
    }
    if let Some(text) = response.object_mut("text") {
        text.fill("format", Json::Raw(r#"{"type":"text"}"#));
        if let Some(format) = text.object_mut("format").filter(|format| format.is("type", "json_schema")) {
            format.fill("description", NULL);
            format.fill("strict", false);
        }
    }
    if let Some(usage) = response.object_mut("usage") {
        for (details, count) in COUNTS {
            usage.fill(details, Object::default());
            usage.object_mut(details).into_iter().for_each(|details| details.fill(count, 0));
        }
    }
}

fn fill_nulls(object: &mut Object, names: &[&'static str]) {
    names.iter().for_each(|name| object.fill(name, NULL));
}
