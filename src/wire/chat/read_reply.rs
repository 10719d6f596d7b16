//! A chat upstream's normalized chunks, as typed events.

use std::collections::BTreeMap;

use super::SIGNATURE;
use crate::error::ApiError;
use crate::wire::conversation::ToolKind;
use crate::wire::event::{Channel, Event, StopReason};
use crate::wire::json::{Json, Object, object};
use crate::wire::reply::repeat::Repeat;
use crate::wire::reply::{self, ByteCounter, Context, Stage, Writer, usage};
use crate::wire::{Result, openai, signature};

pub struct Decoder {
    writer: Box<dyn Writer>,
    state: State,
}

#[derive(Default)]
struct State {
    has_started: bool,
    /// What the last chunk added to.
    channel: Option<Channel>,
    /// The number of each call that has begun, by its index.
    calls: BTreeMap<i64, usize>,
    /// The id and the input so far of each call whose name has not come yet.
    unnamed: BTreeMap<i64, (String, String)>,
    kept: ByteCounter,
    finish_reason: Option<String>,
    /// As JSON.
    usage: Option<String>,
    /// xAI's list of bare URLs beside the choices, as JSON.
    cited_urls: Option<String>,
    has_text: bool,
    has_cited: bool,
}

impl Decoder {
    pub fn new(writer: Box<dyn Writer>) -> Self {
        Self { writer, state: State::default() }
    }

    fn read_delta(&mut self, delta: &Object, context: &mut Context) -> Result<()> {
        let reasoning = ["reasoning_text", "reasoning_content", "reasoning"].iter().find_map(|name| delta.filled(name));
        self.grow(Channel::Reasoning, reasoning, context)?;
        if let Some(signature) = delta.filled(SIGNATURE) {
            self.writer.write(Event::Signature(&signature::tag(SIGNATURE, &context.plan.model, signature)), context)?;
        }
        self.grow(Channel::Text, delta.filled("content"), context)?;
        for part in delta.objects("content") {
            self.grow(Channel::Text, part.filled("text"), context)?;
        }
        for annotation in delta.objects("annotations") {
            self.cite(&annotation.object("url_citation").unwrap_or_default(), context)?;
        }
        self.grow(Channel::Refusal, delta.filled("refusal"), context)?;
        delta.objects("tool_calls").try_for_each(|call| self.read_call(&call, context))
    }

    fn read_call(&mut self, call: &Object, context: &mut Context) -> Result<()> {
        let kind = if call.has("custom") { ToolKind::Custom } else { ToolKind::Function };
        let details = call.object(kind.name()).unwrap_or_default();
        let index = call.int("index").unwrap_or(0);
        let text = details.filled(kind.input_name());
        if let Some(&number) = self.state.calls.get(&index) {
            return self.grow(Channel::Call(number), text, context);
        }

        let (mut id, mut input) =
            self.state.unnamed.remove(&index).unwrap_or_else(|| (format!("call_{}{index}", context.id), String::new()));
        if let Some(given) = call.filled("id") {
            given.clone_into(&mut id);
        }
        input.extend(text);
        let Some(name) = details.filled("name") else {
            self.state.unnamed.insert(index, (id, input));
            return self.state.kept.add(text.map_or(0, str::len), context);
        };
        let number = self.state.calls.len();
        self.state.calls.insert(index, number);
        self.writer.write(Event::Call { id: &id, kind, name }, context)?;
        self.grow(Channel::Call(number), Some(&input), context)
    }

    fn grow(&mut self, channel: Channel, text: Option<&str>, context: &mut Context) -> Result<()> {
        let Some(text) = text else { return Ok(()) };
        self.state.channel = Some(channel);
        self.state.has_text |= channel == Channel::Text;
        self.writer.write_delta(channel, text, context)
    }

    fn cite(&mut self, cited: &Object, context: &mut Context) -> Result<()> {
        let Some(citation) = openai::read_citation(cited, 0) else { return Ok(()) };
        self.state.has_cited = true;
        self.writer.write(Event::Citation(citation), context)
    }
}

impl Stage for Decoder {
    fn push(&mut self, chunk: Object, context: &mut Context) -> Result<()> {
        if !std::mem::replace(&mut self.state.has_started, true) {
            self.writer.write(Event::Start(context.identity(&chunk, "created")), context)?;
        }
        self.state.channel = None;
        if let Some(usage) = chunk.get("usage") {
            self.state.usage = Some(usage.text());
        }
        if let Some(urls) = chunk.get("citations") {
            self.state.cited_urls = Some(urls.text());
        }
        for choice in chunk.objects("choices") {
            self.read_delta(&choice.object("delta").unwrap_or_default(), context)?;
            if let Some(reason) = choice.filled("finish_reason") {
                self.state.finish_reason = Some(reason.into());
            }
        }
        Ok(())
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        match self.state.channel {
            Some(channel) => self.writer.write_delta(channel, repeat.text, context),
            None => reply::push_parsed(self, repeat, context),
        }
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if !self.state.unnamed.is_empty() {
            return Err(ApiError::unreadable_reply());
        }
        if let Some(urls) = self.state.cited_urls.take().filter(|_| self.state.has_text && !self.state.has_cited) {
            Json::raw(&urls).into_items().try_for_each(|url| self.cite(&object! {"url": url}, context))?;
        }
        let reason = match self.state.finish_reason.as_deref() {
            None
            | Some("stop" | "tool_calls" | "function_call" | "end_turn" | "stop_sequence" | "tool_use" | "eos") => {
                if self.state.calls.is_empty() {
                    StopReason::Complete
                } else {
                    StopReason::ToolCalls
                }
            }
            Some("length" | "max_tokens") => StopReason::Length,
            Some("content_filter") => StopReason::ContentFilter,
            other => StopReason::Other(other),
        };
        let usage = self.state.usage.as_deref().and_then(Object::parse).map(usage::read);
        self.writer.write(Event::End(reason, usage), context)
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.writer.write(Event::Failure(error), context)
    }
}
