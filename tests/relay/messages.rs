//! Anthropic's Messages API, as the caller's and as the upstream's.

use crate::support::*;

const OPUS: &str = "claude-opus-5.5";

fn weather() -> Value {
    json!([{"name": "weather", "input_schema": {"type": "object", "properties": {"city": {"type": "string"}}}}])
}

#[tokio::test]
async fn every_model_answers_thinks_and_runs_a_tool_loop() {
    let relay = Relay::start().await;
    for (kind, model) in UPSTREAMS {
        let user = relay.sign_in(kind).await.using(model);
        let reply = user.message(json!({"system": "Be brief."})).await.ok();
        assert_eq!(reply["content"], json!([{"type": "text", "text": "You said: hello"}]), "{kind:?} {model}");
        let count = |name: &str| reply["usage"][name].as_i64().unwrap();
        let uncached = count("input_tokens") + count("cache_creation_input_tokens");
        assert_eq!((uncached, count("cache_read_input_tokens"), count("output_tokens")), (5, 4, 7));
        let events = user.message(json!({"stream": true})).await.events();
        assert_eq!(
            String::from_iter(events.iter().filter_map(|event| event["delta"]["text"].as_str())),
            "You said: hello"
        );
        assert_eq!(events[events.len() - 2]["delta"]["stop_reason"], "end_turn");

        let mut request = hello(json!({"tools": weather(), "thinking": {"type": "enabled", "budget_tokens": 2000}}));
        let reply = user.message(request.clone()).await.ok();
        assert_eq!((&reply["content"][0]["type"], &reply["stop_reason"]), (&json!("thinking"), &json!("tool_use")));
        let result =
            |call: &Value| json!({"type": "tool_result", "tool_use_id": call["id"], "content": call["input"]["city"]});
        let results = Vec::from_iter(of_type(&reply["content"], "tool_use").into_iter().map(result));
        let turns =
            [json!({"role": "assistant", "content": reply["content"]}), json!({"role": "user", "content": results})];
        request["messages"].as_array_mut().unwrap().extend(turns);
        let answer = user.message(request).await;
        assert_eq!(of_type(&answer.ok()["content"], "text")[0]["text"], "Results: Paris, Rome", "{kind:?} {model}");
        assert!(!answer.header("x-relay-ignored-params").contains("signature"), "{kind:?} {model}");
        let sent = relay.of(kind).model_calls().pop().unwrap();
        assert!(sent.text.contains("signature\"") || sent.text.contains("\"opaque-reasoning\""), "{}", sent.text);
        assert!(kind != Kind::Copilot || sent.header("x-initiator") == "agent");
    }
}

#[tokio::test]
async fn system_text_images_pdfs_and_cache_marks_reach_each_api() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let mark = json!({"type": "ephemeral"});
    let image = json!({"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "AA=="}});
    let pdf = json!({"type": "document", "source": {"type": "base64", "media_type": "application/pdf", "data": "BB=="}, "title": "a.pdf"});
    let blocks = json!([image, pdf, {"type": "text", "text": "See.", "cache_control": mark}]);
    let request =
        json!({"system": [{"type": "text", "text": "Be brief."}], "messages": [{"role": "user", "content": blocks}]});
    let file = json!({"filename": "a.pdf", "file_data": "data:application/pdf;base64,BB=="});

    user.message(request.clone()).await.ok();
    let parts = json!([
        {"type": "image_url", "image_url": {"url": "data:image/png;base64,AA=="}}, {"type": "file", "file": file},
        {"type": "text", "text": "See."},
    ]);
    let chat = relay.last_sent(Kind::Copilot)["messages"].take();
    assert_eq!(
        chat,
        json!([{"role": "system", "content": "Be brief."}, {"role": "user", "content": parts, "copilot_cache_control": mark}])
    );

    assert_eq!(user.using("gpt-5.5").message(request.clone()).await.header("x-relay-ignored-params"), "cache_control");
    let input = relay.last_sent(Kind::Copilot)["input"].take();
    assert_eq!((&input[0]["role"], &input[1]["content"][1]["file_data"]), (&json!("developer"), &file["file_data"]));

    user.using(OPUS).chat(json!({"messages": chat})).await.ok();
    let sent = relay.last_sent(Kind::Copilot);
    assert_eq!((&sent["system"], &sent["messages"]), (&request["system"], &request["messages"]));
    user.using(OPUS).respond(json!({"input": input})).await.ok();
    let sent = relay.last_sent(Kind::Copilot);
    assert_eq!((&sent["system"][0]["cache_control"], &sent["messages"]), (&mark, &request["messages"]));
}

#[tokio::test]
async fn openais_settings_become_what_claude_takes() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Anthropic).await;
    let tools = json!([{"type": "function", "function": {"name": "f"}}]);
    for (model, fields, expected, ignored) in [
        ("claude-opus-5-5", json!({}), json!({"max_tokens": 64_000, "thinking": null}), ""),
        (
            "claude-opus-5-5",
            json!({"reasoning_effort": "minimal", "temperature": 0}),
            json!({"thinking": {"type": "adaptive"}, "output_config": {"effort": "low"}}),
            "temperature",
        ),
        (
            "claude-haiku-4-5",
            json!({"reasoning_effort": "high", "max_tokens": 5000}),
            json!({"thinking": {"type": "enabled", "budget_tokens": 2500}}),
            "",
        ),
        (
            "claude-haiku-9",
            json!({"reasoning_effort": "low"}),
            json!({"thinking": {"type": "enabled", "budget_tokens": 2048}}),
            "",
        ),
        (
            "claude-haiku-4-5",
            json!({"reasoning_effort": "high", "max_tokens": 100}),
            json!({"thinking": null}),
            "reasoning_effort",
        ),
        (
            "claude-opus-5-5",
            json!({"temperature": 1.5, "top_p": 0.5, "stop": "END"}),
            json!({"temperature": 1, "stop_sequences": ["END"]}),
            "top_p, temperature",
        ),
        (
            "claude-opus-5-5",
            json!({"tools": tools, "tool_choice": "required", "parallel_tool_calls": false, "reasoning_effort": "low"}),
            json!({"tool_choice": {"type": "any", "disable_parallel_tool_use": true}, "thinking": null}),
            "reasoning_effort",
        ),
    ] {
        let answer = user.using(model).chat(fields.clone()).await;
        assert_eq!(
            (answer.ok()["usage"]["prompt_tokens"].as_i64(), answer.header("x-relay-ignored-params")),
            (Some(9), ignored),
            "{fields}"
        );
        let sent = relay.last_sent(Kind::Anthropic);
        expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&sent[name], value, "{fields}"));
    }
    assert_eq!(user.chat(json!({"stop": " "})).await.said(), "You");
}

