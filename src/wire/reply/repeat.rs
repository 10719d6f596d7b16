//! Recognises an event that repeats the one before it with other text, which is nearly all of a long answer.
//!
//! Such an event needs no parsing: what is the same was parsed once. Any doubt leaves it to the parser.

use std::ops::Range;

use crate::wire::json::{Json, Object, scan};

const DATA: &[u8] = b"data: ";

/// Tells whether to make another shape, which is wasted on a stream that never repeats one.
#[derive(Default)]
pub struct Tries {
    since_a_repeat: u8,
}

impl Tries {
    /// For the first eight events with no repeat, and for every 32nd from then on.
    pub fn take(&mut self) -> bool {
        self.since_a_repeat = if self.since_a_repeat == 8 + 31 { 8 } else { self.since_a_repeat + 1 };
        self.since_a_repeat <= 8
    }
}

/// An event as SSE, cut at the values that change from one to the next. It matches JSON with no space between
/// members, on a line that ends in a line feed, as providers send it.
#[derive(Default)]
pub struct Shape {
    /// The line that names the event, which an upstream may leave out.
    name: String,
    kind: String,
    /// As JSON, what the relay puts in place of an `item_id` that the upstream keeps changing.
    item_id: String,
    parts: Vec<(String, Hole)>,
    end: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Hole {
    Delta,
    /// Any other string, such as OpenAI's `obfuscation`.
    Text,
    Number,
    ItemId,
}

/// Tells from a member's name and value whether it changes.
type HoleFor<'a> = dyn Fn(&str, &Json) -> Option<Hole> + 'a;

/// An event that had a known shape. Of a chat chunk, only the JSON is known.
#[derive(Default)]
pub struct Repeat<'a> {
    pub json: &'a [u8],
    /// Its `type`.
    pub kind: &'a str,
    /// Still escaped.
    pub delta: &'a str,
    /// Where `json` has its `sequence_number`.
    pub number: Option<Range<usize>>,
}

impl Shape {
    /// `event` has been mended. `id_was_changed` tells whether that gave it another `item_id`.
    pub fn of_event(event: &Object, id_was_changed: bool) -> Option<Self> {
        let shape = Self::of(event, &|name, _| match name {
            "delta" => Some(Hole::Delta),
            "obfuscation" => Some(Hole::Text),
            "sequence_number" => Some(Hole::Number),
            "item_id" if id_was_changed => Some(Hole::ItemId),
            _ => None,
        });
        let (kind, item_id) = (event.filled("type")?, event.get("item_id").map(Json::text).unwrap_or_default());
        Some(Self { name: format!("event: {kind}\n"), kind: kind.into(), item_id, ..shape? })
    }

    /// `chunk` must have been parsed as deep as its text.
    pub fn of_chunk(chunk: &Object) -> Option<Self> {
        const TEXTS: [&str; 6] =
            ["content", "reasoning_content", "reasoning_text", "reasoning", "arguments", "obfuscation"];
        Self::of(chunk, &|name, value| (TEXTS.contains(&name) && value.escaped().is_some()).then_some(Hole::Text))
    }

