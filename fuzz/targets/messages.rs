//! Whatever an upstream of another API sends, a Messages caller gets its events in the order that Anthropic's SDKs need.

#![no_main]

use authai_relay_fuzz::wire::json::Object;
use authai_relay_fuzz::wire::{Api, Request, Target, Translator};

const BODY: &str = r#"{"model":"m","stream":true,"thinking":{"type":"adaptive"},"stop_sequences":["END"],
    "messages":[{"role":"user","content":"c"}]}"#;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // It shares the seeds of the target `reply`, whose first byte makes choices.
    let reply = input.get(1..).unwrap_or_default();
    let (body, rules) = (BODY.into(), toml::from_str("").expect("no rules"));
    let request = Request::parse(Api::Messages, &body).expect("a request");
    for api in [Api::Chat, Api::Responses] {
        let plan = request.prepare(&Target { api, rules: &rules, rejected: &[], user: "user" }).expect("a plan").plan;
        let mut translator = Translator::new(plan, "ID".into(), 0);
        if let Err(error) = translator.push(reply).and_then(|()| translator.finish()) {
            translator.fail(&error);
        }
        assert_order(&translator.take());
    }
});

fn assert_order(stream: &str) {
    let (mut last, mut blocks) = ("", 0);
    for event in stream.split_terminator("\n\n") {
        let (name, data) = event.strip_prefix("event: ").and_then(|it| it.split_once("\ndata: ")).expect("a name");
        let data = Object::parse(data).expect("an object");
        assert!(data.is("type", name), "{stream}");
        let is_in_place = match (last, name) {
            ("error" | "message_stop", _) => false,
            (_, "error") | ("", "message_start") | ("message_delta", "message_stop") => true,
            ("message_start" | "content_block_stop", "message_delta") => true,
            ("message_start" | "content_block_stop", "content_block_start") => {
                blocks += 1;
                data.int("index") == Some(blocks - 1)
            }
            ("content_block_start" | "content_block_delta", "content_block_delta" | "content_block_stop") => {
                data.int("index") == Some(blocks - 1)
            }
            _ => false,
        };
        assert!(is_in_place, "{name} after {last}: {stream}");
        last = name;
    }
    assert!(["error", "message_stop"].contains(&last), "{stream}");
}
