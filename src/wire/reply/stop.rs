//! Applies `stop` where the upstream lacks it. The answer ends where the first sequence is complete,
//! however the text was split, and the rest of the upstream's reply is not waited for.

use super::{Context, Writer};
use crate::wire::Result;
use crate::wire::event::{Channel, Event, StopReason};
use crate::wire::json::{Json, Text, unescape};

#[derive(Default)]
pub struct StopFilter {
    /// Text that may turn out to be the start of a sequence.
    waiting: String,
    /// The escape of half a surrogate pair, whose other half is in the next delta.
    half: String,
}

/// Applies the filter to a reply that is being translated.
pub struct StopWriter {
    filter: StopFilter,
    next: Box<dyn Writer>,
}

impl StopFilter {
    /// Takes more escaped text. Gives the plain text that is safe to send, and the sequence if one was met.
    pub fn push(&mut self, escaped: &str, is_last: bool, stops: &[String]) -> (String, Option<String>) {
        let mut escaped = std::mem::take(&mut self.half) + escaped;
        if !is_last && ends_in_half(&escaped) {
            self.half = escaped.split_off(escaped.len() - 6);
        }
        let mut text = std::mem::take(&mut self.waiting) + &unescape(&escaped);
        let found = find(&text, stops);
        let end =
            found.map(|(start, _)| start).unwrap_or_else(|| if is_last { text.len() } else { safe_end(&text, stops) });
        self.waiting = text.split_off(end);
        (text, found.map(|(_, stop)| stop.into()))
    }
}

impl StopWriter {
    pub fn new(next: Box<dyn Writer>) -> Self {
        Self { filter: StopFilter::default(), next }
    }

    fn write_text(&mut self, escaped: &str, is_last: bool, context: &mut Context) -> Result<()> {
        let (text, met) = self.filter.push(escaped, is_last, &context.plan.stops);
        if let Some(text) = Json::from(text.as_str()).escaped().filter(|text| !text.is_empty()) {
            self.next.write(Event::Delta(Channel::Text, text), context)?;
        }
        let Some(sequence) = met else { return Ok(()) };
        self.next.write(Event::End(StopReason::Sequence(&Text::from_plain(&sequence).0), None), context)
    }
}

impl Writer for StopWriter {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()> {
        match event {
            _ if context.done => return Ok(()),
            Event::Delta(Channel::Text, text) => return self.write_text(text, false, context),
            Event::Call { .. } | Event::End(..) => self.write_text("", true, context)?,
            _ => {}
        }
        if context.done { Ok(()) } else { self.next.write(event, context) }
    }
}

fn ends_in_half(escaped: &str) -> bool {
    let Some((before, hex)) = escaped.rsplit_once("\\u").filter(|(_, hex)| hex.len() == 4) else { return false };
    let is_escape = before.bytes().rev().take_while(|byte| *byte == b'\\').count() % 2 == 0;
    is_escape && u16::from_str_radix(hex, 16).is_ok_and(|unit| (0xD800..0xDC00).contains(&unit))
}

/// The sequence that is complete first, and where it begins.
pub fn find<'a>(text: &str, stops: &'a [String]) -> Option<(usize, &'a str)> {
    let matches = stops.iter().filter_map(|stop| Some((text.find(stop)?, stop.as_str())));
    matches.min_by_key(|(start, stop)| (start + stop.len(), *start))
}

/// Where the longest ending that could still grow into a sequence begins.
fn safe_end(text: &str, stops: &[String]) -> usize {
    let longest = stops.iter().map(String::len).max().unwrap_or(0);
    let mut starts = (text.len().saturating_sub(longest)..text.len()).filter(|at| text.is_char_boundary(*at));
    starts.find(|at| stops.iter().any(|stop| stop.starts_with(&text[*at..]))).unwrap_or(text.len())
}
