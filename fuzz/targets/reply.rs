//! Any reply, on either API and for either, gives valid JSON, and the same however it is cut.

#![no_main]

use authai_relay_fuzz::assert_json;
use authai_relay_fuzz::wire::{Request, Target, Translator, Api};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, reply)) = input.split_first() else { return };
    let (stream, stop) = (choice & 1 == 1, if choice & 2 == 0 { "null" } else { r#""END""# });
    let body = format!(
        r#"{{"model":"m","stream":{stream},"stop":{stop},"input":"i","messages":[{{"role":"user","content":"c"}}]}}"#
    );
    let rules = toml::from_str(r#"drop = ["stop"]"#).expect("rules");
    let (chat, responses, embeddings) = (Api::Chat, Api::Responses, Api::Embeddings);
    for (caller, api) in
        [(chat, chat), (chat, responses), (responses, chat), (responses, responses), (embeddings, embeddings)]
    {
        // A translation refuses the other wire's fields.
        let body = if caller == chat {
            body.replace(r#""input":"i","#, "")
        } else {
            format!(r#"{{"model":"m","stream":{stream},"input":"i"}}"#)
        };
        let body = body.into();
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
        let whole = run(reply, usize::MAX);
        // Pieces this small hold no event that can skip the parser.
        assert_eq!(whole, run(reply, usize::from(choice >> 2) + 1));
        if !plan.stream {
            assert_json(&whole);
            continue;
        }
        let lines = whole.split(['\n', '\r']).filter(|line| !line.is_empty() && !line.starts_with("event: "));
        lines
            .map(|line| line.strip_prefix("data: ").expect("data"))
            .filter(|data| *data != "[DONE]")
            .for_each(assert_json);
    }
});
