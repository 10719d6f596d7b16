//! A Messages upstream's events, as typed events.

use super::normalize::Counts;
use super::{REDACTED, SIGNED};
use crate::error::ApiError;
use crate::wire::conversation::ToolKind;
use crate::wire::event::{Channel, Citation, Event, StopReason, Usage};
use crate::wire::json::{Json, Object, Text, object, unescape};
use crate::wire::reply::repeat::Repeat;
use crate::wire::reply::{ByteCounter, Context, Stage, Writer};
use crate::wire::{Result, signature};

pub struct Decoder {
    writer: Box<dyn Writer>,
    /// Blocks come one after the other, so only one is open.
    block: Block,
    calls: usize,
    /// The number of the last call, if it ended with no input. It may have been cut short.
    bare_call: Option<usize>,
    /// The characters of text so far.
    characters: i64,
    counts: Counts,
    stop_reason: String,
    stop_sequence: String,
    kept: ByteCounter,
}

#[derive(Default)]
struct Block {
    /// `None` for a kind of block that no other API has.
    channel: Option<Channel>,
    has_grown: bool,
    /// The characters of text before it.
    offset: i64,
    signature: String,
    /// Each as JSON. They are about all of the block's text.
    citations: Vec<String>,
}

impl Decoder {
    pub fn new(writer: Box<dyn Writer>) -> Self {
        Self {
            writer,
            block: Block::default(),
            calls: 0,
            bare_call: None,
            characters: 0,
            counts: Counts::default(),
            stop_reason: String::new(),
            stop_sequence: String::new(),
            kept: ByteCounter::default(),
        }
    }

    fn start_block(&mut self, block: &Object, context: &mut Context) -> Result<()> {
        self.stop_block(context)?;
        self.complete_bare_call(context)?;
        self.block.offset = self.characters;
        let text = |name| block.filled(name).unwrap_or_default();
        match text("type") {
            "text" => self.block.channel = Some(Channel::Text),
            SIGNED => self.block.channel = Some(Channel::Reasoning),
            REDACTED => self
                .writer
                .write(Event::Signature(&signature::tag(REDACTED, &context.plan.model, text("data"))), context)?,
            "tool_use" => {
                self.block.channel = Some(Channel::Call(self.calls));
                self.calls += 1;
                self.writer
                    .write(Event::Call { id: text("id"), kind: ToolKind::Function, name: text("name") }, context)?;
                if let Some(input) = block.object("input").filter(|input| !input.is_empty()) {
                    self.grow(&Text::from_plain(&input.text()).0, context)?;
                }
            }
            _ => {}
        }
        block.objects("citations").try_for_each(|citation| self.note_citation(&citation.into(), context))?;
        self.read_pieces(block, context)
    }

    /// A block's start and its deltas have their pieces under the same names.
    fn read_pieces(&mut self, holder: &Object, context: &mut Context) -> Result<()> {
        if let Some(citation) = holder.get("citation") {
            self.note_citation(citation, context)?;
        }
        if let Some(signature) = holder.filled("signature") {
            self.block.signature.push_str(signature);
            self.kept.add(signature.len(), context)?;
        }
        let text = ["text", "thinking", "partial_json"].into_iter().find_map(|name| holder.filled(name));
        self.grow(text.unwrap_or_default(), context)
    }

    fn grow(&mut self, text: &str, context: &mut Context) -> Result<()> {
        let Some(channel) = self.block.channel else { return Ok(()) };
        self.block.has_grown |= !text.is_empty();
        if channel == Channel::Text {
            self.characters += unescape(text).chars().count() as i64;
        }
        self.writer.write_delta(channel, text, context)
    }

    fn note_citation(&mut self, citation: &Json, context: &mut Context) -> Result<()> {
        self.block.citations.push(citation.text());
        self.kept.add(self.block.citations.last().map_or(0, String::len), context)
    }

    fn stop_block(&mut self, context: &mut Context) -> Result<()> {
        let block = std::mem::take(&mut self.block);
        if let (Some(Channel::Call(number)), false) = (block.channel, block.has_grown) {
            self.bare_call = Some(number);
        }
        if !block.signature.is_empty() {
            self.writer
                .write(Event::Signature(&signature::tag(SIGNED, &context.plan.model, &block.signature)), context)?;
        }
        for cited in block.citations.iter().filter_map(|json| Object::parse(json)) {
            let Some(url) = cited.string("url") else { continue };
            let title = cited.string("title").unwrap_or_else(|| url.clone());
            self.writer
                .write(Event::Citation(Citation { url, title, start: block.offset, end: self.characters }), context)?;
        }
        Ok(())
    }

    /// Clients parse the arguments, and "" is no JSON.
    fn complete_bare_call(&mut self, context: &mut Context) -> Result<()> {
        self.bare_call.take().map_or(Ok(()), |number| self.writer.write_delta(Channel::Call(number), "{}", context))
    }

    fn read_ending(&mut self, event: &Object, context: &mut Context) -> Result<()> {
        self.stop_block(context)?;
        self.counts.update(event);
        let delta = event.object("delta").unwrap_or_default();
        if let Some(reason) = delta.filled("stop_reason") {
            reason.clone_into(&mut self.stop_reason);
            delta.filled("stop_sequence").unwrap_or_default().clone_into(&mut self.stop_sequence);
        }
        let details = delta.object("stop_details").unwrap_or_default();
        self.writer.write_delta(Channel::Refusal, details.filled("explanation").unwrap_or_default(), context)
    }
}

impl Stage for Decoder {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        let inner = |name| event.object(name).unwrap_or_default();
        match event.filled("type").unwrap_or_default() {
            "message_start" => {
                self.counts.update(&inner("message"));
                self.writer.write(Event::Start(context.identity(&inner("message"), "created")), context)
            }
            "content_block_start" => self.start_block(&inner("content_block"), context),
            "content_block_delta" => self.read_pieces(&inner("delta"), context),
            "content_block_stop" => self.stop_block(context),
            "message_delta" => self.read_ending(&event, context),
            _ => Ok(()),
        }
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        self.grow(repeat.text, context)
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if matches!(self.stop_reason.as_str(), "tool_use" | "end_turn") {
            self.complete_bare_call(context)?;
        }
        let reason = match self.stop_reason.as_str() {
            "end_turn" | "tool_use" if self.calls > 0 => StopReason::ToolCalls,
            "end_turn" | "tool_use" => StopReason::Complete,
            "stop_sequence" => StopReason::Sequence(&self.stop_sequence),
            "max_tokens" | "model_context_window_exceeded" => StopReason::Length,
            "refusal" => StopReason::ContentFilter,
            other => StopReason::Other(Some(other)),
        };
        let counts = &self.counts;
        let usage = Usage {
            input: counts.input(),
            output: counts.output,
            total: counts.input().saturating_add(counts.output),
            input_details: Some(
                object! {"cached_tokens": counts.cache_reads, "cache_write_tokens": counts.cache_writes}.into(),
            ),
            output_details: Some(object! {"reasoning_tokens": counts.thinking}.into()),
            others: Object::default(),
        };
        self.writer.write(Event::End(reason, Some(usage)), context)
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.writer.write(Event::Failure(error), context)
    }
}
