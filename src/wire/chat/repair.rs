//! Repairs a chat caller's tools and messages for a chat upstream that would refuse them. The other fields pass.

use super::{read_request, write_request};
use crate::wire::Result;
use crate::wire::json::Object;
use crate::wire::request::{Draft, field, names, tools};

const REPAIRED: [&str; 3] = ["messages", "tools", "tool_choice"];

pub fn is_needed(body: &Object, draft: &Draft) -> bool {
    let is_unusual = |text: Option<&str>| text.is_some_and(|text| names::replacement(text).is_some());
    // A tool and a call have the same form.
    let is_refused = |tool: Object| {
        let function = tool.object("function").unwrap_or_default();
        let is_flat =
            matches!(tool.filled("type"), Some("function" | "custom")) && function.is_empty() && tool.has("name");
        is_flat
            || tool.is("type", "custom") && draft.target.rules.functions_only
            || is_unusual(tool.filled("id"))
            || is_unusual(function.filled("name"))
            || function.is("arguments", "")
    };
    let mut expects_result = false;
    let is_faulty = |message: Object| {
        let is_late = message.is("role", "tool") && !expects_result;
        expects_result = message.is("role", "tool") || message.has("tool_calls");
        is_late || message.objects("tool_calls").any(is_refused)
    };
    body.objects("tools").any(is_refused)
        || draft.source_has("\"tool_calls\"") && body.objects("messages").any(is_faulty)
}

pub fn apply<'a>(mut body: Object<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    let repaired = REPAIRED.into_iter().fold(Object::default(), |repaired, name| repaired.with(name, body.take(name)));
    let conversation = tools::adapt(read_request::read(repaired, &mut draft.ignored)?, draft)?;
    body.append(write_request::write(conversation, draft)?);

    // Calls get their tools' own names back as typed events, which hold one choice and no logprobs.
    draft.plan.translates = !draft.plan.aliases.is_empty();
    let advice = "Leave it out, or declare only functions, with names of up to 64 letters, digits, `_` and `-`.";
    field::refuse_any(&[
        ("n", draft.plan.translates && draft.plan.choices > 1, advice),
        ("logprobs", draft.plan.translates && body.is_true("logprobs"), advice),
    ])?;
    Ok(body)
}
