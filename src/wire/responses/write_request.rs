//! A conversation, as a Responses request for an upstream.

use std::collections::HashSet;

use super::{SETTINGS, call_type, upstream};
use crate::wire::conversation::{Content, Conversation, Part, Role, Setting, Tool, ToolKind, ToolName, Turn};
use crate::wire::json::{Json, Object, Text, object};
use crate::wire::request::{Draft, field};
use crate::wire::{Result, openai};

/// The lowest `max_output_tokens` that Responses takes. Other APIs' clients send 1 to test a key.
const MIN_OUTPUT_TOKENS: i64 = 16;

pub fn write<'a>(mut conversation: Conversation<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    draft.body.start_list("input");
    let mut custom_calls = HashSet::new();
    let ignored = (conversation.turns)(&mut |turn| match write_turn(turn, &mut custom_calls) {
        Some(item) => upstream::push_item(item, draft),
        None => {
            draft.ignore("cache_control");
            Ok(())
        }
    })?;
    draft.ignored.extend(ignored);

    if let Some(limit) = conversation.settings.get_mut(Setting::MaxOutputTokens)
        && limit.value.int().is_some_and(|limit| (1..MIN_OUTPUT_TOKENS).contains(&limit))
    {
        limit.value = MIN_OUTPUT_TOKENS.into();
        draft.ignored.push(limit.name.into());
    }
    let allowed = |list| with_type("allowed_tools", list);
    let format =
        conversation.format.map(|format| openai::write_format(format, |details| with_type("json_schema", details)));
    let mut body = object! {
        "tools": field::if_any(conversation.tools.into_iter().map(write_tool)),
        "tool_choice": conversation.tool_choice.map(|choice| openai::write_tool_choice(choice, allowed, write_tool_name)),
        "text": format.map(|format| object! {"format": format}),
    };
    conversation.settings.write(&mut body, SETTINGS, draft);
    if conversation.wants_reasoning {
        field::set_path(&mut body, "reasoning.summary", "auto");
        body.set("include", vec!["reasoning.encrypted_content"]);
    }
    Ok(body)
}

/// `custom_calls` has the ids of the calls to custom tools so far, whose results are items of another type.
fn write_turn<'a>(turn: Turn<'a>, custom_calls: &mut HashSet<Text<'a>>) -> Option<Object<'a>> {
    Some(match turn {
        // Responses caches by itself.
        Turn::CacheMark { .. } => return None,
        Turn::Message { role, content } => {
            let (role, text_type) = match role {
                Role::System => ("developer", "input_text"),
                Role::User => ("user", "input_text"),
                Role::Assistant => ("assistant", "output_text"),
            };
            object! {"type": "message", "role": role, "content": write_parts(content.into_parts(), text_type)}
        }
        Turn::Reasoning { text, signature } => {
            let summary = Vec::from_iter(text.if_any().map(|text| object! {"type": "summary_text", "text": text}));
            object! {"type": "reasoning", "summary": summary, "encrypted_content": signature}
        }
        Turn::ToolCall { id, tool, input } => {
            match tool.kind {
                ToolKind::Custom => custom_calls.insert(id.clone()),
                ToolKind::Function => custom_calls.remove(&id),
            };
            object! {"type": call_type(tool.kind), "call_id": id, "name": tool.name}.with(tool.kind.input_name(), input)
        }
        Turn::ToolResult { call_id, content } => {
            let kind = if custom_calls.contains(&call_id) { "custom_tool_call_output" } else { "function_call_output" };
            let output = match content {
                Content::Text(text) => text.into(),
                Content::Parts(parts) => write_parts(parts, "input_text"),
            };
            object! {"type": kind, "call_id": call_id, "output": output}
        }
    })
}

fn write_parts<'a>(parts: Vec<Part<'a>>, text_type: &'static str) -> Json<'a> {
    let written = parts.into_iter().map(|part| match part {
        Part::Text(text) => object! {"type": text_type, "text": text},
        Part::Refusal(text) => object! {"type": "refusal", "refusal": text},
        Part::Image { url, detail } => object! {"type": "input_image", "image_url": url, "detail": detail},
        Part::File { name, data, id, url } => {
            object! {"type": "input_file", "filename": name, "file_data": data, "file_id": id, "file_url": url}
        }
    });
    Json::Array(written.map(Json::from).collect())
}

fn write_tool(mut tool: Tool) -> Object {
    let kind = tool.name.kind;
    if kind == ToolKind::Function {
        // Left out, it means strict on Responses, and the model then fills every optional argument.
        tool.strict.get_or_insert(false);
    }
    let format =
        tool.grammar.take().map(|it| object! {"type": "grammar", "syntax": it.syntax, "definition": it.definition});
    with_type(kind.name(), openai::write_tool(tool)).with("format", format)
}

fn write_tool_name(tool: ToolName) -> Object {
    object! {"type": tool.kind.name(), "name": tool.name}
}

fn with_type<'a>(kind: &'static str, details: Object<'a>) -> Object<'a> {
    let mut object = object! {"type": kind};
    object.append(details);
    object
}
