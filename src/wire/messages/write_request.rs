//! A conversation, as a Messages request for an upstream.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::upstream::{MessageList, mark};
use super::{REDACTED, SETTINGS, SIGNED};
use crate::error::ApiError;
use crate::wire::conversation::{Content, Conversation, Format, Part, Role, Setting, Tool, ToolChoice, Turn};
use crate::wire::json::{Json, Object, Text, object};
use crate::wire::request::{Draft, Settings, field};
use crate::wire::{Result, lossy, signature};

/// Messages requires a limit. This is for a model whose own is not known.
const DEFAULT_LIMIT: i64 = 8192;
const MIN_THINKING_BUDGET: i64 = 1024;
/// The kind of thinking that newer models take. One that refuses it is given a budget instead.
const ADAPTIVE: &str = "adaptive";
/// Messages has no mode for JSON without a schema.
const JSON_ALONE: &str = "Answer with one JSON object and nothing else.";
/// More than this many marks are refused.
const MAX_MARKS: usize = 4;

struct Writer<'a> {
    list: MessageList<'a>,
    system: Vec<Object<'a>>,
    /// The role and the blocks of the message under way. Several turns make one.
    role: Option<&'static str>,
    blocks: Vec<Object<'a>>,
    marks: usize,
    /// Whether the last answer called a tool, and has no thinking that can be sent back.
    lacks_thinking: bool,
}

pub fn write<'a>(conversation: Conversation<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    let Conversation { turns, mut tools, tool_choice, format, mut settings, wants_reasoning: _ } = conversation;
    let mut writer = Writer {
        list: MessageList::start(draft),
        system: Vec::new(),
        role: None,
        blocks: Vec::new(),
        marks: 0,
        lacks_thinking: false,
    };
    let ignored = turns(&mut |turn| writer.add(turn, draft))?;
    draft.ignored.extend(ignored);
    writer.flush(draft);
    let adds_marks = draft.takes_cache_marks() && writer.marks == 0;
    writer.list.finish(if adds_marks { 2 } else { 0 }, draft);
    if let Some(last) = writer.system.last_mut().filter(|_| adds_marks) {
        mark(last);
    }

    let mut body = object! {};
    match format {
        Some(Format::Schema { schema, .. }) => {
            field::set_path(&mut body, "output_config.format", object! {"type": "json_schema", "schema": schema})
        }
        Some(Format::Json) => writer.system.push(object! {"type": "text", "text": JSON_ALONE}),
        Some(Format::Text) | None => {}
    }
    if let Some(ToolChoice::Allowed { tools: allowed, .. }) = &tool_choice {
        tools.retain(|tool| allowed.iter().any(|allowed| allowed.name == tool.name.name));
    }
    let one_at_a_time =
        settings.take(Setting::ParallelToolCalls).is_some_and(|given| given.value.bool() == Some(false));
    let choice = write_tool_choice(tool_choice, one_at_a_time);
    let is_forced = choice.as_ref().is_some_and(|choice| choice.is("type", "any") || choice.is("type", "tool"));

    settings.add(Setting::MaxOutputTokens, "max_tokens", draft.model_limit.unwrap_or(DEFAULT_LIMIT));
    let thinking = write_thinking(&mut settings, is_forced, writer.lacks_thinking, draft);
    fit_sampling(&mut settings, thinking.is_some(), draft);
    fit_stop(&mut settings, draft);
    body.append(object! {
        "system": field::if_any(writer.system),
        "tools": field::if_any(tools.into_iter().map(|tool| write_tool(tool, draft))),
        "tool_choice": choice,
        "thinking": thinking,
    });
    settings.write(&mut body, SETTINGS, draft);
    Ok(body)
}

