//! Any reply, from any API and for any, gives valid JSON, and the same however it is cut and with no short cut.

#![no_main]

use authai_relay_fuzz::assert_json;
use authai_relay_fuzz::wire::{Api, Request, Target, Translator};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, reply)) = input.split_first() else { return };
    let (stream, stop) = (choice & 1 == 1, if choice & 2 == 0 { "null" } else { r#""END""# });
    let rules = toml::from_str(r#"drop = ["stop"]"#).expect("rules");
    let pairs = Api::ALL.into_iter().flat_map(|caller| Api::ALL.map(|upstream| (caller, upstream)));
    for (caller, api) in
        pairs.filter(|(one, other)| one == other || one.is_for_conversations() && other.is_for_conversations())
    {
        let messages = r#""messages":[{"role":"user","content":"c"}]"#;
        let fields = match caller {
            Api::Chat => format!(r#""stop":{stop},{messages},"tools":[{{"type":"custom","custom":{{"name":"f"}}}}]"#),
            Api::Messages => format!(r#""stop_sequences":{stop},"thinking":{{"type":"adaptive"}},{messages}"#),
            Api::Responses => r#""input":"i","tools":[{"type":"custom","name":"f"}]"#.into(),
            Api::Embeddings | Api::Images => r#""input":"i","prompt":"p""#.into(),
        };
        let body = format!(r#"{{"model":"m","stream":{stream},{fields}}}"#).into();
        let request = Request::parse(caller, &body).expect("a request");
        let plan = request.prepare(&Target { api, rules: &rules, rejected: &[], user: "user" }).expect("a plan").plan;
        let run = |reply: &[u8], size| {
            let mut translator = Translator::new(plan.clone(), "ID".into(), 0);
            match reply.chunks(size).try_for_each(|piece| translator.push(piece)).and_then(|()| translator.finish()) {
                Err(error) if plan.stream => translator.fail(&error),
                Err(error) => return error.object().text(),
                Ok(()) => {}
            }
            assert!(translator.is_done());
            translator.take()
        };
        let output = run(reply, usize::MAX);
        assert_eq!(output, run(reply, usize::from(choice >> 2) + 1));
        // An error may quote an event, spaces and all.
        if !output.contains("\"param\"") {
            assert_eq!(output, run(&without_repeats(reply), usize::MAX));
        }
        if !plan.stream {
            assert_json(&output);
            continue;
        }
        let lines = output.split(['\n', '\r']).filter(|line| !line.is_empty() && !line.starts_with("event: "));
        lines
            .map(|line| line.strip_prefix("data: ").expect("data"))
            .filter(|data| *data != "[DONE]")
            .for_each(assert_json);
    }
});

/// Spaces each event in its own way, so that none repeats the one before it.
fn without_repeats(reply: &[u8]) -> Vec<u8> {
    let mut spaced = Vec::new();
    let mut events = 0;
    let mut follows_an_event = false;
    for line in reply.split_inclusive(|byte| *byte == b'\n') {
        match line.strip_prefix(b"data: {").filter(|_| follows_an_event) {
            Some(rest) => {
                events += 1;
                spaced.extend([b"data: {", &b" ".repeat(events % 8)[..], rest].concat());
            }
            None => spaced.extend(line),
        }
        follows_an_event = line == b"\n" || follows_an_event && line.starts_with(b"event: ") && !line.contains(&b'\r');
    }
    spaced
}
