use proptest::prelude::*;
use serde_json::value::RawValue;

use super::*;

#[test]
fn what_is_not_looked_at_is_written_to_the_letter() {
    let text = r#"{"z":1e400,"a":{"y": 12345678901234567890123, "b":[ 1.0 ]},"half":"\ud83d"}"#;
    assert_eq!(Object::parse(text).unwrap().text(), text);
}

#[test]
fn names_and_strings_are_read_through_their_escapes() {
    let object = Object::parse(r#"{"mod\u0065l":"a\n\u00e9\ud83d\ude42","gone":null}"#).unwrap();
    assert_eq!(object.str("model").unwrap(), "a\né🙂");
    assert!(!object.has("gone"));
    assert_eq!(object! {"a\"": "\\\n", "none": None::<i64>}.text(), r#"{"a\"":"\\\n"}"#);
}

#[test]
fn deep_nesting_uses_no_stack() {
    let text = format!(r#"{{"a":{}{}}}"#, "[".repeat(1_000_000), "]".repeat(1_000_000));
    assert_eq!(Object::parse(&text).unwrap().text(), text);
}

#[test]
fn each_bracket_is_closed_by_its_own_kind_at_any_depth() {
    let depth = 200;
    let open: String = (0..depth).map(|level| if level % 3 == 0 { r#"{"a":"# } else { "[" }).collect();
    let close: Vec<_> = (0..depth).rev().map(|level| if level % 3 == 0 { "}" } else { "]" }).collect();
    assert!(Json::parse(&format!("{open}1{}", close.concat())).is_some());
    for at in 0..depth {
        let mut wrong = close.clone();
        wrong[at] = if close[at] == "}" { "]" } else { "}" };
        assert!(Json::parse(&format!("{open}1{}", wrong.concat())).is_none(), "bracket {at}");
    }
}

#[test]
fn every_byte_is_judged_alike_at_every_place_in_a_string() {
    for (byte, at) in (0..=u8::MAX).flat_map(|byte| (0..40).map(move |at| (byte, at))) {
        let mut text = [b'a'; 40];
        text[at] = byte;
        let is_special = byte < 0x20 || byte == b'"' || byte == b'\\';
        assert_eq!(scan::plain_bytes(&text), if is_special { at } else { 40 }, "{byte} at {at}");
    }
}

const SAMPLE: &str = r#" {"a" : [1, -0.5e+10, true,false ,null, {}, [ ], {"b":{"c":[0E0]}}], "\u00e9\n":"some text, \"é\" \/", "n":10 } "#;

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20_000))]

    #[test]
    fn it_takes_what_serde_json_takes_and_reads_the_same(
        at in 0..SAMPLE.len(),
        cut in 0..4_usize,
        new in r#"["\\u01eE.+,:{}\[\]\x01\x0c\t a-]{0,3}"#,
    ) {
        let Some((start, end)) = SAMPLE.get(..at).zip(SAMPLE.get(at + cut..)) else { return Ok(()) };
        let text = [start, &new, end].concat();
        let theirs = serde_json::from_str::<&RawValue>(&text).ok().map(RawValue::get);
        prop_assert_eq!(Json::parse(&text).map(|json| json.text()), theirs.map(String::from));
        prop_assert_eq!(Object::parse(&text).is_some(), theirs.is_some_and(|json| json.starts_with('{')));
        if let (Some(mut ours), Ok(value)) = (Object::parse(&text), serde_json::from_str::<serde_json::Value>(&text)) {
            let objects = value["a"].as_array().into_iter().flatten().filter(|item| item.is_object());
            let read = ours.objects("a").map(|object| serde_json::from_str::<serde_json::Value>(&object.text()).unwrap());
            prop_assert!(read.eq(objects.cloned()));
            ours.objects_mut("a").for_each(drop);
            prop_assert_eq!(serde_json::from_str::<serde_json::Value>(&ours.text()).unwrap(), value);
        }
    }
}
