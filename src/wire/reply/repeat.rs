//! The one short cut in reading a stream. Nearly every event of a long answer repeats the one before it with
//! other text, and such an event needs no parsing, since what is the same was parsed once.
//!
//! Any doubt leaves an event to the parser.

use crate::wire::json::{Object, scan};

/// The most that an event may have beside the values that change.
const MAX_FIXED_BYTES: usize = 1024;

/// A member whose value changes from one event to the next.
#[derive(Clone, Copy, PartialEq)]
pub enum Hole {
    /// The next piece of the answer.
    Text,
    /// A string that only hides the length of the text, such as OpenAI's `obfuscation`.
    Padding,
    /// The event's number, which the relay counts anew.
    Number,
    /// An id that the upstream may keep changing, and the relay keeps the same.
    Id,
}

#[derive(Default)]
pub struct Shortcut {
    /// The last event as it was received, and as it was normalized.
    templates: Option<(Template, Template)>,
    since_a_repeat: u8,
}

/// An event that repeats the last one. Its strings are still escaped.
pub struct Repeat<'a> {
    pub text: &'a str,
    padding: &'a str,
    normalized: &'a Template,
}

/// An event's JSON, cut at its holes. A string's quotes belong to the text around its hole.
struct Template {
    parts: Vec<(String, Hole)>,
    end: String,
}

impl Shortcut {
    pub fn find<'a>(&'a mut self, json: &'a str) -> Option<Repeat<'a>> {
        let (received, normalized) = self.templates.as_ref()?;
        let mut repeat = Repeat { text: "", padding: "", normalized };
        let mut rest = json;
        for (fixed, hole) in &received.parts {
            let value;
            (value, rest) = split_value(rest.strip_prefix(fixed.as_str())?, *hole)?;
            match hole {
                Hole::Text => repeat.text = value,
                Hole::Padding => repeat.padding = value,
                Hole::Number | Hole::Id => {}
            }
        }
        if rest != received.end {
            return None;
        }
        self.since_a_repeat = 0;
        Some(repeat)
    }

    /// Must be called for each event that is parsed, since that event may change what the next one means.
    pub fn forget(&mut self) {
        self.templates = None;
    }

    /// Notes an event that did nothing but add text. `holes` names its members that may change.
    pub fn learn(&mut self, received: &str, normalized: &Object, holes: &[(&str, Hole)]) {
        if self.is_worth_trying() {
            // An id that the normalizer has left alone does not change, and to compare it is faster than to skip it.
            let is_changed = |name| normalized.filled(name).is_some_and(|id| !received.contains(id));
            let id_changes = holes.iter().any(|(name, hole)| *hole == Hole::Id && is_changed(name));
            let received = Template::new(received, holes, id_changes);
            self.templates = received.zip(Template::new(&normalized.text(), holes, false));
        }
    }

    /// For the first eight events with no repeat, and for every 32nd from then on.
    fn is_worth_trying(&mut self) -> bool {
        self.since_a_repeat = if self.since_a_repeat == 8 + 31 { 8 } else { self.since_a_repeat + 1 };
        self.since_a_repeat <= 8
    }
}

impl Repeat<'_> {
    /// Writes the JSON that parsing and normalizing the event would have given.
    pub fn write(&self, number: i64, out: &mut String) {
        for (fixed, hole) in &self.normalized.parts {
            out.push_str(fixed);
            match hole {
                Hole::Text => out.push_str(self.text),
                Hole::Padding => out.push_str(self.padding),
                Hole::Number => out.push_str(itoa::Buffer::new().format(number)),
                Hole::Id => {}
            }
        }
        out.push_str(&self.normalized.end);
    }
}

impl Template {
    /// `json` must be valid. `None` unless it is one short line that has the text, and no hole's name twice.
    fn new(json: &str, holes: &[(&str, Hole)], id_changes: bool) -> Option<Self> {
        let mut parts = Vec::new();
        let mut seen = Vec::new();
        let mut uncut = json;
        let mut rest = json;
        while let Some((_, inside)) = rest.split_once('"') {
            let (name, after) = split_value(inside, Hole::Text)?;
            rest = after.strip_prefix('"')?;
            let Some(&(_, hole)) = holes.iter().find(|(known, _)| *known == name) else { continue };
            let Some(value) = rest.trim_start().strip_prefix(':').map(str::trim_start) else { continue };
            if seen.contains(&hole) {
                return None;
            }
            seen.push(hole);
            let start = if hole == Hole::Number { value } else { value.strip_prefix('"')? };
            if hole != Hole::Id || id_changes {
                parts.push((uncut[..uncut.len() - start.len()].to_owned(), hole));
                uncut = split_value(start, hole)?.1;
            }
        }
        let fixed_bytes = uncut.len() + parts.iter().map(|(fixed, _)| fixed.len()).sum::<usize>();
        let is_usable = seen.contains(&Hole::Text) && fixed_bytes < MAX_FIXED_BYTES && !json.contains(['\n', '\r']);
        is_usable.then(|| Self { parts, end: uncut.into() })
    }
}

/// The number, or the inside of the string, that `json` starts with. Also gives what follows it.
fn split_value(json: &str, hole: Hole) -> Option<(&str, &str)> {
    let rest =
        if hole == Hole::Number { scan::number(json.as_bytes())? } else { scan::inside_string(json.as_bytes())? };
    json.split_at_checked(json.len() - rest.len())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const EVENT: &str = r#"{"type": "t","n":10,"index":0,"delta" : "é\n\u00e9","pad":"x"}"#;
    const HOLES: [(&str, Hole); 3] = [("delta", Hole::Text), ("pad", Hole::Padding), ("n", Hole::Number)];

    #[test]
    fn a_stream_that_never_repeats_is_tried_seldom_but_to_its_end() {
        let mut shortcut = Shortcut::default();
        let tried = Vec::from_iter((1..=1000).filter(|_| shortcut.is_worth_trying()));
        assert_eq!(tried, Vec::from_iter((1..8).chain((8..=1000).step_by(32))));
    }

    #[test]
    fn an_event_with_its_text_in_doubt_is_not_learned() {
        for json in [r#"{"delta":"a","own":{"delta":"b"}}"#, r#"{"delta":"a","d\u0065lta":"b"}"#, r#"{"delta":1}"#] {
            let mut shortcut = Shortcut::default();
            shortcut.learn(json, &Object::parse(json).unwrap(), &HOLES);
            assert!(shortcut.find(json).is_none(), "{json}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5000))]

        #[test]
        fn whatever_matches_is_json_that_says_the_same(at in 0..EVENT.len(), cut in 0..3_usize, new in r#"["\\u01,:}\x01 ]{0,3}"#) {
            let mut shortcut = Shortcut::default();
            shortcut.learn(EVENT, &Object::parse(EVENT).unwrap(), &HOLES);
            assert_eq!(shortcut.find(EVENT).unwrap().text, r"é\n\u00e9");
            let changed = EVENT.get(..at).zip(EVENT.get(at + cut..)).map(|(start, end)| [start, &new, end].concat());
            let changed = changed.unwrap_or_default();
            if let Some(repeat) = shortcut.find(&changed) {
                let mut parsed = Object::parse(&changed).unwrap();
                parsed.set("n", 7);
                let mut written = String::new();
                repeat.write(7, &mut written);
                assert_eq!(written, parsed.text());
            }
        }
    }
}
