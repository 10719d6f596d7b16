//! A caller's Messages request, as a conversation.

use std::collections::BTreeSet;

use super::{SETTINGS, refuse_thread};
use crate::error::ApiError;
use crate::wire::Result;
use crate::wire::conversation::{
    Content, Conversation, Format, OnTurn, Part, Role, Setting, Tool, ToolChoice, ToolKind, ToolName, Turn,
};
use crate::wire::json::{EMPTY_LIST, Json, Object, Text};
use crate::wire::request::field::{self, nested, optional_string, string};
use crate::wire::request::{Settings, rules};

/// What is read here without being taken out, or is for the relay itself to honour.
const HONOURED: [&str; 4] = ["tools", "stream", "system", "cache_control"];

struct TurnReader<'f, 'a> {
    on_turn: OnTurn<'f, 'a>,
    /// The parts so far of the message under way.
    parts: Vec<Part<'a>>,
    ignored: BTreeSet<&'static str>,
}

pub fn read<'a>(mut body: Object<'a>, ignored: &mut Vec<String>) -> Result<Conversation<'a>> {
    field::refuse_any(
        &["container", "mcp_servers"]
            .map(|name| (name, body.get(name).is_some_and(|it| !field::is_empty_list(it)), "Leave it out.")),
    )?;
    refuse_thread(&body)?;
    // No other API tells which sequence it met, so the relay looks for them itself.
    if body.take("stop_sequences").is_some() {
        ignored.push("stop_sequences".into());
    }
    let mut settings = Settings::default();
    settings.read(&mut body, SETTINGS, ignored);
    let wants_reasoning = read_thinking(&field::take_nested(&mut body, "thinking")?, &mut settings);
    let mut output = field::take_nested(&mut body, "output_config")?;
    let format = output.take("format").or(body.take("output_format")).map(read_format).transpose()?;
    field::ignore_others(&output, &[], "output_config.", ignored);

    let tools = field::map(&body, "tools", |tool| read_tool(&tool, ignored))?;
    let tools = Vec::from_iter(tools.into_iter().flatten());
    let choice = field::take_nested(&mut body, "tool_choice")?;
    if choice.is_true("disable_parallel_tool_use") {
        settings.add(Setting::ParallelToolCalls, "tool_choice.disable_parallel_tool_use", false);
    }
    let tool_choice = read_tool_choice(&choice, &body)?;

    let messages = body.take("messages").unwrap_or(EMPTY_LIST);
    field::ignore_others(&body, &HONOURED, "", ignored);
    let turns = Box::new(move |on_turn: OnTurn<'_, 'a>| read_turns(&body, messages, on_turn));
    Ok(Conversation { turns, tools, tool_choice, format, settings, wants_reasoning })
}

/// Tells whether thinking is switched on.
fn read_thinking(thinking: &Object, settings: &mut Settings) -> bool {
    if let Some(budget) = thinking.int("budget_tokens") {
        let effort = match budget {
            ..4096 => "low",
            4096..16_384 => "medium",
            16_384.. => "high",
        };
        settings.add(Setting::ReasoningEffort, "thinking", effort);
    }
    thinking.has("type") && !thinking.is("type", "disabled")
}

fn read_format(format: Json) -> Result<Format> {
    let format = format.into_object().filter(|format| format.is("type", "json_schema") && format.has("schema"));
    let format =
        format.ok_or_else(|| ApiError::invalid("output_config.format", "must be a json_schema with its schema"))?;
    Ok(Format::Schema {
        name: Some(Text::escaped("output")),
        description: None,
        schema: format.copy("schema"),
        strict: None,
    })
}

/// `None` for one that is left out.
fn read_tool<'a>(tool: &Object<'a>, ignored: &mut Vec<String>) -> Result<Option<Tool<'a>>> {
    match tool.str("type") {
        Some(kind) if is_optional(&kind) => {
            ignored.push(format!("tools.{kind}"));
            return Ok(None);
        }
        Some(kind) if kind != "custom" => {
            return Err(ApiError::unsupported("type", "This model has no built-in tools."));
        }
        _ => {}
    }
    field::ignore_others(tool, &["type", "name", "description", "input_schema", "strict"], "tools.", ignored);
    Ok(Some(Tool {
        name: ToolName::new(ToolKind::Function, string(tool, "name")?),
        description: optional_string(tool, "description")?,
        parameters: tool.copy("input_schema"),
        strict: field::optional_bool(tool, "strict")?,
        grammar: None,
    }))
}

/// Built-in tools that agents offer on every call, and that a model can answer without.
fn is_optional(kind: &str) -> bool {
    ["web_search", "web_fetch", "tool_search"].iter().any(|start| kind.starts_with(start))
}

fn read_tool_choice<'a>(choice: &Object<'a>, body: &Object) -> Result<Option<ToolChoice<'a>>> {
    Ok(Some(match choice.str("type").as_deref() {
        _ if choice.is_empty() => return Ok(None),
        Some("auto") => ToolChoice::Auto,
        Some("any") => ToolChoice::Required,
        Some("none") => ToolChoice::None,
        Some("tool") => {
            let name = string(choice, "name").map_err(|error| field::within("tool_choice", error))?;
            let mut named = body.objects("tools").filter(|tool| tool.string("name").as_ref() == Some(&name));
            if named.any(|tool| tool.str("type").is_some_and(|kind| is_optional(&kind))) {
                return Err(rules::forced_tool_is_lacking());
            }
            ToolChoice::Tool(ToolName::new(ToolKind::Function, name))
        }
        _ => return Err(ApiError::invalid("tool_choice.type", "must be auto, any, tool or none")),
    }))
}

