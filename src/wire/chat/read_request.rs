//! A caller's chat request, as a conversation.

use super::{SETTINGS, SIGNATURE, upstream};
use crate::error::ApiError;
use crate::wire::conversation::{Content, Conversation, OnTurn, Part, Role, Setting, Tool, ToolKind, ToolName, Turn};
use crate::wire::json::{EMPTY_LIST, Json, Object, Text, object};
use crate::wire::request::field::{self, nested, string};
use crate::wire::request::{SettingNames, Settings};
use crate::wire::{Result, openai, signature};

/// The newer name of the token limit, which wins over `max_tokens`.
const NEWER_NAMES: &SettingNames = &[(Setting::MaxOutputTokens, "max_completion_tokens")];
/// Not in OpenAI's chat, but clients of OpenRouter send them.
const EXTENSIONS: &SettingNames =
    &[(Setting::ReasoningEffort, "reasoning.effort"), (Setting::ReasoningSummary, "reasoning.summary")];
/// What is read here without being taken out, or is for the relay itself to honour.
const HONOURED: [&str; 9] =
    ["tools", "cache_control", "stream", "stream_options", "n", "logprobs", "top_logprobs", "modalities", "store"];

pub fn read<'a>(mut body: Object<'a>, ignored: &mut Vec<String>) -> Result<Conversation<'a>> {
    refuse_what_would_be_lost(&body)?;
    let mut settings = Settings::default();
    for names in [NEWER_NAMES, SETTINGS, EXTENSIONS] {
        settings.read(&mut body, names, ignored);
    }
    let messages = body.take("messages").unwrap_or(EMPTY_LIST);
    let format = field::take_nested(&mut body, "response_format")?;
    let last_mark = Turn::cache_mark(&body);
    let conversation = Conversation {
        turns: Box::new(|on_turn| read_messages(messages, last_mark, on_turn)),
        tools: field::map(&body, "tools", |tool| read_tool(&tool, ignored))?,
        tool_choice: openai::read_tool_choice(&mut body, |choice| choice.object("allowed_tools"), read_tool_name)?,
        format: openai::read_format(&format, |format| nested(format, "json_schema"))
            .map_err(|error| field::within("response_format", error))?,
        settings,
        wants_reasoning: false,
    };
    field::ignore_others(&field::take_nested(&mut body, "reasoning")?, &[], "reasoning.", ignored);
    field::ignore_others(&body, &HONOURED, "", ignored);
    if body.is_true("store") {
        ignored.push("store".into());
    }
    Ok(conversation)
}

fn refuse_what_would_be_lost(body: &Object) -> Result<()> {
    let modalities = body.get("modalities").and_then(Json::array).unwrap_or_default();
    field::refuse_any(&[
        ("n", body.int("n").is_some_and(|n| n > 1), "Make one call for each answer."),
        ("logprobs", body.is_true("logprobs"), "Leave it out."),
        ("top_logprobs", body.int("top_logprobs").is_some_and(|n| n > 0), "Leave it out."),
        ("audio", body.has("audio"), "Ask for text."),
        ("modalities", modalities.iter().any(|kind| kind.escaped() != Some("text")), "Ask for text."),
        ("prediction", body.has("prediction"), "Leave it out."),
        ("web_search_options", body.has("web_search_options"), "Use a search tool on /v1/responses."),
        ("functions", body.has("functions"), "Use `tools`."),
        ("function_call", body.has("function_call"), "Use `tool_choice`."),
    ])
}

fn read_messages<'a>(messages: Json<'a>, last_mark: Option<Turn<'a>>, on_turn: OnTurn<'_, 'a>) -> Result<Vec<String>> {
    let mut has_names = false;
    field::each(messages, "messages", |message| {
        has_names |= message.has("name") && !message.is("role", "tool");
        read_message(&message, on_turn)?;
        let copilots = message.has(upstream::MARK).then_some(Turn::CacheMark { ttl: None });
        let mut mark = Turn::cache_mark(&message).or(copilots);
        // The other roles' parts have had their marks, each in its place.
        if message.is("role", "assistant") || message.is("role", "tool") {
            mark = mark.or_else(|| message.objects("content").find_map(|part| Turn::cache_mark(&part)));
        }
        mark.map_or(Ok(()), &mut *on_turn)
    })?;
    last_mark.map_or(Ok(()), on_turn)?;
    Ok(if has_names { vec!["messages.name".into()] } else { Vec::new() })
}