impl<'a> Writer<'a> {
    fn add(&mut self, turn: Turn<'a>, draft: &mut Draft) -> Result<()> {
        let (role, blocks) = match turn {
            Turn::Message { role: Role::System, content } if self.role.is_none() => {
                self.system.extend(write_blocks(content)?);
                return Ok(());
            }
            Turn::Message { role: Role::Assistant, content } => ("assistant", write_blocks(content)?),
            // Most models take system text only at the start.
            Turn::Message { content, .. } => ("user", write_blocks(content)?),
            Turn::Reasoning { signature: Some(signature), .. } if signature::has_form(&signature, REDACTED) => {
                ("assistant", vec![object! {"type": REDACTED, "data": signature}])
            }
            Turn::Reasoning { text, signature } => {
                ("assistant", vec![object! {"type": SIGNED, "thinking": text, "signature": signature}])
            }
            Turn::ToolCall { id, tool, input } => (
                "assistant",
                vec![object! {"type": "tool_use", "id": id, "name": tool.name, "input": write_input(input)}],
            ),
            Turn::ToolResult { call_id, content } => (
                "user",
                vec![
                    object! {"type": "tool_result", "tool_use_id": call_id, "content": field::if_any(write_blocks(content)?)},
                ],
            ),
            Turn::CacheMark { ttl } => {
                self.mark_last(ttl, draft);
                return Ok(());
            }
        };
        if !blocks.is_empty() && self.role != Some(role) {
            self.flush(draft);
            self.role = Some(role);
        }
        self.blocks.extend(blocks);
        Ok(())
    }

    fn mark_last(&mut self, ttl: Option<Text<'a>>, draft: &mut Draft) {
        let blocks = if self.role.is_some() { &mut self.blocks } else { &mut self.system };
        match blocks.last_mut().filter(|_| self.marks < MAX_MARKS) {
            Some(block) => {
                mark(block);
                if let Some((mark, ttl)) = block.object_mut("cache_control").zip(ttl) {
                    mark.set("ttl", ttl);
                }
                self.marks += 1;
            }
            None => draft.ignore("cache_control"),
        }
    }

    fn flush(&mut self, draft: &mut Draft) {
        let Some(role) = self.role else { return };
        let message = object! {"role": role, "content": std::mem::take(&mut self.blocks)};
        if let Some(answer) = self.list.push(message, draft).filter(|_| role == "assistant") {
            let has = |kind| answer.objects("content").any(|block| block.is("type", kind));
            self.lacks_thinking = has("tool_use") && !has(SIGNED) && !has(REDACTED);
        }
    }
}

/// A blank text is refused, and so left out.
fn write_blocks(content: Content) -> Result<Vec<Object>> {
    let mut blocks = Vec::new();
    for part in content.into_parts() {
        blocks.push(match part {
            Part::Text(text) | Part::Refusal(text) if text.0.len() < 64 && text.plain().trim().is_empty() => continue,
            Part::Text(text) | Part::Refusal(text) => object! {"type": "text", "text": text},
            Part::Image { url, .. } => {
                let source = match split_data_url(&url) {
                    Some((kind, data)) => object! {"type": "base64", "media_type": kind, "data": data},
                    None => object! {"type": "url", "url": url},
                };
                object! {"type": "image", "source": source}
            }
            Part::File { name, data, url, .. } => {
                object! {"type": "document", "source": write_file(data, url)?, "title": name}
            }
        });
    }
    Ok(blocks)
}

fn write_file<'a>(data: Option<Text<'a>>, url: Option<Text<'a>>) -> Result<Object<'a>> {
    let unsupported = || ApiError::unsupported("content", "A file must be a PDF or plain text, as data or as a URL.");
    let Some(data) = data else { return url.map(|url| object! {"type": "url", "url": url}).ok_or_else(unsupported) };
    let (kind, data) = split_data_url(&data).unwrap_or((Text::escaped("application/pdf"), data));
    if kind.plain() == "application/pdf" {
        return Ok(object! {"type": "base64", "media_type": kind, "data": data});
    }
    let bytes =
        STANDARD.decode(data.plain().as_bytes()).ok().filter(|_| kind.0.starts_with("text")).ok_or_else(unsupported)?;
    Ok(object! {"type": "text", "media_type": "text/plain", "data": lossy(&bytes).into_owned()})
}

/// The media type and the data, which stays borrowed from the caller's body.
fn split_data_url<'a>(url: &Text<'a>) -> Option<(Text<'a>, Text<'a>)> {
    fn split(url: &str) -> Option<(Text<'static>, &str)> {
        let (head, data) = url.strip_prefix("data:")?.split_once(";base64,")?;
        Some((Text(head.split(';').next()?.to_owned().into()), data))
    }
    match &url.0 {
        Cow::Borrowed(url) => split(url).map(|(kind, data)| (kind, Text::escaped(data))),
        Cow::Owned(url) => split(url).map(|(kind, data)| (kind, Text(data.to_owned().into()))),
    }
}

