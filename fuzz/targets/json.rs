//! Our scanner takes exactly what serde_json takes, and what it reads and writes back says the same.

#![no_main]

use authai_relay_fuzz::wire::json::{Json, Object};
use serde_json::Value;
use serde_json::value::RawValue;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (ours, theirs) = (Json::parse(text), serde_json::from_str::<&RawValue>(text).ok().map(RawValue::get));
    assert_eq!(ours.as_ref().map(Json::text).as_deref(), theirs);
    assert_eq!(Object::parse(text).is_some(), theirs.is_some_and(|json| json.starts_with('{')));
    // serde_json gives a meaning of its own to names that start so.
    if let Some((mut ours, value)) = ours.zip(serde_json::from_str::<Value>(text).ok())
        && !text.contains("$serde_json")
    {
        open(&mut ours, &value);
        assert_eq!(serde_json::from_str::<Value>(&ours.text()).expect("JSON"), value);
    }
});

fn open(ours: &mut Json, theirs: &Value) {
    match theirs {
        Value::String(text) => assert_eq!(ours.str().expect("a string"), *text),
        Value::Array(items) => {
            let ours = ours.array_mut().expect("an array");
            ours.iter_mut().zip(items).for_each(|(ours, theirs)| open(ours, theirs));
        }
        Value::Object(members) => {
            let ours = ours.object_mut().expect("an object");
            for (name, value) in members.iter().filter(|(_, value)| !value.is_null()) {
                let objects = value.as_array().into_iter().flatten().filter(|item| item.is_object());
                assert_eq!(ours.objects(name).count(), objects.count());
                open(ours.get_mut(name).expect("a member"), value);
            }
        }
        _ => {}
    }
}