fn read_turns<'a>(body: &Object<'a>, messages: Json<'a>, on_turn: OnTurn<'_, 'a>) -> Result<Vec<String>> {
    let mut reader = TurnReader { on_turn, parts: Vec::new(), ignored: BTreeSet::new() };
    if body.has("system") && !body.is("system", "") {
        reader.read_content(body, "system", Role::System)?;
    }
    field::each(messages, "messages", |message| {
        let role = match message.str("role").as_deref() {
            Some("user") => Role::User,
            Some("assistant") => Role::Assistant,
            Some("system") => Role::System,
            _ => return Err(ApiError::invalid("role", "must be user, assistant or system")),
        };
        reader.read_content(&message, "content", role)
    })?;
    Turn::cache_mark(body).into_iter().try_for_each(&mut reader.on_turn)?;
    Ok(reader.ignored.into_iter().map(Into::into).collect())
}

impl<'a> TurnReader<'_, 'a> {
    fn read_content(&mut self, holder: &Object<'a>, name: &str, role: Role) -> Result<()> {
        match holder.copy(name) {
            Some(Json::Escaped(text)) => (self.on_turn)(Turn::Message { role, content: Content::Text(Text(text)) }),
            Some(blocks) if field::is_list(&blocks) => {
                field::each(blocks, name, |block| self.read_block(block, role))?;
                self.flush(role)
            }
            _ => Err(ApiError::invalid(name, "must be a string or a list of blocks")),
        }
    }

    fn read_block(&mut self, block: Object<'a>, role: Role) -> Result<()> {
        let mark = Turn::cache_mark(&block);
        let turn = match block.str("type").as_deref() {
            Some("tool_use") => Some(read_call(&block)?),
            Some("tool_result") => Some(self.read_result(&block)?),
            Some("thinking") => Some(Turn::Reasoning {
                text: block.string("thinking").unwrap_or_default(),
                signature: block.string("signature"),
            }),
            Some("redacted_thinking") => {
                Some(Turn::Reasoning { text: Text::default(), signature: block.string("data") })
            }
            Some(kind) if kind == "server_tool_use" || is_optional(kind) => {
                self.ignored.insert("messages.server_tool_use");
                None
            }
            _ => {
                self.parts.push(read_part(block)?);
                None
            }
        };
        if turn.is_some() || mark.is_some() {
            self.flush(role)?;
        }
        turn.into_iter().chain(mark).try_for_each(&mut self.on_turn)
    }

    fn read_result(&mut self, block: &Object<'a>) -> Result<Turn<'a>> {
        if block.is_true("is_error") {
            self.ignored.insert("messages.is_error");
        }
        let content = if block.has("content") {
            field::content(block, "content", read_part)?
        } else {
            Content::Text(Text::default())
        };
        // No other API has the flag, and an empty result would read as a success.
        let is_empty = matches!(&content, Content::Text(text) if text.is_empty());
        let content =
            if is_empty && block.is_true("is_error") { Content::Text(Text::escaped("Error")) } else { content };
        Ok(Turn::ToolResult { call_id: string(block, "tool_use_id")?, content })
    }

    fn flush(&mut self, role: Role) -> Result<()> {
        if self.parts.is_empty() {
            return Ok(());
        }
        (self.on_turn)(Turn::Message { role, content: Content::Parts(std::mem::take(&mut self.parts)) })
    }
}

fn read_call<'a>(block: &Object<'a>) -> Result<Turn<'a>> {
    let input = block.get("input").map(|input| Text::from_plain(&input.text())).unwrap_or_default();
    Ok(Turn::ToolCall {
        id: string(block, "id")?,
        tool: ToolName::new(ToolKind::Function, string(block, "name")?),
        input,
    })
}

fn read_part(block: Object) -> Result<Part> {
    match block.str("type").as_deref() {
        Some("text") => string(&block, "text").map(Part::Text),
        Some("tool_reference") => string(&block, "tool_name").map(Part::Text),
        Some("image" | "document") => {
            read_source(&block, &nested(&block, "source")?).map_err(|error| field::within("source", error))
        }
        _ => Err(ApiError::unsupported(
            "type",
            "A block can be text, an image, a document, thinking, a call or a result.",
        )),
    }
}

fn read_source<'a>(block: &Object<'a>, source: &Object<'a>) -> Result<Part<'a>> {
    let is_image = block.is("type", "image");
    let data_url = || -> Result<Text<'a>> {
        Ok(Text(format!("data:{};base64,{}", string(source, "media_type")?.0, string(source, "data")?.0).into()))
    };
    match (source.str("type").as_deref(), is_image) {
        (Some("base64"), true) => Ok(Part::Image { url: data_url()?, detail: None }),
        (Some("url"), true) => Ok(Part::Image { url: string(source, "url")?, detail: None }),
        (Some("base64"), false) => {
            // OpenAI's APIs require a name, and tell the kind of file by its ending.
            let title = block.string("title").unwrap_or(Text::escaped("document"));
            let name = Text(format!("{}.pdf", title.0.trim_end_matches(".pdf")).into());
            Ok(Part::File { name: Some(name), data: Some(data_url()?), id: None, url: None })
        }
        (Some("url"), false) => Ok(Part::File { name: None, data: None, id: None, url: Some(string(source, "url")?) }),
        (Some("text"), false) => {
            let mut text = block.string("title").unwrap_or_default();
            text.join(r"\n\n", block.string("context").unwrap_or_default());
            text.join(r"\n\n", string(source, "data")?);
            Ok(Part::Text(text))
        }
        _ => Err(ApiError::unsupported("type", "Send the data itself, or a URL.")),
    }
}
