use serde_json::{Value, json};

use super::*;
use crate::wire::Refusal;

const CODEX: &str = r#"
    stream_only = true
    stateless = true
    developer_role = true
    only = ["model", "instructions", "input", "tools", "tool_choice", "parallel_tool_calls", "reasoning", "store", "stream", "text"]
"#;

/// The upstream's body, and the fields named as ignored.
fn prepare(from: Api, to: Api, rules: &str, mut body: Value) -> Result<(Value, Vec<String>)> {
    body["model"] = json!("m");
    let (text, rules) = (body.to_string(), toml::from_str(rules).unwrap());
    let target = Target { api: to, rules: &rules, rejected: &[], user: "user" };
    let mut prepared = Request::parse(from, &text.into())?.prepare(&target)?;
    prepared.ignored.sort();
    Ok((serde_json::from_slice(&prepared.body.concat()).unwrap(), prepared.ignored))
}

fn chat(mut fields: Value) -> Result<(Value, Vec<String>)> {
    fields.as_object_mut().unwrap().entry("messages").or_insert(json!([{"role": "user", "content": "hi"}]));
    prepare(Api::Chat, Api::Responses, CODEX, fields)
}

fn message(role: &str, content: Value) -> Value {
    json!({"type": "message", "role": role, "content": content})
}

#[test]
fn a_chat_conversation_keeps_every_turn_and_part() {
    let call = json!({"id": "c1", "type": "function", "function": {"name": "f", "arguments": "{\"a\":1}"}});
    let custom = json!({"id": "c2", "type": "custom", "custom": {"name": "g", "input": "raw"}});
    let (sent, _) = chat(json!({"messages": [
        {"role": "system", "content": "s"},
        {"role": "developer", "content": [{"type": "text", "text": "d"}]},
        {"role": "user", "content": [
            {"type": "image_url", "image_url": {"url": "data:image/png;base64,AA==", "detail": "low"}},
            {"type": "file", "file": {"filename": "a.pdf", "file_data": "data:application/pdf;base64,AA=="}},
        ]},
        {"role": "assistant", "content": "", "refusal": null, "function_call": null, "tool_calls": [call, custom]},
        {"role": "tool", "tool_call_id": "c1", "content": "one"},
        {"role": "tool", "tool_call_id": "c2", "content": [{"type": "text", "text": "two"}]},
        {"role": "assistant", "content": "a", "refusal": "no"},
    ]}))
    .unwrap();
    let input = json!([
        message("developer", json!([{"type": "input_text", "text": "s"}])),
        message("developer", json!([{"type": "input_text", "text": "d"}])),
        message("user", json!([
            {"type": "input_image", "image_url": "data:image/png;base64,AA==", "detail": "low"},
            {"type": "input_file", "filename": "a.pdf", "file_data": "data:application/pdf;base64,AA=="},
        ])),
        {"type": "function_call", "call_id": "c1", "name": "f", "arguments": "{\"a\":1}"},
        {"type": "custom_tool_call", "call_id": "c2", "name": "g", "input": "raw"},
        {"type": "function_call_output", "call_id": "c1", "output": "one"},
        {"type": "custom_tool_call_output", "call_id": "c2", "output": [{"type": "input_text", "text": "two"}]},
        message("assistant", json!([{"type": "output_text", "text": "a"}, {"type": "refusal", "refusal": "no"}])),
    ]);
    assert_eq!(sent, json!({"model": "m", "input": input, "instructions": "", "store": false, "stream": true}));
}

