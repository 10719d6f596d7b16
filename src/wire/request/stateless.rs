//! Fits a Responses request to an upstream that keeps nothing between calls.

use super::{Rules, field, tools};
use crate::vault::digest;
use crate::wire::json::{Json, NULL, Object, object};
use crate::wire::{ApiError, REASONING_ID, Result};

/// The longest id, tool name or cache key that every provider takes.
const MAX_NAME: usize = 64;
const RESEND: &str = "Nothing is stored between calls: set `store` to false and send the whole conversation.";

/// Gives each tool name that had to change, with the caller's name for it.
pub fn rewrite(body: &mut Object, rules: &Rules) -> Result<Vec<(String, String)>> {
    refuse_stored_state(body)?;
    body.take("background");
    body.set("store", false);
    if rules.developer_role {
        body.fill("instructions", "");
    }

    let input = body.get_mut("input").ok_or_else(|| ApiError::invalid("input", "is required"))?;
    let input = std::mem::replace(input, NULL);
    let mut items = Vec::new();
    if input.escaped().is_some() {
        let content = vec![object! {"type": "input_text", "text": input}];
        items.push(object! {"type": "message", "role": "user", "content": content});
    } else {
        field::each(input, "input", |item| self_contained(item, rules).map(|item| items.extend(item)))?;
    }
    body.set("input", items);

    if let Some(choice) = body.object_mut("tool_choice") {
        rename(choice);
        choice.objects_mut("tools").for_each(|tool| drop(rename(tool)));
    }
    let mut renamed = Vec::new();
    tools::for_each(body, |tool| renamed.extend(rename(tool)));
    Ok(renamed)
}

pub fn refuse_stored_state(body: &Object) -> Result<()> {
    let stored = ["previous_response_id", "conversation", "prompt"].into_iter().find(|name| body.has(name));
    let stored = stored.or(body.is_true("background").then_some("background"));
    stored.map_or(Ok(()), |name| Err(ApiError::unsupported(name, RESEND)))
}

/// Whether an item only refers to earlier reasoning, which a model can do without. The Vercel AI SDK sends
/// one in each tool loop. A reference to anything else would lose history, and is refused.
pub fn is_idle_reference(item: &Object) -> Result<bool> {
    let is_reference = item.is("type", "item_reference") || !item.has("type") && !item.has("role") && item.has("id");
    if is_reference && !item.filled("id").is_some_and(|id| id.starts_with(REASONING_ID)) {
        return Err(ApiError::unsupported("id", &format!("It is an `item_reference`. {RESEND}")));
    }
    Ok(is_reference)
}

/// The caller's own key if it fits in a header, else one that stays the same for the user.
pub fn cache_key(body: &Object, user: &str) -> String {
    match body.str("prompt_cache_key").filter(|key| !key.is_empty()) {
        Some(key) if key.len() <= MAX_NAME && key.bytes().all(|byte| byte.is_ascii_graphic()) => key.into(),
        Some(key) => digest(user, &key),
        None => digest("prompt cache", user),
    }
}

fn self_contained<'a>(mut item: Object<'a>, rules: &Rules) -> Result<Option<Object<'a>>> {
    item.retain(|_, value| !value.is_null());
    if is_idle_reference(&item)? || item.is("type", "reasoning") && !item.has("encrypted_content") {
        // All that is left of it is an id, which the provider would look up in vain.
        return Ok(None);
    }
    if tools::is_declaration(&item) {
        return Ok(Some(item));
    }
    if item.has("role") {
        message(&mut item, rules);
    }
    let is_call = item.is("type", "function_call") || item.is("type", "custom_tool_call");
    if is_call {
        rename(&mut item);
        // The SDKs' parsing helpers leave this on the items that they hand back.
        item.take("parsed_arguments");
    }
    let plain = ["message", "reasoning", "function_call_output", "custom_tool_call_output"];
    if is_call || plain.iter().any(|kind| item.is("type", kind)) {
        item.take("status");
        if rules.drop_item_ids || item.str("id").is_some_and(|id| id.len() > MAX_NAME) {
            item.take("id");
        }
    }
    for name in ["id", "call_id"] {
        if let Some(short) = item.str(name).and_then(|id| shortened_id(&id)) {
            item.set(name, short);
        }
    }
    Ok(Some(item))
}

fn message(item: &mut Object, rules: &Rules) {
    item.fill("type", "message");
    if rules.developer_role && item.is("role", "system") {
        item.set("role", "developer");
    }
    let from_model = item.is("role", "assistant");
    if let Some(text @ Json::Escaped(_)) = item.copy("content") {
        item.set("content", vec![object! {"type": "input_text", "text": text}]);
    }
    for part in item.objects_mut("content") {
        part.retain(|name, value| !value.is_null() && !matches!(name, "parsed" | "prompt_cache_breakpoint"));
        if from_model && part.is("type", "input_text") {
            part.set("type", "output_text");
        }
    }
}

/// Gives a tool a name that the provider takes. Returns the new name and the old.
fn rename(tool: &mut Object) -> Option<(String, String)> {
    let name = tool.str("name").filter(|name| name.len() > MAX_NAME || !name.chars().all(is_name_char))?;
    let (alias, name) = (shorten(&name), name.into_owned());
    tool.set("name", alias.clone());
    Some((alias, name))
}

/// `None` for an id that is short enough.
pub fn shortened_id(id: &str) -> Option<String> {
    (id.len() > MAX_NAME).then(|| shorten(id))
}

/// The readable start of a name and a hash of all of it, so that a call and its result change alike.
fn shorten(name: &str) -> String {
    let start = name.chars().map(|c| if is_name_char(c) { c } else { '_' }).take(MAX_NAME - 17);
    format!("{}_{}", start.collect::<String>(), &digest("name", name)[..16])
}

fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}