fn read_message<'a>(message: &Object<'a>, on_turn: OnTurn<'_, 'a>) -> Result<()> {
    let content = || field::content(message, "content", read_part);
    let optional_content = || if message.has("content") { content() } else { Ok(Content::Text(Text::default())) };
    match message.str("role").as_deref() {
        Some("system" | "developer") => openai::read_message(message, Role::System, content()?, on_turn),
        Some("user") => openai::read_message(message, Role::User, content()?, on_turn),
        Some("assistant") => read_answer(message, optional_content()?, on_turn),
        Some("tool") => {
            on_turn(Turn::ToolResult { call_id: string(message, "tool_call_id")?, content: optional_content()? })
        }
        Some("function") => Err(ApiError::unsupported("role", "Use the role `tool`, not `function`.")),
        _ => Err(ApiError::invalid("role", "must be system, developer, user, assistant or tool")),
    }
}

fn read_answer<'a>(message: &Object<'a>, content: Content<'a>, on_turn: OnTurn<'_, 'a>) -> Result<()> {
    field::refuse_any(
        &["function_call", "audio"].map(|name| (name, message.has(name), "Send text and `tool_calls`.")),
    )?;
    if let Some(signature) = message.string(SIGNATURE) {
        let text = message.string("reasoning_text").or(message.string("reasoning_content")).unwrap_or_default();
        for (text, signature) in signature::split(text, signature) {
            on_turn(Turn::Reasoning { text, signature: Some(signature) })?;
        }
    }
    let mut parts = content.into_parts();
    parts.retain(|part| !matches!(part, Part::Text(text) if text.is_empty()));
    if let Some(refusal) = message.string("refusal").and_then(Text::if_any) {
        parts.push(Part::Refusal(refusal));
    }
    if !parts.is_empty() {
        on_turn(Turn::Message { role: Role::Assistant, content: Content::Parts(parts) })?;
    }
    let calls = message.copy("tool_calls").unwrap_or(EMPTY_LIST);
    field::each(calls, "tool_calls", |call| on_turn(read_call(&call)?))
}

fn read_part(part: Object) -> Result<Part> {
    match part.str("type").as_deref() {
        Some("text") => string(&part, "text").map(Part::Text),
        Some("refusal") => string(&part, "refusal").map(Part::Refusal),
        Some("image_url") => {
            let image = part.object("image_url").unwrap_or_else(|| object! {"url": part.copy("image_url")});
            let url = string(&image, "url").map_err(|error| field::within("image_url", error))?;
            Ok(Part::Image { url, detail: image.string("detail") })
        }
        Some("file") => openai::read_file(&nested(&part, "file")?).map_err(|error| field::within("file", error)),
        _ => Err(ApiError::unsupported("type", "A part can be text, image_url, file or refusal.")),
    }
}

fn read_call<'a>(call: &Object<'a>) -> Result<Turn<'a>> {
    let kind = ToolKind::read(call).unwrap_or(ToolKind::Function);
    let details = nested(call, kind.name())?;
    let id = string(call, "id")?;
    let within = |error| field::within(kind.name(), error);
    let name = string(&details, "name").map_err(within)?;
    let input = field::optional_string(&details, kind.input_name()).map_err(within)?;
    Ok(Turn::ToolCall { id, tool: ToolName::new(kind, name), input: input.unwrap_or_default() })
}

fn read_tool<'a>(tool: &Object<'a>, ignored: &mut Vec<String>) -> Result<Tool<'a>> {
    let (kind, details) = unwrap_tool(tool)?;
    if tool.has(kind.name()) {
        field::ignore_others(tool, &["type", kind.name()], "tools.", ignored);
    }
    openai::read_tool(kind, &details, ignored).map_err(|error| field::within(kind.name(), error))
}

fn read_tool_name(tool: Object) -> Result<ToolName> {
    let (kind, details) = unwrap_tool(&tool)?;
    let name = string(&details, "name").map_err(|error| field::within(kind.name(), error))?;
    Ok(ToolName::new(kind, name))
}

fn unwrap_tool<'a>(tool: &Object<'a>) -> Result<(ToolKind, Object<'a>)> {
    let kind = ToolKind::read(tool).ok_or_else(|| ApiError::unsupported("type", "It can be function or custom."))?;
    Ok((kind, openai::tool_details(tool, kind)))
}
