//! Recognises an event that repeats the one before it with other text, which is nearly all of a long answer.
//!
//! Such an event needs no parsing: what is the same was parsed once. Any doubt leaves it to the parser.

use std::ops::Range;

use crate::wire::json::{Json, Object, scan};

/// An event as SSE, cut at the values that change from one to the next.
pub struct Shape {
    kind: String,
    /// The line that names the event, which an upstream may leave out.
    name: String,
    parts: Vec<(String, Hole)>,
    end: String,
}

#[derive(PartialEq)]
enum Hole {
    Delta,
    /// OpenAI's `obfuscation`.
    Padding,
    Number,
}

/// An event that had a known shape.
pub struct Repeat<'a> {
    /// Its `type`.
    pub kind: &'a str,
    /// Still escaped.
    pub delta: &'a str,
    pub json: &'a [u8],
    /// Where `json` has its `sequence_number`.
    pub number: Option<Range<usize>>,
}

impl Shape {
    /// It matches JSON with no space between members, on a line that ends in a line feed, as providers send it.
    pub fn of(event: &Object) -> Option<Self> {
        let (mut parts, mut fixed) = (Vec::new(), String::new());
        for (at, (name, value)) in event.members().enumerate() {
            fixed.push(if at == 0 { '{' } else { ',' });
            Json::from(name).write(&mut fixed);
            fixed.push(':');
            match name {
                "delta" => parts.push((std::mem::take(&mut fixed), Hole::Delta)),
                "obfuscation" => parts.push((std::mem::take(&mut fixed), Hole::Padding)),
                "sequence_number" => parts.push((std::mem::take(&mut fixed), Hole::Number)),
                _ => value.write(&mut fixed),
            }
        }
        let texts = || parts.iter().map(|(fixed, _)| fixed).chain([&fixed]);
        let is_one_short_line = texts().map(String::len).sum::<usize>() < 1024
            && texts().all(|text| memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_none());
        let kind = event.filled("type").filter(|_| is_one_short_line)?;
        Some(Self { kind: kind.into(), name: ["event: ", kind, "\n"].concat(), parts, end: fixed + "}\n\n" })
    }

    /// The event that `bytes` starts with, if it has this shape, and what follows it.
    pub fn read<'a>(&'a self, bytes: &'a [u8]) -> Option<(Repeat<'a>, &'a [u8])> {
        let data = bytes.strip_prefix(self.name.as_bytes()).unwrap_or(bytes).strip_prefix(b"data: ")?;
        let (mut rest, mut delta, mut number) = (data, None, None);
        for (fixed, hole) in &self.parts {
            let value = rest.strip_prefix(fixed.as_bytes())?;
            rest = if *hole == Hole::Number { scan::number(value)? } else { scan::string(value)? };
            match hole {
                Hole::Delta => delta = value.get(1..value.len() - rest.len() - 1),
                Hole::Number => number = Some(data.len() - value.len()..data.len() - rest.len()),
                Hole::Padding => {}
            }
        }
        let rest = rest.strip_prefix(self.end.as_bytes())?;
        let json = &data[..data.len() - rest.len() - "\n\n".len()];
        Some((Repeat { kind: &self.kind, delta: str::from_utf8(delta?).ok()?, json, number }, rest))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const EVENT: &str = r#"{"type":"t","sequence_number":10,"index":0,"delta":"é\n\u00e9","obfuscation":"x"}"#;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5000))]

        #[test]
        fn whatever_matches_is_json_that_says_the_same(at in 0..EVENT.len(), cut in 0..3_usize, new in r#"["\\u01,:}\x01 ]{0,3}"#) {
            let shape = Shape::of(&Object::parse(EVENT).unwrap()).unwrap();
            let delta = |json: &str| shape.read(format!("data: {json}\n\n").as_bytes()).map(|(repeat, _)| repeat.delta.to_owned());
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
