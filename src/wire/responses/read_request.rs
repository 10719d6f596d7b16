//! A caller's Responses request, as a conversation.

use super::{SETTINGS, SIGNATURE, call_kind, tools, upstream};
use crate::error::ApiError;
use crate::wire::conversation::{Content, Conversation, OnTurn, Part, Role, Tool, ToolKind, ToolName, Turn};
use crate::wire::json::{Json, Object, Text};
use crate::wire::request::Settings;
use crate::wire::request::field::{self, string};
use crate::wire::{Result, openai};

/// What is read here without being taken out, or is for the relay itself to honour.
const HONOURED: [&str; 8] =
    ["stream_options", "instructions", "tools", "stream", "background", "top_logprobs", "n", "store"];

pub fn read<'a>(mut body: Object<'a>, ignored: &mut Vec<String>) -> Result<Conversation<'a>> {
    upstream::refuse_stored_state(&body)?;
    let include = body.take("include").and_then(Json::into_array).unwrap_or_default();
    let wants_logprobs = include.iter().any(|item| item.escaped() == Some("message.output_text.logprobs"));
    field::refuse_any(&[
        ("include", wants_logprobs, "For logprobs, use /v1/chat/completions."),
        ("top_logprobs", body.int("top_logprobs").is_some_and(|n| n > 0), "For logprobs, use /v1/chat/completions."),
        ("n", body.int("n").is_some_and(|n| n > 1), "Make one call for each answer."),
    ])?;
    if include.iter().any(|item| item.escaped() != Some("reasoning.encrypted_content")) {
        ignored.push("include".into());
    }

    tools::gather(&mut body)?;
    tools::leave_out(&mut body, is_optional, ignored)?;
    let mut settings = Settings::default();
    settings.read(&mut body, SETTINGS, ignored);
    let reasoning = field::take_nested(&mut body, "reasoning")?;
    let mut text = field::take_nested(&mut body, "text")?;
    let format = field::take_nested(&mut text, "format")?;
    let instructions = field::optional_string(&body, "instructions")?.and_then(Text::if_any);
    let input = body.take("input").ok_or_else(|| ApiError::invalid("input", "is required"))?;
    let allowed = |choice: &Object<'a>| Some(choice.clone()).filter(|choice| choice.is("type", "allowed_tools"));
    let conversation = Conversation {
        turns: Box::new(|on_turn| read_input(instructions, input, on_turn)),
        tools: read_tools(&body, None, ignored)?,
        wants_reasoning: false,
        tool_choice: openai::read_tool_choice(&mut body, allowed, read_tool_name)?,
        format: openai::read_format(&format, |format| Ok(format.clone()))
            .map_err(|error| field::within("text.format", error))?,
        settings,
    };
    field::ignore_others(&body, &HONOURED, "", ignored);
    field::ignore_others(&reasoning, &[], "reasoning.", ignored);
    field::ignore_others(&text, &[], "text.", ignored);
    if body.is_true("store") {
        ignored.push("store".into());
    }
    Ok(conversation)
}

fn read_input<'a>(instructions: Option<Text<'a>>, input: Json<'a>, on_turn: OnTurn<'_, 'a>) -> Result<Vec<String>> {
    if let Some(text) = instructions {
        on_turn(Turn::Message { role: Role::System, content: Content::Text(text) })?;
    }
    if let Json::Escaped(text) = input {
        return on_turn(Turn::Message { role: Role::User, content: Content::Text(Text(text)) }).map(|()| Vec::new());
    }
    let mut ignored = Vec::new();
    field::each(input, "input", |item| {
        if upstream::is_idle_reference(&item)? || tools::is_declaration(&item) {
            return Ok(());
        }
        match tools::used_by(&item).filter(is_optional) {
            Some(_) => ignored.push(format!("input.{}", item.str("type").unwrap_or_default())),
            None => match read_item(&item)? {
                Turn::Message { role, content } => openai::read_message(&item, role, content, on_turn)?,
                turn => on_turn(turn)?,
            },
        }
        Turn::cache_mark(&item).map_or(Ok(()), &mut *on_turn)
    })?;
    Ok(ignored)
}