#[test]
fn tools_formats_and_reasoning_map_to_responses_and_back() {
    let schema = json!({"type": "object", "properties": {"z": {}, "a": {}}});
    let function = json!({"name": "f", "description": "d", "parameters": schema, "strict": true});
    let grammar = json!({"type": "grammar", "grammar": {"syntax": "regex", "definition": "a+"}});
    let named = json!({"type": "function", "function": {"name": "f"}});
    let flat = json!({"type": "function", "name": "f"});
    for (choice, mapped) in [
        (json!("required"), json!("required")),
        (named.clone(), flat.clone()),
        (
            json!({"type": "allowed_tools", "allowed_tools": {"mode": "auto", "tools": [named]}}),
            json!({"type": "allowed_tools", "mode": "auto", "tools": [flat]}),
        ),
    ] {
        let fields = json!({
            "tools": [{"type": "function", "function": function}, {"type": "custom", "custom": {"name": "g", "format": grammar}}],
            "tool_choice": choice,
            "parallel_tool_calls": false,
            "response_format": {"type": "json_schema", "json_schema": {"name": "n", "schema": schema, "strict": true}},
            "reasoning_effort": "high",
            "verbosity": "low",
        });
        let (sent, ignored) = chat(fields.clone()).unwrap();
        assert_eq!(
            sent["tools"],
            json!([
                {"type": "function", "name": "f", "description": "d", "parameters": schema, "strict": true},
                {"type": "custom", "name": "g", "format": {"type": "grammar", "syntax": "regex", "definition": "a+"}},
            ])
        );
        assert_eq!((&sent["tool_choice"], &sent["reasoning"], ignored), (&mapped, &json!({"effort": "high"}), vec![]));
        assert_eq!(
            sent["text"],
            json!({"format": {"type": "json_schema", "name": "n", "schema": schema, "strict": true}, "verbosity": "low"})
        );

        let (back, ignored) = prepare(Api::Responses, Api::Chat, "", sent).unwrap();
        for (name, value) in fields.as_object().unwrap().iter().filter(|(name, _)| *name != "tools") {
            assert_eq!(&back[name], value, "{name}");
        }
        assert_eq!(back["tools"][0], fields["tools"][0]);
        assert_eq!(back["tools"][1]["function"]["description"], "`input` must match this regex grammar:\na+");
        assert!(ignored.is_empty());
    }
}

#[test]
fn a_tool_is_not_strict_unless_it_says_so_and_always_has_an_object_schema() {
    let (sent, _) = chat(json!({"tools": [{"type": "function", "function": {"name": "f", "strict": null}}]})).unwrap();
    assert_eq!(
        sent["tools"],
        json!([{"type": "function", "name": "f", "strict": false, "parameters": {"type": "object", "properties": {}}}])
    );
    let body =
        json!({"input": "hi", "tools": [{"type": "function", "name": "f", "parameters": {}}, {"type": "web_search"}]});
    let (sent, _) = prepare(Api::Responses, Api::Responses, "object_schemas = true", body).unwrap();
    assert_eq!(
        (&sent["tools"][0]["parameters"], &sent["tools"][1]),
        (&json!({"type": "object", "properties": {}}), &json!({"type": "web_search"}))
    );
}

#[test]
fn responses_items_become_chat_messages() {
    let image = json!({"type": "input_image", "image_url": "data:,", "detail": "auto"});
    let body = json!({"instructions": "i", "max_output_tokens": 9, "truncation": "auto", "input": [
        {"role": "developer", "content": "d"},
        message("user", json!([{"type": "input_text", "text": "u"}, image, {"type": "input_file", "filename": "a", "file_data": "b"}])),
        {"type": "reasoning", "id": "rs_1", "summary": [{"type": "summary_text", "text": "why"}]},
        message("assistant", json!([{"type": "output_text", "text": "a"}])),
        {"type": "reasoning", "summary": [], "encrypted_content": "relay:reasoning_opaque:m:sig"},
        {"type": "function_call", "call_id": "c1", "name": "f", "arguments": "{}"},
        {"type": "function_call", "call_id": "c2", "name": "f", "arguments": "{}"},
        {"type": "function_call_output", "call_id": "c1", "output": [{"type": "input_text", "text": "one"}, image]},
        {"type": "function_call_output", "call_id": "c2", "output": "two"},
        {"type": "item_reference", "id": "rs_2"},
    ]});
    let (sent, ignored) = prepare(Api::Responses, Api::Chat, "", body).unwrap();
    let image = json!({"type": "image_url", "image_url": {"url": "data:,", "detail": "auto"}});
    let call = |id| json!({"id": id, "type": "function", "function": {"name": "f", "arguments": "{}"}});
    assert_eq!(
        sent["messages"],
        json!([
            {"role": "system", "content": "i"},
            {"role": "system", "content": "d"},
            {"role": "user", "content": [{"type": "text", "text": "u"}, image, {"type": "file", "file": {"filename": "a", "file_data": "b"}}]},
            {"role": "assistant", "content": "a", "reasoning_text": "why", "reasoning_opaque": "sig", "tool_calls": [call("c1"), call("c2")]},
            {"role": "tool", "tool_call_id": "c1", "content": "one"},
            {"role": "tool", "tool_call_id": "c2", "content": "two"},
            {"role": "user", "content": [image]},
        ])
    );
    assert_eq!((&sent["max_tokens"], ignored), (&json!(9), vec!["truncation".to_owned()]));
}

