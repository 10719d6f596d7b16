//! Applies `stop` where the upstream lacks it. The answer ends where the first sequence is complete,
//! however the text was split, and the rest of the upstream's reply is not waited for.

use super::{Context, Stage};
use crate::wire::json::{Json, Object};
use crate::wire::{ApiError, Result};

pub struct Stop {
    next: Box<dyn Stage>,
    /// Text that may turn out to be the start of a sequence.
    held: String,
    /// The escape of half a surrogate pair, whose other half is in the next delta.
    half: String,
}

impl Stop {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self { next, held: String::new(), half: String::new() }
    }

    /// Lets through what is safe to send, and tells whether a sequence was met.
    fn filter(&mut self, choice: &mut Object, stops: &[String]) -> bool {
        let is_last = choice.has("finish_reason");
        let Some(delta) = choice.object_mut("delta") else { return false };
        let mut escaped = std::mem::take(&mut self.half) + delta.filled("content").unwrap_or_default();
        if !is_last && ends_in_half(&escaped) {
            self.half = escaped.split_off(escaped.len() - 6);
        }
        let escaped = Json::Escaped(escaped.into());
        let piece = escaped.str().unwrap_or_default();
        let has_text = delta.filled("content").is_some() || !piece.is_empty() || is_last && !self.held.is_empty();
        if !has_text {
            return false;
        }
        let mut text = std::mem::take(&mut self.held) + &piece;
        let found = find(&text, stops);
        let end = found.unwrap_or_else(|| if is_last { text.len() } else { safe_end(&text, stops) });
        self.held = text.split_off(end);
        delta.set("content", text);
        if found.is_some() {
            delta.take("tool_calls");
            choice.set("finish_reason", "stop");
        }
        found.is_some()
    }
}

impl Stage for Stop {
    fn push(&mut self, mut chunk: Object, context: &mut Context) -> Result<()> {
        if context.done {
            return Ok(());
        }
        let stops = &context.plan.stops;
        let stopped = chunk.objects_mut("choices").next().is_some_and(|choice| self.filter(choice, stops));
        self.next.push(chunk, context)?;
        if stopped { self.next.finish(context) } else { Ok(()) }
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if context.done { Ok(()) } else { self.next.finish(context) }
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) {
        self.next.fail(error, context);
    }
}

pub fn cut_whole(choice: &mut Object, stops: &[String]) {
    let Some(message) = choice.object_mut("message").filter(|_| !stops.is_empty()) else { return };
    let cut = message.str("content").and_then(|text| Some(text[..find(&text, stops)?].to_owned()));
    if let Some(text) = cut {
        message.set("content", text);
        message.take("tool_calls");
        choice.set("finish_reason", "stop");
    }
}

fn ends_in_half(escaped: &str) -> bool {
    let Some((before, hex)) = escaped.rsplit_once("\\u").filter(|(_, hex)| hex.len() == 4) else { return false };
    let is_escape = before.bytes().rev().take_while(|byte| *byte == b'\\').count() % 2 == 0;
    is_escape && u16::from_str_radix(hex, 16).is_ok_and(|unit| (0xD800..0xDC00).contains(&unit))
}

/// Where the sequence that is complete first begins.
fn find(text: &str, stops: &[String]) -> Option<usize> {
    let matches = stops.iter().filter_map(|stop| text.find(stop).map(|start| (start + stop.len(), start)));
    matches.min().map(|(_, start)| start)
}

/// Where the longest ending that could still grow into a sequence begins.
fn safe_end(text: &str, stops: &[String]) -> usize {
    let longest = stops.iter().map(String::len).max().unwrap_or(0);
    let mut starts = (text.len().saturating_sub(longest)..text.len()).filter(|at| text.is_char_boundary(*at));
    starts.find(|at| stops.iter().any(|stop| stop.starts_with(&text[*at..]))).unwrap_or(text.len())
}
