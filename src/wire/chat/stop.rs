//! Applies `stop` to a chat upstream's reply on its way to a chat caller.

use crate::error::ApiError;
use crate::wire::Result;
use crate::wire::json::Object;
use crate::wire::reply::stop::{StopFilter, find};
use crate::wire::reply::{Context, Stage};

pub struct StopStage {
    filter: StopFilter,
    next: Box<dyn Stage>,
}

impl StopStage {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self { filter: StopFilter::default(), next }
    }

    /// Lets through what is safe to send, and tells whether a sequence was met.
    fn filter(&mut self, choice: &mut Object, stops: &[String]) -> bool {
        let is_last = choice.has("finish_reason");
        let Some(delta) = choice.object_mut("delta") else { return false };
        let (text, met) = self.filter.push(delta.filled("content").unwrap_or_default(), is_last, stops);
        let has_stopped = met.is_some();
        if delta.filled("content").is_some() || !text.is_empty() {
            delta.set("content", text);
        }
        if has_stopped {
            delta.take("tool_calls");
            choice.set("finish_reason", "stop");
        }
        has_stopped
    }
}

impl Stage for StopStage {
    fn push(&mut self, mut chunk: Object, context: &mut Context) -> Result<()> {
        if context.done {
            return Ok(());
        }
        let stops = &context.plan.stops;
        let has_stopped = chunk.objects_mut("choices").next().is_some_and(|choice| self.filter(choice, stops));
        self.next.push(chunk, context)?;
        if has_stopped { self.next.finish(context) } else { Ok(()) }
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if context.done { Ok(()) } else { self.next.finish(context) }
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.next.fail(error, context)
    }
}

/// The same for a choice of a non-streaming reply.
pub fn cut(choice: &mut Object, stops: &[String]) {
    let Some(message) = choice.object_mut("message").filter(|_| !stops.is_empty()) else { return };
    let cut = message.str("content").and_then(|text| Some(text[..find(&text, stops)?.0].to_owned()));
    if let Some(text) = cut {
        message.set("content", text);
        message.take("tool_calls");
        choice.set("finish_reason", "stop");
    }
}