    /// The Responses event that `bytes` starts with, if it has this shape, and what follows it. `mended` is room
    /// for one that needs its `item_id` replaced.
    pub fn read<'a, 'b: 'a>(&'a self, bytes: &'b [u8], mended: &'a mut Vec<u8>) -> Option<(Repeat<'a>, &'b [u8])> {
        let (mut delta, mut number, mut id) = (None, None, None);
        let (mut json, rest) = self.find(bytes, |hole, place| match hole {
            Hole::Delta => delta = Some(place.start + 1..place.end - 1),
            Hole::Number => number = Some(place),
            Hole::ItemId => id = Some(place),
            Hole::Text => {}
        })?;
        let delta = str::from_utf8(&json[delta?]).ok()?;
        if let Some(id) = id {
            mended.clear();
            for part in [&json[..id.start], self.item_id.as_bytes(), &json[id.end..]] {
                mended.extend_from_slice(part);
            }
            let moved = |at: usize| if at < id.end { at } else { at - id.len() + self.item_id.len() };
            (json, number) = (mended, number.map(|number| moved(number.start)..moved(number.end)));
        }
        Some((Repeat { json, kind: &self.kind, delta, number }, rest))
    }

    /// If `bytes` starts with an event of this shape, makes `json` the one of the shape `to` that has the same
    /// values, and gives what follows.
    pub fn recast<'a>(&self, bytes: &'a [u8], to: &Self, json: &mut Vec<u8>) -> Option<&'a [u8]> {
        let (data, mut parts) =
            (bytes.strip_prefix(DATA).filter(|_| self.parts.len() == to.parts.len())?, to.parts.iter());
        json.clear();
        let (_, rest) = self.find(bytes, |_, place| {
            json.extend_from_slice(parts.next().map_or(&[], |(fixed, _)| fixed.as_bytes()));
            json.extend_from_slice(&data[place]);
        })?;
        json.extend_from_slice(to.end.as_bytes());
        Some(rest)
    }

    /// Tells `each` where each value is in the event's JSON. Gives that JSON, and what follows the event.
    fn find<'a>(&self, bytes: &'a [u8], mut each: impl FnMut(Hole, Range<usize>)) -> Option<(&'a [u8], &'a [u8])> {
        let data = bytes.strip_prefix(self.name.as_bytes()).unwrap_or(bytes).strip_prefix(DATA)?;
        let mut rest = data;
        for (fixed, hole) in &self.parts {
            let value = rest.strip_prefix(fixed.as_bytes())?;
            rest = if *hole == Hole::Number { scan::number(value)? } else { scan::string(value)? };
            each(*hole, data.len() - value.len()..data.len() - rest.len());
        }
        let rest = rest.strip_prefix(self.end.as_bytes())?;
        Some((&data[..data.len() - rest.len()], rest.strip_prefix(b"\n\n")?))
    }

    fn of(event: &Object, hole: &HoleFor) -> Option<Self> {
        let mut shape = Self::default();
        shape.add(event, hole);
        let texts = || shape.parts.iter().map(|(fixed, _)| fixed).chain([&shape.end]);
        let is_one_short_line = texts().map(String::len).sum::<usize>() < 1024
            && texts().all(|text| memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_none());
        is_one_short_line.then_some(shape)
    }

    /// Goes only into what has been parsed.
    fn add(&mut self, object: &Object, hole: &HoleFor) {
        self.end.push('{');
        for (at, (name, value)) in object.members().enumerate() {
            self.end.extend((at > 0).then_some(','));
            Json::from(name).write(&mut self.end);
            self.end.push(':');
            match (hole(name, value), value) {
                (Some(hole), _) => self.parts.push((std::mem::take(&mut self.end), hole)),
                (None, Json::Object(inner)) => self.add(inner, hole),
                (None, Json::Array(items)) if let [Json::Object(only)] = &items[..] => {
                    self.end.push('[');
                    self.add(only, hole);
                    self.end.push(']');
                }
                (None, _) => value.write(&mut self.end),
            }
        }
        self.end.push('}');
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const EVENT: &str = r#"{"type":"t","sequence_number":10,"index":0,"delta":"é\n\u00e9","obfuscation":"x"}"#;

    #[test]
    fn a_stream_that_never_repeats_is_tried_seldom_but_to_its_end() {
        let mut tries = Tries::default();
        let tried = Vec::from_iter((1..=1000).filter(|_| tries.take()));
        assert_eq!(tried, Vec::from_iter((1..8).chain((8..=1000).step_by(32))));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5000))]

        #[test]
        fn whatever_matches_is_json_that_says_the_same(at in 0..EVENT.len(), cut in 0..3_usize, new in r#"["\\u01,:}\x01 ]{0,3}"#) {
            let shape = Shape::of_event(&Object::parse(EVENT).unwrap(), false).unwrap();
            let delta = |json: &str| shape.read(format!("data: {json}\n\n").as_bytes(), &mut Vec::new()).map(|(repeat, _)| repeat.delta.to_owned());
            assert_eq!(delta(EVENT).unwrap(), r"é\n\u00e9");
            let changed = EVENT.get(..at).zip(EVENT.get(at + cut..)).map(|(start, end)| [start, &new, end].concat());
            if let Some((delta, changed)) = changed.as_deref().and_then(|json| delta(json).zip(Some(json))) {
                let event = Object::parse(changed).unwrap();
                assert_eq!(event.get("delta").and_then(Json::escaped), Some(&*delta));
                assert!(event.is("type", "t") && event.int("index") == Some(0) && event.members().count() == 5);
            }
        }
    }
}
