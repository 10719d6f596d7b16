//! What one upstream endpoint takes, as its manifest says.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{field, tools};
use crate::wire::json::{Json, Object, object};
use crate::wire::{ApiError, Pattern, Result};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rules {
    /// It answers only in streams, so the relay assembles whole replies.
    pub stream_only: bool,
    /// It keeps nothing between calls (Responses).
    pub stateless: bool,
    /// It rejects the ids of items that are sent again (stateless Responses).
    pub drop_item_ids: bool,
    /// It wants `instructions`, even empty, and `developer` for `system` (stateless Responses).
    pub developer_role: bool,
    /// It takes `prompt_cache_key`, so each user gets a stable one.
    pub cache_key: bool,
    /// It wants `"type": "object"` at the root of each tool's schema.
    pub object_schemas: bool,
    /// It takes only a list of texts, and answers in floats (embeddings).
    pub text_lists: bool,
    /// It gives one answer, so `n` above 1 is refused (chat).
    pub single_choice: bool,
    /// It knows no `additional_tools` item, so those tools go into `tools` (Responses).
    pub top_level_tools: bool,
    /// It wants `max_completion_tokens` in place of `max_tokens` (chat).
    pub max_completion_tokens: bool,
    /// The models whose prompts get Copilot's marks for caching (chat).
    pub cache_marks: Vec<Pattern>,
    /// Fields that are dropped unless they have one of these values.
    pub values: BTreeMap<String, Vec<String>>,
    /// If not empty, every other field is dropped.
    pub only: Vec<String>,
    /// Fields to drop, as `name` or `outer.inner`.
    pub drop: Vec<String>,
    pub drop_for: Vec<ModelRule>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModelRule {
    models: Vec<Pattern>,
    fields: Vec<String>,
}

impl Rules {
    /// Fits `body` to the endpoint, and gives the names of the fields that had to go.
    pub(super) fn apply(&self, body: &mut Object, model: &str, rejected: &[&str]) -> Result<Vec<String>> {
        if self.single_choice && body.int("n").is_some_and(|n| n > 1) {
            return Err(ApiError::unsupported("n", "Make one call for each answer."));
        }
        if self.text_lists {
            text_list(body)?;
        }
        if self.top_level_tools {
            tools::gather(body)?;
            tools::remove_declarations(body);
        }
        if self.object_schemas {
            tools::for_each(body, object_schema);
        }
        without_idle_tool_fields(body)?;

        let for_model = self
            .drop_for
            .iter()
            .filter(|rule| rule.models.iter().any(|one| one.matches(model)))
            .flat_map(|rule| &rule.fields);
        let unwanted = self.drop.iter().chain(for_model).map(String::as_str).chain(rejected.iter().copied());
        let mut dropped: Vec<String> = unwanted.filter(|path| field::take_path(body, path)).map(Into::into).collect();
        for (name, values) in &self.values {
            if !values.iter().any(|value| body.is(name, value)) && body.take(name).is_some() {
                dropped.push(name.clone());
            }
        }
        if !self.only.is_empty() {
            body.retain(|name, _| {
                let allowed = self.only.iter().any(|allowed| allowed == name);
                dropped.extend((!allowed).then(|| name.to_owned()));
                allowed
            });
        }
        Ok(dropped)
    }
}

/// Clients send these as defaults even with no tools, which providers reject.
fn without_idle_tool_fields(body: &mut Object) -> Result<()> {
    let is_tool_field = |name: &str| matches!(name, "tools" | "tool_choice" | "parallel_tool_calls");
    if !body.members().any(|(name, _)| is_tool_field(name)) || body.has("prompt") || tools::has_any(body) {
        return Ok(());
    }
    if body.has("tool_choice") && !body.is("tool_choice", "auto") && !body.is("tool_choice", "none") {
        return Err(ApiError::invalid("tool_choice", "asks for a tool, and `tools` has none"));
    }
    body.retain(|name, _| !is_tool_field(name));
    Ok(())
}

fn object_schema(tool: &mut Object) {
    if !tool.is("type", "function") {
        return;
    }
    let function = if tool.has("function") { tool.object_mut("function") } else { Some(tool) };
    let Some(function) = function else { return };
    function.fill("parameters", object! {"properties": Object::default()});
    if let Some(schema) = function.object_mut("parameters") {
        schema.fill("type", "object");
    }
}

fn text_list(body: &mut Object) -> Result<()> {
    let Some(input) = body.take("input") else { return Ok(()) };
    let texts = input.array().unwrap_or_else(|| vec![input]);
    if texts.iter().any(|text| text.escaped().is_none()) {
        return Err(ApiError::unsupported("input", "Send text, not token numbers."));
    }
    body.set("input", Json::Array(texts));
    // The relay encodes the floats itself.
    body.take("encoding_format");
    Ok(())
}
