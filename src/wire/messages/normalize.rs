//! Finds the failures of an upstream's Messages reply, and keeps its count of tokens. A correct reply passes as it is.

use super::DELTAS;
use crate::error::ApiError;
use crate::wire::Result;
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, Text, object};
use crate::wire::reply::repeat::{Hole, Shortcut};
use crate::wire::reply::{Context, Reader, Stage};

pub struct Normalizer {
    next: Box<dyn Stage>,
    has_started: bool,
    has_stop_reason: bool,
    counts: Counts,
    shortcut: Shortcut,
}

/// A stream gives some at its start, and later ones replace those.
#[derive(Default)]
pub struct Counts {
    uncached: i64,
    pub cache_reads: i64,
    pub cache_writes: i64,
    pub output: i64,
    pub thinking: i64,
}

impl Counts {
    pub fn update(&mut self, holder: &Object) {
        let usage = holder.object("usage").unwrap_or_default();
        for (count, name) in [
            (&mut self.uncached, "input_tokens"),
            (&mut self.cache_reads, "cache_read_input_tokens"),
            (&mut self.cache_writes, "cache_creation_input_tokens"),
            (&mut self.output, "output_tokens"),
        ] {
            *count = usage.int(name).unwrap_or(*count);
        }
        self.thinking =
            usage.object("output_tokens_details").and_then(|it| it.int("thinking_tokens")).unwrap_or(self.thinking);
    }

    /// Anthropic's `input_tokens` leaves out what was read from the cache or written to it.
    pub fn input(&self) -> i64 {
        self.uncached.saturating_add(self.cache_reads).saturating_add(self.cache_writes)
    }
}

impl Normalizer {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self {
            next,
            has_started: false,
            has_stop_reason: false,
            counts: Counts::default(),
            shortcut: Shortcut::default(),
        }
    }

    /// `received` is the event's text, if it came in a stream.
    fn push(&mut self, mut event: Object, received: Option<&str>, context: &mut Context) -> Result<()> {
        match event.filled("type") {
            Some("ping") | None => return Ok(()),
            Some("message_start") if self.has_started => return Ok(()),
            Some("message_start") => {
                self.has_started = true;
                let message = event.object_mut("message").ok_or_else(ApiError::unreadable_reply)?;
                self.complete(message, context);
            }
            _ if !self.has_started => return Err(ApiError::unreadable_reply()),
            Some("content_block_start") if !context.plan.aliases.is_empty() => {
                event.object_mut("content_block").into_iter().for_each(|block| restore_name(block, context));
            }
            Some("content_block_delta") => self.learn(&mut event, received),
            Some("message_delta") => {
                self.has_stop_reason |=
                    event.object("delta").is_some_and(|delta| delta.filled("stop_reason").is_some());
                self.count(&event, context);
                event.fill("usage", object! {"output_tokens": self.counts.output});
            }
            Some("message_stop") if !self.has_stop_reason => return Err(ApiError::incomplete_reply()),
            Some("message_stop") => {
                self.next.push(event, context)?;
                return self.next.finish(context);
            }
            _ => {}
        }
        self.next.push(event, context)
    }

    /// Fills in the members that the SDKs' types require.
    fn complete(&mut self, message: &mut Object, context: &mut Context) {
        self.count(message, context);
        message.fill("id", format!("msg_{}", context.id));
        message.fill("type", "message");
        message.fill("role", "assistant");
        message.fill("model", context.plan.model.clone());
        message.fill("content", EMPTY_LIST);
        message.fill("usage", object! {"input_tokens": 0, "output_tokens": 0});
    }

    fn count(&mut self, holder: &Object, context: &mut Context) {
        self.counts.update(holder);
        context.tokens = (self.counts.input(), self.counts.output);
    }

    fn learn(&mut self, event: &mut Object, received: Option<&str>) {
        // Parsed in place, so that the short cut sees its members' names unescaped.
        let Some(delta) = event.object_mut("delta") else { return };
        let grown = DELTAS.iter().find(|(kind, member)| delta.is("type", kind) && delta.filled(member).is_some());
        if let Some(((_, member), received)) = grown.zip(received) {
            self.shortcut.learn(received, event, &[(member, Hole::Text)]);
        }
    }

    /// Sends a block of a non-streaming reply as a stream would.
    fn push_block(&mut self, index: i64, mut block: Object, context: &mut Context) -> Result<()> {
        let mut deltas = Vec::new();
        for (kind, member) in [DELTAS[0], DELTAS[1], ("signature_delta", "signature")] {
            if let Some(text) = block.string(member) {
                deltas.push(object! {"type": kind}.with(member, text));
                block.set(member, "");
            }
        }
        if let Some(input) = block.get("input").map(Json::text) {
            deltas.push(object! {"type": "input_json_delta", "partial_json": Text::from_plain(&input)});
            block.set("input", object! {});
        }
        self.push(object! {"type": "content_block_start", "index": index, "content_block": block}, None, context)?;
        for delta in deltas {
            self.push(object! {"type": "content_block_delta", "index": index, "delta": delta}, None, context)?;
        }
        self.push(object! {"type": "content_block_stop", "index": index}, None, context)
    }
}

impl Reader for Normalizer {
    fn read_event(&mut self, json: &str, context: &mut Context) -> Result<()> {
        if let Some(repeat) = self.shortcut.find(json) {
            return self.next.push_repeat(&repeat, context);
        }
        self.shortcut.forget();
        self.push(context.parse(json)?, Some(json), context)
    }

    fn read_reply(&mut self, mut reply: Object, context: &mut Context) -> Result<()> {
        if !reply.has("content") || reply.filled("stop_reason").is_none() {
            return Err(ApiError::unreadable_reply());
        }
        if !context.plan.stream && !context.plan.translates {
            self.complete(&mut reply, context);
            if !context.plan.aliases.is_empty() {
                reply.objects_mut("content").for_each(|block| restore_name(block, context));
            }
            return context.answer(&reply);
        }
        let blocks = Vec::from_iter(reply.objects("content"));
        let mut ending = object! {};
        for name in ["stop_reason", "stop_sequence", "stop_details"] {
            ending.set(name, reply.copy(name).unwrap_or(NULL));
            reply.set(name, NULL);
        }
        let usage = reply.copy("usage");
        reply.set("content", EMPTY_LIST);
        self.push(object! {"type": "message_start", "message": reply}, None, context)?;
        (0..).zip(blocks).try_for_each(|(index, block)| self.push_block(index, block, context))?;
        self.push(object! {"type": "message_delta", "delta": ending, "usage": usage}, None, context)?;
        self.push(object! {"type": "message_stop"}, None, context)
    }

    /// The last event ends a complete answer, so one that gets here is not.
    fn finish(&mut self, _: &mut Context) -> Result<()> {
        Err(ApiError::incomplete_reply())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.next.fail(error, context)
    }
}

/// A translated call's writer does this for its own caller.
fn restore_name(block: &mut Object, context: &Context) {
    let alias = block.filled("name").and_then(|name| context.plan.aliases.get(name));
    if let Some(alias) = alias.filter(|_| block.is("type", "tool_use") && !context.plan.translates) {
        block.set("name", alias.name.clone());
    }
}
