//! A Responses upstream's normalized events, as typed events.

use super::{SIGNATURE, call_kind};
use crate::error::ApiError;
use crate::wire::event::{Channel, Event, StopReason};
use crate::wire::json::Object;
use crate::wire::reply::repeat::Repeat;
use crate::wire::reply::{Context, Stage, Writer, usage};
use crate::wire::{Result, openai, signature};

pub struct Decoder {
    writer: Box<dyn Writer>,
    has_started: bool,
    /// What the last event added to.
    channel: Option<Channel>,
    /// The output index of each call. Its place here is its number.
    calls: Vec<Option<i64>>,
    /// The output index of a message that is being left out.
    commentary: Option<i64>,
    /// The output index and the part of the reasoning that came last.
    reasoning: Option<(Option<i64>, Option<i64>)>,
}

impl Decoder {
    pub fn new(writer: Box<dyn Writer>) -> Self {
        Self { writer, has_started: false, channel: None, calls: Vec::new(), commentary: None, reasoning: None }
    }

    fn grow(&mut self, channel: Channel, event: &Object, context: &mut Context) -> Result<()> {
        self.channel = Some(channel);
        self.writer.write_delta(channel, event.filled("delta").unwrap_or_default(), context)
    }

    fn add_item(&mut self, event: &Object, context: &mut Context) -> Result<()> {
        let item = event.object("item").unwrap_or_default();
        if is_left_out(&item, context) {
            self.commentary = event.int("output_index");
        }
        let Some(kind) = call_kind(&item) else { return Ok(()) };
        self.calls.push(event.int("output_index"));
        let id = item.filled("call_id").or(item.filled("id")).unwrap_or_default();
        self.writer.write(Event::Call { id, kind, name: item.filled("name").unwrap_or_default() }, context)
    }

    fn finish_item(&mut self, item: &Object, context: &mut Context) -> Result<()> {
        let Some(signature) = item.filled(SIGNATURE).filter(|_| item.is("type", "reasoning")) else { return Ok(()) };
        self.writer.write(Event::Signature(&signature::tag(SIGNATURE, &context.plan.model, signature)), context)
    }

    /// Each part of the text has its own citations, which count from that part's start.
    fn cite(&mut self, response: &Object, context: &mut Context) -> Result<()> {
        let parts = response
            .objects("output")
            .filter(|item| !is_left_out(item, context))
            .flat_map(|item| item.objects("content"));
        let mut parts = Vec::from_iter(parts.filter(|part| part.is("type", "output_text")));
        let last_cited = parts.iter().rposition(|part| part.objects("annotations").next().is_some());
        parts.truncate(last_cited.map_or(0, |at| at + 1));

        let mut offset = 0;
        for part in parts {
            let cited = part.objects("annotations").filter(|annotation| annotation.is("type", "url_citation"));
            for citation in cited.filter_map(|cited| openai::read_citation(&cited, offset)) {
                self.writer.write(Event::Citation(citation), context)?;
            }
            offset += part.str("text").map_or(0, |text| text.chars().count() as i64);
        }
        Ok(())
    }

    fn end(&mut self, response: &Object, context: &mut Context) -> Result<()> {
        self.cite(response, context)?;
        let details = response.object("incomplete_details").unwrap_or_default();
        let reason = match details.filled("reason") {
            Some("max_output_tokens" | "max_tokens") => StopReason::Length,
            Some("content_filter") => StopReason::ContentFilter,
            other if response.is("status", "incomplete") => StopReason::Other(other),
            _ if self.calls.is_empty() => StopReason::Complete,
            _ => StopReason::ToolCalls,
        };
        self.writer.write(Event::End(reason, response.object("usage").map(usage::read)), context)
    }
}

impl Stage for Decoder {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        self.channel = None;
        let response = || event.object("response").unwrap_or_default();
        match event.filled("type").unwrap_or_default() {
            "response.created" if !std::mem::replace(&mut self.has_started, true) => {
                self.writer.write(Event::Start(context.identity(&response(), "created_at")), context)
            }
            "response.output_item.added" => self.add_item(&event, context),
            "response.output_item.done" => self.finish_item(&event.object("item").unwrap_or_default(), context),
            "response.output_text.delta"
                if self.commentary.is_some() && self.commentary == event.int("output_index") =>
            {
                Ok(())
            }
            "response.output_text.delta" => self.grow(Channel::Text, &event, context),
            "response.refusal.delta" => self.grow(Channel::Refusal, &event, context),
            "response.function_call_arguments.delta" | "response.custom_tool_call_input.delta" => {
                let number = self.calls.iter().rposition(|call| *call == event.int("output_index"));
                number.map_or(Ok(()), |number| self.grow(Channel::Call(number), &event, context))
            }
            "response.reasoning_summary_text.delta" | "response.reasoning_text.delta" => {
                let part = (event.int("output_index"), event.int("summary_index"));
                if self.reasoning.replace(part).is_some_and(|last| last != part) {
                    self.writer.write_delta(Channel::Reasoning, r"\n\n", context)?;
                }
                self.grow(Channel::Reasoning, &event, context)
            }
            "response.completed" | "response.incomplete" => self.end(&response(), context),
            _ => Ok(()),
        }
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        self.channel.map_or(Ok(()), |channel| self.writer.write_delta(channel, repeat.text, context))
    }

    /// The last event has ended the answer already.
    fn finish(&mut self, _: &mut Context) -> Result<()> {
        Ok(())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.writer.write(Event::Failure(error), context)
    }
}

/// What a model says while it works would be joined to its answer, which would then be no JSON.
fn is_left_out(item: &Object, context: &Context) -> bool {
    context.plan.wants_json && item.is("phase", "commentary")
}
