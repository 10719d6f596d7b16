//! Applies a Responses upstream's rules to a request, whichever API the caller spoke.

use super::{call_kind, tools};
use crate::error::ApiError;
use crate::wire::json::{Json, Object, object};
use crate::wire::request::{Draft, Rules, field, names, rules};
use crate::wire::{REASONING_ID, Result};

const RESEND: &str = "Nothing is stored between calls: set `store` to false and send the whole conversation.";

/// A Responses caller's items pass unread, unless a rule is about them.
pub fn pass<'a>(mut body: Object<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    if is_stateless(draft) {
        refuse_stored_state(&body)?;
    } else if !tools::may_have_declarations(&body) {
        return Ok(body);
    }
    if draft.target.rules.top_level_tools {
        tools::gather(&mut body)?;
    }
    draft.body.start_list("input");
    match body.take("input").ok_or_else(|| ApiError::invalid("input", "is required"))? {
        text @ Json::Escaped(_) => push_item(object! {"type": "message", "role": "user", "content": text}, draft)?,
        items => field::each(items, "input", |item| push_item(item, draft))?,
    }
    Ok(body)
}

/// Writes one item of `input` as the upstream takes it, or leaves out one that it has no use for.
pub fn push_item(mut item: Object, draft: &mut Draft) -> Result<()> {
    if is_stateless(draft) {
        item.retain(|_, value| !value.is_null());
        if is_idle_reference(&item)? || item.is("type", "reasoning") && !item.has("encrypted_content") {
            // All that is left of it is an id, which the provider would look up in vain.
            return Ok(());
        }
    }
    if tools::is_declaration(&item) {
        if draft.target.rules.top_level_tools {
            return Ok(());
        }
        draft.turns_have_tools |= item.get("tools").is_some_and(|tools| !field::is_empty_list(tools));
        fit_tools(&mut item, draft);
    } else if is_stateless(draft) {
        make_self_contained(&mut item, draft.target.rules);
    }
    draft.body.push(&item);
    Ok(())
}

pub fn apply_rules(body: &mut Object, draft: &mut Draft) -> Result<()> {
    fit_tools(body, draft);
    if !is_stateless(draft) {
        return Ok(());
    }
    if body.is_true("store") {
        draft.ignored.push("store".into());
    }
    body.set("store", false);
    body.take("background");
    if draft.target.rules.developer_role {
        body.fill("instructions", "");
    }
    if let Some(choice) = body.object_mut("tool_choice") {
        names::rename_tool(choice);
        for tool in choice.objects_mut("tools") {
            names::rename_tool(tool);
        }
    }
    Ok(())
}

pub fn refuse_stored_state(body: &Object) -> Result<()> {
    field::refuse_any(&["previous_response_id", "conversation", "prompt"].map(|name| (name, body.has(name), RESEND)))?;
    field::refuse_any(&[("background", body.is_true("background"), RESEND)])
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

/// Whether nothing is kept between calls. A caller of another API could not refer to what was.
fn is_stateless(draft: &Draft) -> bool {
    draft.target.rules.stateless || draft.plan.is_translated()
}

/// `holder` is the request, or an item that declares tools.
fn fit_tools(holder: &mut Object, draft: &mut Draft) {
    if !is_stateless(draft) && !draft.target.rules.object_schemas {
        return;
    }
    for tool in holder.objects_mut("tools") {
        if is_stateless(draft) {
            draft.plan.tool_names.extend(names::rename_tool(tool));
        }
        if draft.target.rules.object_schemas && tool.is("type", "function") {
            rules::complete_schema(tool);
        }
    }
}

fn make_self_contained(item: &mut Object, rules: &Rules) {
    if item.has("role") {
        fit_message(item, rules);
    }
    let is_call = call_kind(item).is_some();
    if is_call {
        names::rename_tool(item);
        // The SDKs' parsing helpers leave this on the items that they hand back.
        item.take("parsed_arguments");
    }
    let plain = ["message", "reasoning", "function_call_output", "custom_tool_call_output"];
    if is_call || plain.iter().any(|kind| item.is("type", kind)) {
        item.take("status");
        if rules.drop_item_ids || item.str("id").is_some_and(|id| id.len() > names::MAX_NAME_BYTES) {
            item.take("id");
        }
    }
    names::shorten_id(item, "id");
    names::shorten_id(item, "call_id");
}

fn fit_message(item: &mut Object, rules: &Rules) {
    item.fill("type", "message");
    if rules.developer_role && item.is("role", "system") {
        item.set("role", "developer");
    }
    let from_model = item.is("role", "assistant");
    if let Some(text) = item.string("content") {
        item.set("content", vec![object! {"type": "input_text", "text": text}]);
    }
    for part in item.objects_mut("content") {
        part.retain(|name, value| !value.is_null() && !matches!(name, "parsed" | "prompt_cache_breakpoint"));
        if from_model && part.is("type", "input_text") {
            part.set("type", "output_text");
        }
    }
}
