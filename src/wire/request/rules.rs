//! What one upstream endpoint takes, as its manifest says.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Draft, field};
use crate::error::ApiError;
use crate::wire::json::{Json, Object};
use crate::wire::{Action, Pattern, Result};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rules {
    /// It answers only in streams, so the relay assembles non-streaming replies.
    pub stream_only: bool,
    /// It keeps nothing between calls (Responses).
    pub stateless: bool,
    /// It can give back, cancel and delete the responses that it keeps (Responses).
    pub stored_responses: bool,
    /// It has `/responses/compact` (Responses).
    pub compact: bool,
    /// It rejects the ids of items that are sent again (stateless Responses).
    pub drop_item_ids: bool,
    /// It wants `instructions`, even empty, and `developer` for `system` (stateless Responses).
    pub developer_role: bool,
    /// It takes `prompt_cache_key`, so each user gets a stable one.
    pub cache_key: bool,
    /// It wants `"type": "object"` and `properties` at the root of each tool's schema.
    pub object_schemas: bool,
    /// It takes only a list of texts, and answers in floats (embeddings).
    pub text_lists: bool,
    /// It gives one answer, so `n` above 1 is refused (chat).
    pub single_choice: bool,
    /// It knows no `additional_tools` item, so those tools go into `tools` (Responses).
    pub top_level_tools: bool,
    /// It wants `max_completion_tokens` in place of `max_tokens` (chat).
    pub max_completion_tokens: bool,
    /// The models whose prompts get marks for caching (chat, and Messages from another API).
    pub cache_marks: Vec<Pattern>,
    /// It takes no custom tools, no namespaces and no unusual names (chat and Responses).
    pub functions_only: bool,
    /// Built-in tools that it lacks, as `type`, or as `type.option` for one that it lacks an option of.
    pub drop_tools: Vec<Pattern>,
    /// The models that take a budget of tokens for thinking, and no effort (Messages from another API).
    pub thinking_budget: Vec<Pattern>,
    /// The values of a caller's `anthropic-beta` header that go upstream (Messages).
    pub betas: Vec<Pattern>,
    /// It can keep a conversation as a `thread` (Messages).
    pub threads: bool,
    /// It takes cache marks only on blocks, and with no options (Messages).
    pub plain_cache_marks: bool,
    /// It takes no `system` message among the others, and no assistant message at the end (Messages).
    pub plain_turns: bool,
    /// Fields that are dropped unless they have one of these values.
    pub values: BTreeMap<String, Vec<String>>,
    /// If not empty, every other field is dropped.
    pub only: Vec<String>,
    /// Fields to drop, as `name`, `outer.inner` or `tools.member`.
    pub drop: Vec<String>,
    pub drop_for: Vec<ModelRule>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModelRule {
    models: Vec<Pattern>,
    fields: Vec<String>,
}

/// Takes out the fields that the endpoint or the model does not take, and gives their names.
pub(super) fn drop_fields(body: &mut Object, draft: &Draft) -> Result<Vec<String>> {
    let rules = draft.target.rules;
    if rules.single_choice && body.int("n").is_some_and(|n| n > 1) {
        return Err(ApiError::unsupported("n", "Make one call for each answer."));
    }
    if !draft.turns_have_tools {
        drop_idle_tool_fields(body)?;
    }

    let for_model = rules.drop_for.iter().filter(|rule| rule.models.iter().any(|one| one.matches(&draft.plan.model)));
    let listed = rules.drop.iter().chain(for_model.flat_map(|rule| &rule.fields)).map(String::as_str);
    let mut dropped = Vec::new();
    for path in listed.chain(draft.target.rejected.iter().copied()) {
        let was_there = match path.strip_prefix("tools.") {
            Some(member) => body.objects_mut("tools").filter_map(|tool| tool.take(member)).count() > 0,
            None => field::take_path(body, path).is_some(),
        };
        if was_there {
            dropped.push(path.to_owned());
        }
    }
    for (name, values) in &rules.values {
        if !values.iter().any(|value| body.is(name, value)) && body.take(name).is_some() {
            dropped.push(name.clone());
        }
    }
    body.retain(|name, _| {
        let is_allowed = rules.only.is_empty() || rules.only.iter().any(|allowed| allowed == name);
        if !is_allowed {
            dropped.push(name.to_owned());
        }
        is_allowed
    });
    Ok(dropped)
}

/// Clients send these as defaults even with no tools, which providers reject.
fn drop_idle_tool_fields(body: &mut Object) -> Result<()> {
    // A stored `prompt` may bring tools of its own.
    if body.get("tools").is_some_and(|tools| !field::is_empty_list(tools)) || body.has("prompt") {
        return Ok(());
    }
    let choice = body.object("tool_choice").and_then(|choice| choice.copy("type")).or(body.copy("tool_choice"));
    if choice.is_some_and(|choice| !matches!(choice.escaped(), Some("auto" | "none"))) {
        return Err(ApiError::invalid("tool_choice", "asks for a tool, and `tools` has none"));
    }
    body.retain(|name, _| !matches!(name, "tools" | "tool_choice" | "parallel_tool_calls"));
    Ok(())
}

/// Gives a function's schema the root that [`Rules::object_schemas`] asks for.
pub fn complete_schema(schema: &mut Json) {
    if let Some(schema) = schema.object_mut() {
        schema.fill("type", "object");
        schema.fill("properties", Object::default());
    }
}

/// As [`complete_schema`], for the `parameters` of a function in one of OpenAI's APIs.
pub fn complete_parameters(function: &mut Object) {
    function.fill("parameters", Object::default());
    function.get_mut("parameters").into_iter().for_each(complete_schema);
}

impl Rules {
    pub fn offers(&self, action: Action) -> bool {
        action != Action::Compact || self.compact
    }

    /// Whether [`Self::drop_tools`] names this built-in tool.
    pub(in crate::wire) fn lacks_tool(&self, tool: &Object) -> bool {
        let Some(kind) = tool.str("type").filter(|kind| kind != "function") else { return false };
        let is_listed = |name: &str| self.drop_tools.iter().any(|pattern| pattern.matches(name));
        is_listed(&kind)
            || tool.members().any(|(option, value)| !value.is_null() && is_listed(&format!("{kind}.{option}")))
    }
}

/// For a call that forces a built-in tool which would be left out.
pub fn forced_tool_is_lacking() -> ApiError {
    ApiError::unsupported("tool_choice", "It forces a built-in tool that the model lacks.")
}