#[tokio::test]
async fn what_copilot_refuses_of_messages_is_left_out_and_named_but_reaches_anthropic() {
    let relay = Relay::start().await;
    let mark = json!({"type": "ephemeral", "ttl": "1h", "scope": "global"});
    let request = json!({
        "max_tokens": 100, "speed": "fast", "temperature": 0, "cache_control": mark, "context_management": {"edits": []},
        "system": [{"type": "text", "text": "Be brief.", "cache_control": mark}],
        "tools": [{"name": "f", "input_schema": {"type": "object", "properties": {}}, "eager_input_streaming": true}, {"type": "web_search_20250305", "name": "web_search"}],
        "messages": [{"role": "user", "content": "a"}, {"role": "system", "content": "b"}, {"role": "assistant", "content": "c"}],
    });
    let betas = "context-management-2025-06-27,made-up-2027";
    let send = async |user: User| {
        Answer::of(user.call("/v1/messages?beta=true", request.clone()).header("anthropic-beta", betas)).await
    };

    let answer = send(relay.sign_in(Kind::Copilot).await.using(OPUS)).await;
    answer.ok();
    for name in [
        "speed",
        "temperature",
        "cache_control.ttl",
        "tools.eager_input_streaming",
        "tools.web_search_20250305",
        "messages.prefill",
        "anthropic-beta",
    ] {
        assert_contains(answer.header("x-relay-ignored-params"), name);
    }
    assert_eq!(
        relay.last_sent(Kind::Copilot)["messages"][2]["content"][0]["cache_control"],
        json!({"type": "ephemeral"})
    );

    let answer = send(relay.sign_in(Kind::Anthropic).await).await;
    assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, ""));
    assert_eq!(
        (answer.header("x-provider-request-id"), answer.header("anthropic-ratelimit-tokens-remaining")),
        ("req_anthropic", "9000")
    );
    let mut sent = relay.of(Kind::Anthropic).model_calls().pop().unwrap();
    sent.body.as_object_mut().unwrap().remove("model");
    assert_eq!((sent.header("anthropic-beta"), &sent.body), (betas, &request));
}

#[tokio::test]
async fn a_model_that_speaks_several_apis_gets_the_callers_own_or_else_messages() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await.using("claude-haiku-4.5");
    for answer in [user.hello().await, user.respond(json!({})).await, user.message(json!({})).await] {
        answer.ok();
    }
    let paths = Vec::from_iter(relay.of(Kind::Copilot).model_calls().into_iter().map(|call| call.path));
    assert_eq!(paths, ["/individual/chat/completions", "/individual/v1/messages", "/individual/v1/messages"]);
}

#[tokio::test]
async fn a_stop_sequence_is_named_on_any_model() {
    let relay = Relay::start().await;
    for kind in Kind::ALL {
        let reply = relay.sign_in(kind).await.message(json!({"stop_sequences": ["never", "id:"]})).await.ok();
        assert_eq!(
            [&reply["content"][0]["text"], &reply["stop_reason"], &reply["stop_sequence"]],
            ["You sa", "stop_sequence", "id:"]
        );
    }
}

