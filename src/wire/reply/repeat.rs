//! Recognises an event that repeats the one before it with other text, which is nearly all of a long answer.
//!
//! Such an event needs no parsing: what is the same was parsed once. Any doubt leaves it to the parser.

use crate::wire::json::{Json, Object, scan};

/// The JSON of an event, cut at the values that change from one to the next.
pub struct Shape {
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

impl Shape {
    /// It matches JSON with no space between members, as providers send it.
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
        let size = fixed.len() + parts.iter().map(|(fixed, _)| fixed.len()).sum::<usize>();
        (size < 1024).then(|| Self { parts, end: fixed + "}" })
    }

    /// The `delta` of an event of this shape, still escaped.
    pub fn delta<'a>(&self, json: &'a str) -> Option<&'a str> {
        let (mut rest, mut delta) = (json.as_bytes(), None);
        for (fixed, hole) in &self.parts {
            let value = rest.strip_prefix(fixed.as_bytes())?;
            rest = if *hole == Hole::Number { scan::number(value)? } else { scan::string(value)? };
            if *hole == Hole::Delta {
                delta = json.get(json.len() - value.len() + 1..json.len() - rest.len() - 1);
            }
        }
        delta.filter(|_| rest == self.end.as_bytes())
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
            assert_eq!(shape.delta(EVENT), Some(r"é\n\u00e9"));
            let changed = EVENT.get(..at).zip(EVENT.get(at + cut..)).map(|(start, end)| [start, &new, end].concat());
            if let Some((delta, changed)) = changed.as_deref().and_then(|json| shape.delta(json).zip(Some(json))) {
                let event = Object::parse(changed).unwrap();
                assert_eq!(event.get("delta").and_then(Json::escaped), Some(delta));
                assert!(event.is("type", "t") && event.int("index") == Some(0) && event.members().count() == 5);
            }
        }
    }
}
