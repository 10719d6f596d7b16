//! What agents and editors send: namespaces, custom and built-in tools, and conversations in an awkward order.

use crate::support::*;

fn output_text(response: &Value) -> &Value {
    &of_type(&response["output"], "message")[0]["content"][0]["text"]
}

#[tokio::test]
async fn a_tool_in_a_namespace_comes_back_as_it_was_declared_on_every_model() {
    let relay = Relay::start().await;
    let function = json!({"type": "function", "name": "get.weather", "parameters": {"type": "object"}});
    let custom =
        json!({"type": "custom", "name": "note", "format": {"type": "grammar", "syntax": "regex", "definition": ".+"}});
    for (kind, model) in UPSTREAMS {
        let user = relay.sign_in(kind).await.using(model);
        for (tool, call_type, member, input) in [
            (&function, "function_call", "arguments", r#"{"city":"Paris"}"#),
            (&custom, "custom_tool_call", "input", "Paris"),
        ] {
            let tools = json!([{"type": "namespace", "name": "sky", "description": "Above us.", "tools": [tool]}]);
            let mut items = vec![
                json!({"type": "additional_tools", "role": "developer", "tools": tools}),
                json!({"role": "user", "content": "hello"}),
            ];
            let events = Value::from(user.respond(json!({"input": items, "stream": true})).await.events());
            let output = &of_type(&events, "response.completed")[0]["response"]["output"];
            let calls = of_type(output, call_type);
            assert_eq!(
                [&calls[0]["namespace"], &calls[0]["name"], &calls[0][member]],
                [&json!("sky"), &tool["name"], &json!(input)],
                "{kind:?} {model}"
            );
            assert!(of_type(&events, "response.output_item.done").iter().any(|event| event["item"] == *calls[0]));
            let deltas = events
                .as_array()
                .unwrap()
                .iter()
                .filter(|event| event["item_id"] == calls[0]["id"] && event["delta"].is_string());
            assert!(deltas.clone().all(|event| event["type"].as_str().unwrap().contains(call_type)));
            assert_eq!(String::from_iter(deltas.filter_map(|event| event["delta"].as_str())), input);

            items.extend(output.as_array().unwrap().iter().cloned());
            items.extend(calls.iter().map(
                |call| json!({"type": format!("{call_type}_output"), "call_id": call["call_id"], "output": "ok"}),
            ));
            assert_eq!(output_text(&user.respond(json!({"input": items})).await.ok()), "Results: ok, ok");
            assert_contains(relay.last_sent(kind), "Above us.");
        }
    }
}

#[tokio::test]
async fn two_tools_that_would_share_a_flat_name_are_refused() {
    let relay = Relay::start().await;
    let tools = json!([{"type": "function", "name": "a__b"}, {"type": "namespace", "name": "a", "tools": [{"type": "function", "name": "b"}]}]);
    for kind in [Kind::Grok, Kind::Copilot] {
        assert_eq!(
            relay.sign_in(kind).await.respond(json!({"tools": tools})).await.expect(400)["error"]["param"],
            "tools"
        );
    }
}

#[tokio::test]
async fn cursors_bodies_are_answered_in_chat_form_on_every_model() {
    let relay = Relay::start().await;
    for (kind, model) in UPSTREAMS {
        let user = relay.sign_in(kind).await.using(model);
        let body = json!({"input": [{"role": "user", "content": "hello"}], "stream": true, "stream_options": {"include_usage": true}, "store": false});
        let chunks = Answer::of(user.call("/v1/chat/completions", body)).await.events();
        assert_eq!(
            (chat_text(&chunks), &chunks[chunks.len() - 2]["usage"]["completion_tokens"]),
            ("You said: hello".into(), &json!(7))
        );

        let mut request = hello(json!({"tools": [{"type": "custom", "name": "ApplyPatch"}]}));
        let message = user.chat(request.clone()).await.ok()["choices"][0]["message"].take();
        assert_eq!(
            message["tool_calls"][1]["custom"],
            json!({"name": "ApplyPatch", "input": "Rome"}),
            "{kind:?} {model}"
        );
        let results = of_type(&message["tool_calls"], "custom")
            .into_iter()
            .map(|call| json!({"role": "tool", "tool_call_id": call["id"], "content": "ok"}));
        request["messages"].as_array_mut().unwrap().extend([message.clone()].into_iter().chain(results));
        assert_eq!(user.chat(request).await.said(), "Results: ok, ok");
    }
}

#[tokio::test]
async fn a_built_in_tool_that_the_model_lacks_is_left_out_and_named_unless_it_is_forced() {
    let relay = Relay::start().await;
    let (search, image) =
        (json!({"type": "web_search", "external_web_access": false}), json!({"type": "image_generation"}));
    for (kind, model, tool) in [
        (Kind::Grok, "grok-4.6", &search),
        (Kind::Grok, "grok-4.6", &image),
        (Kind::Copilot, "gpt-5.5", &image),
        (Kind::Copilot, "claude-sonnet", &search),
        (Kind::Copilot, "claude-opus-5.5", &image),
    ] {
        let user = relay.sign_in(kind).await.using(model);
        let answer = user.respond(json!({"tools": [tool], "tool_choice": "auto"})).await;
        assert_eq!(output_text(&answer.ok()), "You said: hello");
        assert_eq!(answer.header("x-relay-ignored-params"), format!("tools.{}", tool["type"].as_str().unwrap()));
        let named = json!({"type": tool["type"]});
        for choice in
            [named.clone(), json!("required"), json!({"type": "allowed_tools", "mode": "required", "tools": [named]})]
        {
            assert_eq!(
                user.respond(json!({"tools": [tool], "tool_choice": choice})).await.expect(400)["error"]["param"],
                "tool_choice"
            );
        }
    }
    let grok = relay.sign_in(Kind::Grok).await;
    assert_eq!(grok.respond(json!({"tools": [{"type": "web_search"}]})).await.header("x-relay-ignored-params"), "");

    let tools = json!([{"type": "web_search_20250305", "name": "web_search"}]);
    for user in [grok, relay.sign_in(Kind::Copilot).await.using("claude-opus-5.5")] {
        assert_eq!(
            user.message(json!({"tools": tools})).await.header("x-relay-ignored-params"),
            "tools.web_search_20250305"
        );
        user.message(json!({"tools": tools, "tool_choice": {"type": "tool", "name": "web_search"}})).await.expect(400);
    }
}

#[tokio::test]
async fn commentary_is_left_out_of_an_answer_that_must_be_json() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let message = |index, phase, text| {
        let item = json!({"type": "message", "phase": phase, "content": [{"type": "output_text", "text": text}]});
        json!({"type": "response.output_item.done", "output_index": index, "item": item})
    };
    let events = [
        message(0, "commentary", "Let me add that up."),
        message(1, "final_answer", r#"{"sum":4}"#),
        json!({"type": "response.completed"}),
    ];
    (0..4).for_each(|_| relay.of(Kind::Chatgpt).script("/responses", Reply::events(&events)));
    let format = json!({"type": "json_schema", "json_schema": {"name": "sum", "schema": {}}});
    assert_eq!(user.chat(json!({"response_format": format})).await.said(), r#"{"sum":4}"#);
    assert_eq!(
        chat_text(&user.chat(json!({"response_format": format, "stream": true})).await.events()),
        r#"{"sum":4}"#
    );
    let reply = user.message(json!({"output_config": {"format": {"type": "json_schema", "schema": {}}}})).await.ok();
    assert_eq!(reply["content"][0]["text"], r#"{"sum":4}"#);
    assert_contains(user.hello().await.said(), "Let me add that up.");
}

#[tokio::test]
async fn names_ids_order_and_schemas_are_repaired_on_every_path() {
    let relay = Relay::start().await;
    let id = |end: &str| format!("call|{}{end}", "x".repeat(70));
    let call = |end| json!({"type": "function_call", "call_id": id(end), "name": "a.b", "arguments": ""});
    let result = |end| json!({"type": "function_call_output", "call_id": id(end), "output": end});
    let said = |role, text| json!({"role": role, "content": text});
    let input = json!([
        said("user", "go"),
        call("1"),
        call("2"),
        said("developer", "Note."),
        result("1"),
        call("3"),
        result("2"),
        result("3")
    ]);
    let function = json!({"name": "a.b", "parameters": {"type": "object"}});
    let calls = json!([{"id": id("1"), "type": "function", "function": {"name": "a.b", "arguments": "{}"}}]);
    let messages = json!([said("user", "go"), {"role": "assistant", "tool_calls": calls}, {"role": "tool", "tool_call_id": id("1"), "content": "1"}]);
    for (kind, model) in UPSTREAMS {
        let user = relay.sign_in(kind).await.using(model);
        let tools = json!([{"type": "function", "name": "a.b", "parameters": function["parameters"]}]);
        assert_eq!(
            output_text(&user.respond(json!({"input": input, "tools": tools})).await.ok()),
            "Results: 1, 2, 3",
            "{kind:?} {model}"
        );
        let tools = json!([{"type": "function", "function": function}]);
        assert_eq!(user.chat(json!({"messages": messages, "tools": tools})).await.said(), "Results: 1");
        assert_eq!(
            user.chat(json!({"tools": tools})).await.ok()["choices"][0]["message"]["tool_calls"][0]["function"]["name"],
            "a.b"
        );
    }
}