#[tokio::test]
async fn tokens_are_counted_by_the_upstream_or_not_at_all() {
    let relay = Relay::start().await;
    for (kind, model) in UPSTREAMS {
        let user = relay.sign_in(kind).await.using(model);
        let answer = Answer::of(user.call("/v1/messages/count_tokens", hello(json!({})))).await;
        if kind == Kind::Anthropic || model.starts_with("claude-") && model != "claude-sonnet" {
            assert_eq!(answer.ok(), json!({"input_tokens": 42}));
        } else {
            assert_eq!(answer.expect(400)["error"]["code"], "unsupported_endpoint");
        }
        assert!(relay.of(kind).model_calls().is_empty());
    }
}

#[tokio::test]
async fn errors_have_anthropics_shape_except_the_one_401() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let error = user.message(json!({"messages": [{"role": "user", "content": [{"type": "audio"}]}]})).await.expect(400);
    assert_eq!(
        [&error["type"], &error["error"]["type"], &error["error"]["param"]],
        ["error", "invalid_request_error", "messages[0].content[0].type"]
    );
    for (theirs, ours, kind) in
        [(429, 429, "rate_limit_error"), (529, 503, "overloaded_error"), (500, 502, "api_error")]
    {
        relay.of(Kind::Chatgpt).script("/responses", Reply::json(theirs, json!({"detail": "No."})));
        let error = user.message(json!({"stream": true})).await.expect(ours);
        assert_eq!([&error["error"]["type"], &error["error"]["message"]], [kind, "No."]);
    }
    assert_eq!(relay.post("/v1/messages", &json!({})).await.expect(401), json!({"error": "unauthorized"}));
}

#[tokio::test]
async fn a_users_token_may_come_in_x_api_key_and_a_projects_key_is_still_told_apart() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let key = relay.key(&project, &[]).await["key"].as_str().unwrap().to_owned();
    let (plain, keyed) = (relay.sign_in(Kind::Chatgpt).await.jwt, relay.sign_in_to(&project, Kind::Grok).await.jwt);
    let (plain_bearer, keyed_bearer) = (format!("Bearer {plain}"), format!("Bearer {keyed}"));
    for (headers, status) in [
        (vec![("x-api-key", &plain)], 200),
        (vec![("x-api-key", &plain), ("authorization", &plain_bearer)], 200),
        (vec![("x-api-key", &keyed), ("x-authai-secret", &key)], 200),
        (vec![("x-api-key", &key), ("authorization", &keyed_bearer)], 200),
        (vec![("x-api-key", &keyed), ("authorization", &plain_bearer)], 401),
        (vec![("x-api-key", &plain), ("authorization", &key)], 401),
        (vec![("x-api-key", &keyed), ("authorization", &keyed_bearer)], 401),
        (vec![("x-api-key", &plain), ("x-authai-secret", &plain)], 401),
        (vec![("x-api-key", &key)], 401),
    ] {
        let request = headers
            .iter()
            .fold(relay.request("GET", "/v1/models"), |request, (name, value)| request.header(*name, *value));
        assert_eq!(Answer::of(request).await.status, status, "{headers:?}");
    }
}

#[tokio::test]
async fn a_limit_above_the_models_own_is_lowered() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    for (model, name) in [("claude-opus-5.5", "max_tokens"), ("claude-sonnet", "max_completion_tokens")] {
        for (limit, ignored) in [(32_000, ""), (128_000, "max_tokens")] {
            let answer = user.using(model).message(json!({"max_tokens": limit})).await;
            assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, ignored));
            assert_eq!(relay.last_sent(Kind::Copilot)[name], 32_000);
        }
    }
    let large = json!({"max_tokens": 64_000, "thinking": {"type": "enabled", "budget_tokens": 40_000}});
    let answer = user.using("claude-haiku-4.5").message(large).await;
    assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, "max_tokens, thinking.budget_tokens"));
}

#[tokio::test]
async fn a_thread_is_refused_where_it_would_not_be_kept_and_anthropics_own_code_passes() {
    let relay = Relay::start().await;
    let copilot = relay.sign_in(Kind::Copilot).await;
    for model in ["claude-opus-5.5", "claude-sonnet", "gpt-5.5"] {
        let refusal = copilot.using(model).message(json!({"thread": {"type": "create"}})).await.expect(400);
        assert_eq!(refusal["error"]["details"]["error_code"], "thread_unsupported_request");
    }
    assert!(relay.of(Kind::Copilot).model_calls().is_empty());

    let user = relay.sign_in(Kind::Anthropic).await;
    user.message(json!({"thread": {"type": "create"}})).await.ok();
    let lost = user.message(json!({"thread": {"type": "continue", "previous_message_id": "m"}})).await.expect(404);
    assert_eq!(lost["error"]["details"]["error_code"], "thread_not_found");
}
