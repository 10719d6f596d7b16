//! A conversation, as a chat request for an upstream.

use super::upstream::MessageList;
use super::{SETTINGS, SIGNATURE};
use crate::error::ApiError;
use crate::wire::conversation::{Content, Conversation, Part, Role, Tool, ToolKind, ToolName, Turn};
use crate::wire::json::{Json, NULL, Object, Text, object};
use crate::wire::request::{Draft, field};
use crate::wire::{Result, openai};

const PARAGRAPH: &str = "\\n\\n";

struct Writer<'a> {
    list: MessageList<'a>,
    answer: Answer<'a>,
    /// Images and files from tool results. A tool message holds only text, so they follow as the user's.
    attachments: Vec<Object<'a>>,
}

/// The assistant message under way. Several turns make one.
#[derive(Default)]
struct Answer<'a> {
    text: Text<'a>,
    refusal: Text<'a>,
    reasoning: Text<'a>,
    signature: Option<Text<'a>>,
    calls: Vec<Object<'a>>,
    is_marked: bool,
}

pub fn write<'a>(conversation: Conversation<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    let mut writer = Writer { list: MessageList::start(draft), answer: Answer::default(), attachments: Vec::new() };
    let ignored = (conversation.turns)(&mut |turn| writer.add(turn, draft))?;
    draft.ignored.extend(ignored);
    writer.flush_answer(draft);
    writer.flush_attachments(draft);
    writer.list.finish(draft);

    let allowed = |list| object! {"type": "allowed_tools", "allowed_tools": list};
    let schema = |details| object! {"type": "json_schema", "json_schema": details};
    let mut body = object! {
        "tools": field::if_any(conversation.tools.into_iter().map(write_tool)),
        "tool_choice": conversation.tool_choice.map(|choice| openai::write_tool_choice(choice, allowed, write_tool_name)),
        "response_format": conversation.format.map(|format| openai::write_format(format, schema)),
    };
    conversation.settings.write(&mut body, SETTINGS, draft);
    Ok(body)
}

impl<'a> Writer<'a> {
    fn add(&mut self, turn: Turn<'a>, draft: &mut Draft) -> Result<()> {
        if !matches!(turn, Turn::ToolResult { .. } | Turn::CacheMark { .. }) {
            self.flush_attachments(draft);
        }
        match turn {
            Turn::Message { role: Role::Assistant, content } => self.answer.add_content(content),
            Turn::Message { role, content } => {
                self.flush_answer(draft);
                // Only OpenAI's own models know `developer` in chat.
                let role = if role == Role::System { "system" } else { "user" };
                self.list.push(object! {"role": role, "content": write_content(content)?}, draft);
            }
            Turn::Reasoning { text, signature } => {
                self.answer.reasoning.join(PARAGRAPH, text);
                self.answer.signature = signature.or(self.answer.signature.take());
            }
            Turn::ToolCall { id, tool, input } => self.answer.calls.push(write_call(id, tool, input)),
            Turn::ToolResult { call_id, content } => {
                self.flush_answer(draft);
                let mut text = Text::default();
                for part in content.into_parts() {
                    match part {
                        Part::Text(more) => text.join("\\n", more),
                        other => self.attachments.push(write_part(other)?),
                    }
                }
                self.list.push(object! {"role": "tool", "tool_call_id": call_id, "content": text}, draft);
            }
            Turn::CacheMark { ttl } => {
                if ttl.is_some() {
                    draft.ignore("cache_control.ttl");
                }
                // More calls may follow, and they must stay in one message.
                match self.answer.is_empty() {
                    true => self.list.mark_last(draft),
                    false => self.answer.is_marked = true,
                }
            }
        }
        Ok(())
    }

    fn flush_answer(&mut self, draft: &mut Draft) {
        let answer = std::mem::take(&mut self.answer);
        if answer.is_empty() {
            return;
        }
        let Answer { text, refusal, reasoning, signature, calls, is_marked } = answer;
        // Copilot signs a model's reasoning, and wants both back on the message that it led to.
        let message = object! {
            "role": "assistant",
            "content": text.if_any().map_or(NULL, Json::from),
            "refusal": refusal.if_any(),
            "reasoning_text": reasoning.if_any().filter(|_| signature.is_some()),
            "tool_calls": field::if_any(calls),
        };
        self.list.push(message.with(SIGNATURE, signature), draft);
        if is_marked {
            self.list.mark_last(draft);
        }
    }

    fn flush_attachments(&mut self, draft: &mut Draft) {
        if !self.attachments.is_empty() {
            self.list.push(object! {"role": "user", "content": std::mem::take(&mut self.attachments)}, draft);
        }
    }
}

impl<'a> Answer<'a> {
    /// Reasoning with nothing said or called after it is no message.
    fn is_empty(&self) -> bool {
        self.text.is_empty() && self.refusal.is_empty() && self.calls.is_empty()
    }

    fn add_content(&mut self, content: Content<'a>) {
        let mut text = Text::default();
        let mut refusal = Text::default();
        for part in content.into_parts() {
            match part {
                Part::Text(more) => text.join("", more),
                Part::Refusal(more) => refusal.join("", more),
                Part::Image { .. } | Part::File { .. } => {}
            }
        }
        self.text.join(PARAGRAPH, text);
        self.refusal.join(PARAGRAPH, refusal);
    }
}

fn write_content(content: Content) -> Result<Json> {
    Ok(match content {
        Content::Text(text) => text.into(),
        Content::Parts(parts) => match parts.as_slice() {
            [Part::Text(only)] => only.clone().into(),
            _ => parts.into_iter().map(write_part).collect::<Result<Vec<_>>>()?.into(),
        },
    })
}

fn write_part(part: Part) -> Result<Object> {
    Ok(match part {
        Part::Text(text) => object! {"type": "text", "text": text},
        Part::Refusal(text) => object! {"type": "refusal", "refusal": text},
        Part::Image { url, detail } => {
            object! {"type": "image_url", "image_url": object! {"url": url, "detail": detail}}
        }
        Part::File { url: Some(_), .. } => {
            return Err(ApiError::unsupported("content", "Send a file's data, not its URL."));
        }
        Part::File { name, data, id, .. } => {
            object! {"type": "file", "file": object! {"filename": name, "file_data": data, "file_id": id}}
        }
    })
}

pub fn write_call<'a>(id: Text<'a>, tool: ToolName<'a>, input: Text<'a>) -> Object<'a> {
    wrap_tool(tool.kind, object! {"name": tool.name}.with(tool.kind.input_name(), input)).with("id", id)
}

fn write_tool(tool: Tool) -> Object {
    wrap_tool(tool.name.kind, openai::write_tool(tool))
}

fn write_tool_name(tool: ToolName) -> Object {
    wrap_tool(tool.kind, object! {"name": tool.name})
}

fn wrap_tool(kind: ToolKind, details: Object) -> Object {
    object! {"type": kind.name()}.with(kind.name(), details)
}