#[test]
fn dropped_fields_are_named_as_the_caller_spelled_them_and_nulls_are_not() {
    let fields = json!({
        "temperature": 0, "max_tokens": 5, "seed": 1, "user": "u", "made_up": 1, "store": true, "stop": "x", "n": 1,
        "top_p": null, "logprobs": false, "audio": null, "tools": [], "tool_choice": "auto", "parallel_tool_calls": true,
    });
    let (sent, ignored) = chat(fields).unwrap();
    assert_eq!(ignored, ["made_up", "max_tokens", "seed", "store", "temperature", "user"]);
    assert_eq!(
        sent.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["input", "instructions", "model", "store", "stream"]
    );

    let rules =
        r#"drop_for = [{ models = ["m*"], fields = ["reasoning.effort"] }, { models = ["x"], fields = ["top_p"] }]"#;
    let body = json!({"messages": [{"role": "user", "content": ""}], "reasoning_effort": "low", "top_p": 1});
    let (sent, ignored) = prepare(Api::Chat, Api::Responses, rules, body).unwrap();
    assert_eq!(
        (sent.get("reasoning"), &sent["top_p"], ignored),
        (None, &json!(1), vec!["reasoning_effort".to_owned()])
    );
}

#[test]
fn what_would_change_the_meaning_is_refused_by_name() {
    let audio = json!([{"role": "user", "content": [{"type": "input_audio"}]}]);
    for (name, value, param) in [
        ("n", json!(2), "n"),
        ("logprobs", json!(true), "logprobs"),
        ("audio", json!({}), "audio"),
        ("modalities", json!(["text", "audio"]), "modalities"),
        ("prediction", json!({}), "prediction"),
        ("web_search_options", json!({}), "web_search_options"),
        ("functions", json!([{"name": "f"}]), "functions"),
        ("tool_choice", json!("required"), "tool_choice"),
        ("stop", json!([1]), "stop"),
        ("messages", audio, "messages[0].content[0].type"),
    ] {
        let error = chat(json!({name: value})).unwrap_err();
        assert_eq!((error.status.as_u16(), error.param.unwrap()), (400, param.into()));
    }
    for (to, rules) in [(Api::Responses, CODEX), (Api::Chat, "")] {
        for (name, value, param) in [
            ("previous_response_id", json!("resp_1"), "previous_response_id"),
            ("conversation", json!("conv_1"), "conversation"),
            ("background", json!(true), "background"),
            ("input", json!([{"type": "item_reference", "id": "msg_1"}]), "input[0].id"),
        ] {
            let mut body = json!({"input": "hi"});
            body[name] = value;
            assert_eq!(prepare(Api::Responses, to, rules, body).unwrap_err().param.unwrap(), param);
        }
    }
    let built_in = json!({"input": "hi", "tools": [{"type": "file_search"}]});
    assert_eq!(prepare(Api::Responses, Api::Chat, "", built_in).unwrap_err().param.unwrap(), "tools[0].type");
}

#[test]
fn long_ids_are_shortened_alike_and_stay_apart() {
    let ids = ["a", "b"].map(|end| format!("{}{end}", "x".repeat(79)));
    let calls =
        ids.each_ref().map(|id| json!({"id": id, "type": "function", "function": {"name": "f", "arguments": ""}}));
    let [first, second] = ids.each_ref().map(|id| json!({"role": "tool", "tool_call_id": id, "content": "ok"}));
    let (sent, _) = chat(json!({"messages": [{"role": "assistant", "tool_calls": calls}, first, second]})).unwrap();
    let short: Vec<_> =
        sent["input"].as_array().unwrap().iter().map(|item| item["call_id"].as_str().unwrap()).collect();
    assert!(short[..2] == short[2..] && short[0] != short[1] && short.iter().all(|id| id.len() == 64), "{short:?}");
}

