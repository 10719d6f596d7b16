//! Typed events, for a Responses caller. Only items, deltas and the ending are made here, and the normalizer
//! adds the steps between them.

use super::item::ANNOTATION_ADDED;
use super::normalize::Normalizer;
use super::{call_type, output};
use crate::wire::conversation::ToolKind;
use crate::wire::event::{Channel, Citation, Event, StopReason, Usage};
use crate::wire::json::{Json, Object, Text, object, unescape};
use crate::wire::reply::{Context, Plan, Reader, Writer, usage};
use crate::wire::{Result, openai, signature};

struct Encoder {
    normalizer: Normalizer,
    items: i64,
    /// The type and output index of the message or reasoning under way.
    open: Option<(&'static str, i64)>,
    /// What each part of that message holds.
    parts: Vec<Channel>,
    /// The provider's signature of that reasoning.
    signature: Option<String>,
    /// The output index and the kind of each call.
    calls: Vec<(i64, ToolKind)>,
    /// The characters of text in all, and of those in earlier messages.
    characters: i64,
    characters_before: i64,
}

pub fn new(plan: &Plan) -> Box<dyn Writer> {
    Box::new(Encoder {
        normalizer: Normalizer::new(output::new(plan)),
        items: 0,
        open: None,
        parts: Vec::new(),
        signature: None,
        calls: Vec::new(),
        characters: 0,
        characters_before: 0,
    })
}

impl Writer for Encoder {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()> {
        match event {
            Event::Start(identity) => ["response.created", "response.in_progress"].into_iter().try_for_each(|name| {
                let response = object! {"created_at": identity.created, "model": identity.model.as_str()};
                self.send(object! {"type": name, "response": response}, context)
            }),
            Event::Delta(channel, text) => self.grow(channel, text, context),
            Event::Signature(signature) => {
                self.enter("reasoning", context)?;
                self.signature = Some(signature.into());
                Ok(())
            }
            Event::Citation(citation) => self.cite(citation, context),
            Event::Call { id, kind, name } => {
                let item = object! {"type": call_type(kind), "call_id": Text::escaped(id), "name": Text::escaped(name)};
                let index = self.add(item, context)?;
                self.calls.push((index, kind));
                Ok(())
            }
            Event::End(reason, usage) => self.end(reason, usage, context),
            Event::Failure(error) => self.normalizer.fail(error, context),
        }
    }
}

impl Encoder {
    fn send(&mut self, event: Object, context: &mut Context) -> Result<()> {
        self.normalizer.push(event, None, context)
    }

    fn grow(&mut self, channel: Channel, text: &str, context: &mut Context) -> Result<()> {
        let (name, index) = match channel {
            Channel::Text => ("response.output_text.delta", self.enter("message", context)?),
            Channel::Refusal => ("response.refusal.delta", self.enter("message", context)?),
            Channel::Reasoning => ("response.reasoning_summary_text.delta", self.enter("reasoning", context)?),
            Channel::Call(number) => match self.calls.get(number) {
                Some((index, ToolKind::Function)) => ("response.function_call_arguments.delta", *index),
                Some((index, ToolKind::Custom)) => ("response.custom_tool_call_input.delta", *index),
                None => return Ok(()),
            },
        };
        let mut event = object! {"type": name, "output_index": index, "delta": Text::escaped(text)};
        if matches!(channel, Channel::Text | Channel::Refusal) {
            event.set("content_index", self.part(channel));
        }
        if channel == Channel::Text {
            self.characters += unescape(text).chars().count() as i64;
        }
        self.send(event, context)
    }

    fn cite(&mut self, citation: Citation, context: &mut Context) -> Result<()> {
        let annotation = openai::write_citation(citation, self.characters_before).with("type", "url_citation");
        let index = self.enter("message", context)?;
        let part = self.part(Channel::Text);
        self.send(
            object! {"type": ANNOTATION_ADDED, "output_index": index, "content_index": part, "annotation": annotation},
            context,
        )
    }

    fn end(&mut self, reason: StopReason, usage: Option<Usage>, context: &mut Context) -> Result<()> {
        // The ending closes a message itself, and marks it as complete or not.
        if self.signature.is_some() {
            self.close(context)?;
        }
        let cut_short: Option<Json> = match reason {
            StopReason::Complete | StopReason::Sequence(_) | StopReason::ToolCalls => None,
            StopReason::Length => Some("max_output_tokens".into()),
            StopReason::ContentFilter => Some("content_filter".into()),
            StopReason::Other(word) => Some(Text::escaped(word.unwrap_or("unknown")).into()),
        };
        let name = if cut_short.is_some() { "response.incomplete" } else { "response.completed" };
        let response = object! {
            "incomplete_details": cut_short.map(|reason| object! {"reason": reason}),
            "usage": usage.map(|usage| usage::write(usage, &usage::RESPONSES)),
        };
        self.send(object! {"type": name, "response": response}, context)
    }

    /// The number of the part that holds `channel` in the message under way.
    fn part(&mut self, channel: Channel) -> i64 {
        if !self.parts.contains(&channel) {
            self.parts.push(channel);
        }
        self.parts.iter().position(|part| *part == channel).unwrap_or(0) as i64
    }

    /// The index of the item of this type that is under way, or of a new one.
    fn enter(&mut self, item: &'static str, context: &mut Context) -> Result<i64> {
        let is_sealed = self.signature.is_some() && context.plan.signs_each_part();
        if let Some((_, index)) = self.open.filter(|(open, _)| *open == item && !is_sealed) {
            return Ok(index);
        }
        let index = self.add(object! {"type": item}, context)?;
        self.open = Some((item, index));
        Ok(index)
    }

    fn add(&mut self, item: Object, context: &mut Context) -> Result<i64> {
        self.close(context)?;
        let index = self.items;
        self.items += 1;
        self.send(object! {"type": "response.output_item.added", "output_index": index, "item": item}, context)?;
        Ok(index)
    }

    fn close(&mut self, context: &mut Context) -> Result<()> {
        let Some((kind, index)) = self.open.take() else { return Ok(()) };
        self.parts.clear();
        self.characters_before = self.characters;
        // Without one, an upstream that stores responses would look up the relay's id for it, and fail.
        let signature = self.signature.take().or((kind == "reasoning").then(|| signature::UNSIGNED.into()));
        let item = object! {"type": kind, "encrypted_content": signature.as_deref().map(Text::escaped)};
        self.send(object! {"type": "response.output_item.done", "output_index": index, "item": item}, context)
    }
}