fn read_item<'a>(item: &Object<'a>) -> Result<Turn<'a>> {
    if let Some(kind) = call_kind(item) {
        let tool = ToolName { kind, name: string(item, "name")?, namespace: item.string("namespace") };
        return Ok(Turn::ToolCall { tool, input: string(item, kind.input_name())?, id: string(item, "call_id")? });
    }
    match item.str("type").as_deref() {
        None | Some("message") => {
            Ok(Turn::Message { role: read_role(item)?, content: field::content(item, "content", read_part)? })
        }
        Some("function_call_output" | "custom_tool_call_output") => Ok(Turn::ToolResult {
            content: field::content(item, "output", read_part)?,
            call_id: string(item, "call_id")?,
        }),
        Some("reasoning") => {
            let mut text = Text::default();
            item.objects("summary").filter_map(|part| part.string("text")).for_each(|more| text.join("", more));
            Ok(Turn::Reasoning { text, signature: item.string(SIGNATURE) })
        }
        _ => Err(ApiError::unsupported("type", "This model takes messages, tool calls and their results.")),
    }
}

fn read_role(message: &Object) -> Result<Role> {
    match message.str("role").as_deref() {
        Some("system" | "developer") => Ok(Role::System),
        Some("user") => Ok(Role::User),
        Some("assistant") => Ok(Role::Assistant),
        _ => Err(ApiError::invalid("role", "must be system, developer, user or assistant")),
    }
}

fn read_part(part: Object) -> Result<Part> {
    match part.str("type").as_deref() {
        Some("input_text" | "output_text" | "text") => string(&part, "text").map(Part::Text),
        Some("refusal") => string(&part, "refusal").map(Part::Refusal),
        Some("input_image") if part.has("file_id") => Err(ApiError::unsupported("file_id", "Send `image_url`.")),
        Some("input_image") => Ok(Part::Image { url: string(&part, "image_url")?, detail: part.string("detail") }),
        Some("input_file") => openai::read_file(&part),
        _ => Err(ApiError::unsupported("type", "A part can be text, an image, a file or a refusal.")),
    }
}

/// `holder` is the request, or the namespace of that name.
fn read_tools<'a>(
    holder: &Object<'a>,
    namespace: Option<&Text<'a>>,
    ignored: &mut Vec<String>,
) -> Result<Vec<Tool<'a>>> {
    let lists = field::map(holder, "tools", |tool| {
        if tool.is("type", "namespace") && namespace.is_none() {
            return read_tools(&tool, Some(&string(&tool, "name")?), ignored);
        }
        let kind = read_tool_kind(&tool)?;
        let mut tool = openai::read_tool(kind, &openai::tool_details(&tool, kind), ignored)?;
        tool.name.namespace = namespace.cloned();
        Ok(vec![tool])
    })?;
    let mut tools = Vec::from_iter(lists.into_iter().flatten());
    if let Some(first) = tools.first_mut().filter(|_| namespace.is_some()) {
        first.description = tools::with_group(holder, first.description.take());
    }
    Ok(tools)
}

fn read_tool_name(tool: Object) -> Result<ToolName> {
    let kind = read_tool_kind(&tool)?;
    let name = string(&openai::tool_details(&tool, kind), "name")?;
    Ok(ToolName { kind, name, namespace: tool.string("namespace") })
}

/// Built-in tools that agents offer on every call, and that a model can answer without.
fn is_optional(tool: &Object) -> bool {
    tool.str("type")
        .is_some_and(|kind| kind.starts_with("web_search") || kind == "image_generation" || kind == "tool_search")
}

fn read_tool_kind(tool: &Object) -> Result<ToolKind> {
    ToolKind::read(tool).ok_or_else(|| ApiError::unsupported("type", "This model has no built-in tools."))
}
