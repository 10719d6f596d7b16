//! Applies a Responses upstream's rules to a request, whichever API the caller spoke.

use super::{SIGNATURE, call_kind, tools};
use crate::error::ApiError;
use crate::wire::json::{Json, Object, object};
use crate::wire::request::{Draft, Rules, field, names, rules};
use crate::wire::{REASONING_ID, Result, signature};

const RESEND: &str = "Nothing is stored between calls: set `store` to false and send the whole conversation.";

/// A Responses caller's items pass unread, unless a rule is about them.
pub fn pass<'a>(mut body: Object<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    let rules = draft.target.rules;
    if rules.top_level_tools || rules.functions_only {
        tools::gather(&mut body)?;
    }
    if !rules.drop_tools.is_empty() {
        tools::leave_out(&mut body, |tool| rules.lacks_tool(tool), &mut draft.ignored)?;
    }
    if rules.functions_only {
        tools::flatten(&mut body, &mut draft.plan.aliases)?;
    }
    let has_items = body.get("input").is_some_and(field::is_list);
    let must_read_items =
        draft.source_has("\"call_id\"") || tools::may_have_declarations(&body) || draft.must_check_signatures();
    if is_stateless(draft) {
        refuse_stored_state(&body)?;
    } else if !has_items || !must_read_items {
        return Ok(body);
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
    let rules = draft.target.rules;
    if let Some(given) = item.string(SIGNATURE).filter(|_| item.is("type", "reasoning")) {
        let Some(own) = signature::for_upstream(given, SIGNATURE, draft) else { return Ok(()) };
        item.set(SIGNATURE, own);
    }
    if !rules.drop_tools.is_empty() && tools::used_by(&item).is_some_and(|tool| rules.lacks_tool(&tool)) {
        draft.ignore(&format!("input.{}", item.str("type").unwrap_or_default()));
        return Ok(());
    }
    if rules.functions_only {
        tools::flatten_use(&mut item);
    }
    if tools::is_declaration(&item) {
        if rules.top_level_tools || rules.functions_only {
            return Ok(());
        }
        draft.turns_have_tools |= item.get("tools").is_some_and(|tools| !field::is_empty_list(tools));
        fit_tools(&mut item, draft);
    } else if is_stateless(draft) {
        make_self_contained(&mut item, rules);
    }
    fit_call(&mut item);
    draft.body.push(&item);
    Ok(())
}

pub fn apply_rules(body: &mut Object, draft: &mut Draft) -> Result<()> {
    fit_tools(body, draft);
    if let Some(choice) = body.object_mut("tool_choice").filter(|_| draft.target.rules.functions_only) {
        tools::flatten_use(choice);
        choice.objects_mut("tools").for_each(tools::flatten_use);
    }
    if let Some(choice) = body.object_mut("tool_choice") {
        rename(choice);
        choice.objects_mut("tools").for_each(rename);
    }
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
    draft.target.rules.stateless || draft.plan.translates
}

/// `holder` is the request, an item that declares tools, or a namespace.
fn fit_tools(holder: &mut Object, draft: &mut Draft) {
    for tool in holder.objects_mut("tools") {
        if tool.is("type", "namespace") {
            fit_tools(tool, draft);
        } else if let Some(name) = tool.str("name") {
            tool.set("name", draft.plan.aliases.declare(&name, None, false));
        }
        if draft.target.rules.object_schemas && tool.is("type", "function") {
            rules::complete_parameters(tool);
        }
    }
}

fn rename(named: &mut Object) {
    if let Some(alias) = named.str("name").and_then(|name| names::replacement(&name)) {
        named.set("name", alias);
    }
}

fn make_self_contained(item: &mut Object, rules: &Rules) {
    if item.has("role") {
        fit_message(item, rules);
    }
    let plain = ["message", "reasoning", "function_call_output", "custom_tool_call_output"];
    if call_kind(item).is_some() || plain.iter().any(|kind| item.is("type", kind)) {
        item.take("status");
        if rules.drop_item_ids || item.str("id").is_some_and(|id| id.len() > names::MAX_NAME_BYTES) {
            item.take("id");
        }
    }
    names::shorten_id(item, "id");
}

/// For a call or its result.
fn fit_call(item: &mut Object) {
    if call_kind(item).is_some() {
        rename(item);
        // The SDKs' parsing helpers leave this on the items that they hand back.
        item.take("parsed_arguments");
        if item.is("arguments", "") {
            item.set("arguments", "{}");
        }
    }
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