/// It must be an object. Arguments that are none, as when a model was cut short, are kept inside one.
fn write_input(arguments: Text) -> Json {
    let json = arguments.plain().into_owned();
    if Object::parse(&json).is_some() { Json::Made(json) } else { object! {"arguments": arguments}.into() }
}

fn write_tool<'a>(tool: Tool<'a>, draft: &mut Draft) -> Object<'a> {
    // Claude's strict mode takes fewer schemas than OpenAI's, and only a few tools.
    if tool.strict == Some(true) {
        draft.ignore("tools.strict");
    }
    object! {"name": tool.name.name, "description": tool.description, "input_schema": tool.parameters}
}

fn write_tool_choice(choice: Option<ToolChoice>, one_at_a_time: bool) -> Option<Object> {
    let choice = match choice {
        None if !one_at_a_time => return None,
        Some(ToolChoice::None) => return Some(object! {"type": "none"}),
        None | Some(ToolChoice::Auto | ToolChoice::Allowed { required: false, .. }) => object! {"type": "auto"},
        Some(ToolChoice::Required | ToolChoice::Allowed { .. }) => object! {"type": "any"},
        Some(ToolChoice::Tool(tool)) => object! {"type": "tool", "name": tool.name},
    };
    Some(choice.with("disable_parallel_tool_use", one_at_a_time.then_some(true)))
}

/// Claude cannot think when a tool is forced. Nor can an older one go on from a call whose thinking is missing.
fn write_thinking<'a>(
    settings: &mut Settings,
    is_forced: bool,
    lacks_thinking: bool,
    draft: &mut Draft,
) -> Option<Object<'a>> {
    let effort = settings.take(Setting::ReasoningEffort)?;
    let (level, budget) = match effort.value.escaped() {
        Some("none") => return None,
        Some("minimal" | "low") => ("low", 2048),
        Some("medium") => ("medium", 8192),
        Some("xhigh") => ("xhigh", 32_768),
        Some("max") => ("max", 32_768),
        _ => ("high", 16_384),
    };
    let is_older = draft.target.rules.thinking_budget.iter().any(|models| models.matches(&draft.plan.model));
    let takes_budget = is_older || draft.target.rejected.contains(&ADAPTIVE);
    let limit = settings.get_mut(Setting::MaxOutputTokens).and_then(|limit| limit.value.int()).unwrap_or(0);
    // The thinking counts against the limit, and must leave room for the answer.
    let budget = budget.min(limit / 2);
    if is_forced || takes_budget && (lacks_thinking || budget < MIN_THINKING_BUDGET) {
        draft.ignore(effort.name);
        return None;
    }
    // What the model thinks is shown as its summary.
    settings.take(Setting::ReasoningSummary);
    if takes_budget {
        return Some(object! {"type": "enabled", "budget_tokens": budget});
    }
    settings.add(Setting::ReasoningEffort, effort.name, level);
    draft.guess = Some(ADAPTIVE);
    Some(object! {"type": ADAPTIVE})
}

/// Claude takes a temperature of at most 1, no `top_p` beside it, and neither while it thinks.
fn fit_sampling(settings: &mut Settings, thinks: bool, draft: &mut Draft) {
    let has_temperature = settings.get_mut(Setting::Temperature).is_some();
    for (setting, is_refused) in [(Setting::Temperature, thinks), (Setting::TopP, thinks || has_temperature)] {
        if is_refused && let Some(given) = settings.take(setting) {
            draft.ignore(given.name);
        }
    }
    if let Some(given) = settings.get_mut(Setting::Temperature)
        && given.value.text().parse().is_ok_and(|value: f64| value > 1.0)
    {
        given.value = 1.into();
        draft.ignore(given.name);
    }
}

/// Messages takes only a list, and no sequence of white space alone. The relay then looks for them itself.
fn fit_stop(settings: &mut Settings, draft: &mut Draft) {
    let Some(given) = settings.take(Setting::Stop) else { return };
    let sequences = given.value.array().unwrap_or_else(|| vec![given.value]);
    if sequences.iter().all(|sequence| sequence.str().is_some_and(|text| !text.trim().is_empty())) {
        settings.add(Setting::Stop, given.name, sequences);
    } else {
        draft.ignore(given.name);
    }
}