#[test]
fn replayed_items_are_made_to_stand_alone() {
    let body = json!({"input": [
        {"role": "system", "content": "s"},
        {"type": "reasoning", "id": "rs_1", "summary": []},
        {"type": "item_reference", "id": "rs_2"},
        {"type": "reasoning", "id": "rs_3", "summary": [], "encrypted_content": "e", "status": null},
        {"type": "message", "id": "m".repeat(65), "status": "completed", "role": "assistant", "content": "a", "phase": "commentary"},
    ]});
    let (sent, _) = prepare(Api::Responses, Api::Responses, CODEX, body).unwrap();
    assert_eq!(
        sent["input"],
        json!([
            message("developer", json!([{"type": "input_text", "text": "s"}])),
            {"type": "reasoning", "id": "rs_3", "summary": [], "encrypted_content": "e"},
            {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "a"}], "phase": "commentary"},
        ])
    );
}

#[test]
fn a_body_passes_through_to_the_letter_unless_it_names_two_models() {
    let text = r#"{"z":{"b":1e400, "a":[null]},"model":"m","messages":[{"role":"x","content":"\ud83d"}],"n":3}"#;
    let target = Target { api: Api::Chat, rules: &Rules::default(), rejected: &[], user: "user" };
    assert_eq!(
        Request::parse(Api::Chat, &text.into()).unwrap().prepare(&target).unwrap().body.concat(),
        text.as_bytes()
    );
    let twice = text.replace("\"n\":3", r#""mod\u0065l":"other""#);
    assert_eq!(Request::parse(Api::Chat, &twice.into()).err().unwrap().param.unwrap(), "model");
}

#[test]
fn a_token_limit_that_is_rejected_by_its_old_name_is_kept_under_the_new() {
    let text = br#"{"model":"m","messages":[{}],"max_tokens":5}"#;
    let complaint =
        br#"{"error":{"message":"Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead."}}"#;
    let refusal = Refusal::new(http::StatusCode::BAD_REQUEST, &http::HeaderMap::new(), complaint, 0);
    let target = Target {
        api: Api::Chat,
        rules: &Rules::default(),
        rejected: &[rejected_field(&[Bytes::from_static(text)].into_iter().collect(), &refusal).unwrap()],
        user: "",
    };
    let prepared = Request::parse(Api::Chat, &Bytes::from_static(text)).unwrap().prepare(&target).unwrap();
    assert_eq!(
        (str::from_utf8(&prepared.body.concat()).unwrap(), prepared.ignored.len()),
        (r#"{"model":"m","messages":[{}],"max_completion_tokens":5}"#, 0)
    );
}

#[test]
fn long_text_goes_upstream_whole_and_without_a_copy() {
    let (long, short) = ("é\n".repeat(20_000), "x".repeat(200));
    let texts = [&long].into_iter().chain([&short; 100]).chain([&long]);
    let messages: Vec<_> = texts.clone().map(|text| json!({"role": "user", "content": text})).collect();
    let source = Bytes::from(json!({"model": "m", "messages": messages}).to_string());
    for (api, list, text) in [(Api::Chat, "messages", "/content"), (Api::Responses, "input", "/content/0/text")] {
        let target = Target { api, rules: &Rules::default(), rejected: &[], user: "user" };
        let pieces = Request::parse(Api::Chat, &source).unwrap().prepare(&target).unwrap().body;
        let sent: Value = serde_json::from_slice(&pieces.concat()).unwrap();
        let sent = sent[list].as_array().unwrap().iter().map(|item| item.pointer(text).unwrap().as_str().unwrap());
        assert!(sent.eq(texts.clone()));
        let copies = pieces.runs(0).filter(|run| !source.as_ptr_range().contains(&run.as_ptr()));
        let distinct: HashSet<_> = copies.map(|run| (run.as_ptr(), run.len())).collect();
        assert!(distinct.iter().map(|(_, bytes)| bytes).sum::<usize>() < 500);
    }
}

#[test]
fn turns_that_share_nothing_go_upstream_whole_across_many_buffers() {
    let texts = Vec::from_iter((0..5000).map(|number| number.to_string().repeat(number % 13)));
    let messages = Vec::from_iter(texts.iter().map(|text| json!({"role": "user", "content": text})));
    let source = Bytes::from(json!({"model": "m", "messages": messages}).to_string());
    let target = Target { api: Api::Responses, rules: &Rules::default(), rejected: &[], user: "user" };
    let sent = Request::parse(Api::Chat, &source).unwrap().prepare(&target).unwrap().body.concat();
    let sent: Value = serde_json::from_slice(&sent).unwrap();
    assert!(
        sent["input"].as_array().unwrap().iter().map(|item| item["content"][0]["text"].as_str().unwrap()).eq(&texts)
    );
}
