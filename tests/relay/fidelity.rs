use std::io::Write;

use crate::support::*;

fn weather_tool() -> Value {
    json!({"name": "weather", "parameters": {"type": "object", "properties": {"city": {"type": "string"}}}})
}

/// A user for each upstream wire and set of quirks, and the relays that they use.
async fn everyone() -> (Vec<User>, [Relay; 2]) {
    let (relay, other) = (Relay::start().await, Relay::with_grok_api().await);
    let (copilot, platform) = (relay.sign_in(Kind::Copilot).await, relay.sign_in(Kind::Platform).await);
    let mut users =
        vec![relay.sign_in(Kind::Chatgpt).await, relay.sign_in(Kind::Grok).await, other.sign_in(Kind::Grok).await];
    users.extend([
        copilot.using("gpt-5.5"),
        copilot.using("gpt-4.1"),
        copilot,
        platform.using("gpt-5.5-pro"),
        platform,
    ]);
    (users, [relay, other])
}

#[tokio::test]
async fn a_chat_tool_loop_works_with_every_model() {
    let (users, _relays) = everyone().await;
    for user in users {
        let mut request = hello(json!({"tools": [{"type": "function", "function": weather_tool()}]}));
        let first = user.chat(request.clone()).await.ok();
        let message = &first["choices"][0]["message"];
        assert_eq!(first["choices"][0]["finish_reason"], "tool_calls");
        assert_eq!(
            message["tool_calls"][1]["function"],
            json!({"name": "weather", "arguments": "{\"city\":\"Rome\"}"})
        );
        assert_eq!(
            (
                &first["usage"]["prompt_tokens_details"]["cached_tokens"],
                &first["usage"]["completion_tokens_details"]["reasoning_tokens"]
            ),
            (&json!(4), &json!(2))
        );

        let result = |index: usize, text| json!({"role": "tool", "tool_call_id": message["tool_calls"][index]["id"], "content": text});
        request["messages"].as_array_mut().unwrap().extend([message.clone(), result(0, "sun"), result(1, "rain")]);
        request["stream"] = json!(true);
        assert_eq!(chat_text(&user.chat(request).await.events()), "Results: sun, rain");
    }
}

#[tokio::test]
async fn a_responses_tool_loop_works_with_every_model_and_ids_stay_put() {
    let (users, _relays) = everyone().await;
    for user in users {
        let mut tool = weather_tool();
        tool["type"] = json!("function");
        let events = user.respond(json!({"tools": [tool], "stream": true})).await.events();
        let response = &events.last().unwrap()["response"];
        for event in &events {
            let item = &response["output"][event["output_index"].as_u64().unwrap_or(0) as usize];
            assert!(
                [&event["item_id"], &event["item"]["id"]].iter().all(|id| id.is_null() || **id == item["id"]),
                "{event}"
            );
            assert!(event["response"].is_null() || event["response"]["id"] == response["id"]);
        }
        assert_eq!(response["usage"]["input_tokens_details"]["cached_tokens"], 4);

        let mut input = vec![json!({"role": "user", "content": "hello"})];
        input.extend(response["output"].as_array().unwrap().clone());
        input.extend(
            [("call_Paris", "sun"), ("call_Rome", "rain")]
                .map(|(id, text)| json!({"type": "function_call_output", "call_id": id, "output": text})),
        );
        let second = user.respond(json!({"tools": [tool], "input": input})).await.ok();
        assert_eq!(
            (&second["status"], &second["output"][1]["content"][0]["text"]),
            (&json!("completed"), &json!("Results: sun, rain"))
        );
    }
}

#[tokio::test]
async fn tuning_that_a_provider_rejects_is_dropped_and_named_and_stop_still_holds() {
    let (relay, other) = (Relay::start().await, Relay::with_grok_api().await);
    let fields = json!({"temperature": 0, "max_tokens": 50, "presence_penalty": 0, "reasoning_effort": "low", "stop": ["id: h"], "top_p": null});
    for (user, ignored) in [
        (relay.sign_in(Kind::Chatgpt).await, &["max_tokens", "presence_penalty", "temperature"][..]),
        (relay.sign_in(Kind::Grok).await.using("grok-4"), &["presence_penalty", "reasoning_effort"]),
        (other.sign_in(Kind::Grok).await, &["presence_penalty"]),
    ] {
        let mut streamed = fields.clone();
        streamed["stream"] = json!(true);
        let (whole, streamed) = (user.chat(fields.clone()).await, user.chat(streamed).await);
        assert_eq!((whole.said(), chat_text(&streamed.events()).as_str()), (json!("You sa"), "You sa"));
        for answer in [whole, streamed] {
            let mut named: Vec<_> = answer.header("x-relay-ignored-params").split(", ").collect();
            named.sort_unstable();
            assert_eq!(named, ignored);
        }
    }
    let user = relay.sign_in(Kind::Chatgpt).await;
    assert!(!user.hello().await.headers.contains_key("x-relay-ignored-params"));
    assert_eq!(user.chat(json!({"a\r\nb: é": 1})).await.header("x-relay-ignored-params"), "a__b___");
}

#[tokio::test]
async fn a_field_that_one_model_turns_out_to_reject_is_dropped_but_a_bad_value_is_the_callers() {
    let relay = Relay::start().await;
    let (copilot, user) = (relay.of(Kind::Copilot), relay.sign_in(Kind::Copilot).await.using("gpt-5.5"));
    let refusal = |code, message| Reply::json(400, json!({"error": {"code": code, "message": message}}));
    copilot.script(
        "/responses",
        refusal("invalid_request_body", "Unsupported parameter: 'temperature' is not supported with this model."),
    );
    copilot.script("/responses", refusal("invalid_reasoning_effort", "Not one of low, high."));
    let answer = user.chat(json!({"temperature": 0, "top_p": 1, "reasoning_effort": "none"})).await;
    assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, "temperature, reasoning_effort"));
    assert_eq!(copilot.model_calls()[2].body["top_p"], 1);

    for message in
        ["temperature must be at most 2", "Unsupported parameter: tools", "Unsupported image in a user message"]
    {
        copilot.script("/responses", refusal("invalid_value", message));
        assert_eq!(user.chat(json!({"temperature": 9, "user": "u"})).await.expect(400)["error"]["message"], message);
    }
    assert_eq!(copilot.model_calls().len(), 6);
}

#[tokio::test]
async fn unknown_fields_pass_both_ways_where_the_wire_is_the_same() {
    let relay = Relay::with_grok_api().await;
    let user = relay.sign_in(Kind::Grok).await;
    let request = hello(json!({"model": "grok-4.6", "search_parameters": {"mode": "on"}, "temperature": 0.5}));
    let whole = user.chat(request.clone()).await.ok();
    assert_eq!(relay.of(Kind::Grok).model_calls()[0].body, request);
    assert_eq!((&whole["citations"], &whole["usage"]["cost_in_usd_ticks"]), (&json!([]), &json!(5)));
    assert_eq!(user.chat(json!({"stream": true})).await.events()[0]["citations"], json!([]));

    user.respond(json!({"previous_response_id": "resp_0", "own": 1})).await.ok();
    let sent = &relay.of(Kind::Grok).model_calls()[2].body;
    assert_eq!(
        (&sent["previous_response_id"], &sent["own"], &sent["input"]),
        (&json!("resp_0"), &json!(1), &json!("hello"))
    );
}

#[tokio::test]
async fn several_answers_and_stored_state_are_refused_by_name_on_every_subscription() {
    let relay = Relay::start().await;
    for kind in Kind::ALL {
        let user = relay.sign_in(kind).await;
        assert_eq!(user.chat(json!({"n": 2})).await.expect(400)["error"]["param"], "n");
        assert_eq!(
            user.respond(json!({"previous_response_id": "r"})).await.expect(400)["error"]["param"],
            "previous_response_id"
        );
        user.chat(json!({"previous_response_id": "r"})).await.expect(400);
        assert!(relay.of(kind).model_calls().is_empty());
        user.respond(json!({"previous_response_id": null, "tools": null, "store": true, "service_tier": "auto"}))
            .await
            .ok();
    }
}

#[tokio::test]
async fn long_ids_and_tool_names_fit_the_provider_and_come_back_as_the_caller_knows_them() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let (name, id) = (format!("server.{}", "tool".repeat(20)), "c".repeat(80));
    let tools = json!([{"type": "function", "function": {"name": name}}]);
    let mut message =
        user.chat(json!({"tools": tools, "tool_choice": tools[0]})).await.ok()["choices"][0]["message"].take();
    assert_eq!(message["tool_calls"][0]["function"]["name"], name);
    let sent = &relay.of(Kind::Chatgpt).model_calls()[0].body;
    assert_eq!(sent["tool_choice"]["name"], sent["tools"][0]["name"]);

    message["tool_calls"] = json!([{"id": id, "type": "function", "function": message["tool_calls"][0]["function"]}]);
    let messages = json!([message, {"role": "tool", "tool_call_id": id, "content": "sun"}]);
    assert_eq!(
        user.chat(json!({"tools": tools, "messages": messages, "prompt_cache_key": id})).await.said(),
        "Results: sun"
    );
}

#[tokio::test]
async fn each_user_has_a_stable_prompt_cache_key_that_is_not_their_id() {
    let relay = Relay::start().await;
    let (one, other) = (relay.sign_in(Kind::Chatgpt).await, relay.sign_in_as(Kind::Chatgpt, Account::number(2)).await);
    for answer in [
        one.hello().await,
        one.respond(json!({})).await,
        other.hello().await,
        one.chat(json!({"prompt_cache_key": "mine"})).await,
    ] {
        answer.ok();
    }
    let calls = relay.of(Kind::Chatgpt).model_calls();
    let keys: Vec<_> = calls.iter().map(|call| call.field("prompt_cache_key")).collect();
    assert!(keys[0] == keys[1] && keys[0] != keys[2] && keys[3] == "mine" && one.id().await != keys[0], "{keys:?}");
    assert!(calls.iter().all(|call| call.header("session-id") == call.field("prompt_cache_key")));
}

#[tokio::test]
async fn copilot_is_told_truthfully_about_images_and_who_began_the_call() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let image = json!({"role": "user", "content": [{"type": "image_url", "image_url": {"url": "data:,"}}]});
    let (answer, follow_up) = (json!({"role": "assistant", "content": "a"}), json!({"role": "user", "content": "u"}));
    for model in ["claude-sonnet", "gpt-5.5"] {
        for (messages, told) in
            [(json!([image, answer, follow_up]), ("user", "true")), (json!([follow_up, answer]), ("agent", ""))]
        {
            let request = user.using(model).call("/v1/chat/completions", json!({"messages": messages}));
            Answer::of(request.header("x-initiator", "agent")).await.ok();
            let call = relay.of(Kind::Copilot).model_calls().pop().unwrap();
            assert_eq!((call.header("x-initiator"), call.header("copilot-vision-request")), told);
        }
    }
}

#[tokio::test]
async fn the_model_list_is_cached_for_five_minutes_for_each_account() {
    let relay = Relay::start().await;
    let (one, other) = (relay.sign_in(Kind::Copilot).await, relay.sign_in_as(Kind::Copilot, Account::number(2)).await);
    for (user, wait, fetches) in [(&one, 0, 1), (&one, 280, 1), (&other, 0, 2), (&one, 20, 3)] {
        relay.advance(wait);
        user.send("GET", "/v1/models").await.ok();
        user.hello().await.ok();
        assert_eq!(relay.of(Kind::Copilot).requests("/models").len(), fetches);
    }
    relay.advance(300);
    relay.of(Kind::Copilot).script("/models", Reply::html(503));
    assert_eq!(one.using("gpt-5.5").hello().await.status, 200, "the last list serves while the provider's fails");
}

#[tokio::test]
async fn embeddings_work_where_the_provider_has_them() {
    let relay = Relay::start().await;
    let embed = async |kind, fields| {
        Answer::of(relay.sign_in(kind).await.using("text-embedding-3-small").call("/v1/embeddings", fields)).await
    };
    for kind in [Kind::Copilot, Kind::Platform] {
        for (format, vector) in [("float", json!([0.5, -1.0])), ("base64", json!("AAAAPwAAgL8="))] {
            let reply = embed(kind, json!({"input": "text", "encoding_format": format})).await.ok();
            assert_eq!(reply["data"], json!([{"object": "embedding", "index": 0, "embedding": vector}]));
            assert_eq!((&reply["object"], &reply["model"]), (&json!("list"), &json!("text-embedding-3-small")));
        }
    }
    assert_eq!(embed(Kind::Copilot, json!({"input": [[1, 2]]})).await.expect(400)["error"]["param"], "input");
    for kind in [Kind::Chatgpt, Kind::Grok] {
        assert_eq!(embed(kind, json!({"input": "text"})).await.expect(400)["error"]["type"], "unsupported_endpoint");
    }
}

#[tokio::test]
async fn a_compressed_request_is_decoded_under_the_limit_or_refused() {
    let relay = Relay::with(&[("MAX_BODY_BYTES", "1000")]).await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let body = hello(json!({"model": user.model})).to_string();
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    zlib.write_all(body.as_bytes()).unwrap();
    for (encoding, bytes, status) in [
        ("gzip", gzip(&body), 200),
        ("deflate", zlib.finish().unwrap(), 200),
        ("gzip", gzip(&format!("{body}{}", " ".repeat(1000))), 413),
        ("gzip", body.clone().into(), 400),
        ("zstd", body.clone().into(), 415),
        ("gzip, gzip", gzip(&body), 415),
    ] {
        Answer::of(user.request("POST", "/v1/chat/completions").header("content-encoding", encoding).body(bytes))
            .await
            .expect(status);
    }
}

#[tokio::test]
async fn what_sdks_cannot_join_comes_once_and_a_total_that_fits_is_believed() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let recorded = include_str!("../fixtures/replies/chat/citations-and-signatures-in-several-deltas.sse");
    let usage = json!({"prompt_tokens": 10, "completion_tokens": 100, "total_tokens": 110, "reasoning_tokens": 103});
    let ending = format!("data: {}\n\ndata: [DONE]", json!({"choices": [], "usage": usage}));
    let reply =
        Reply::bytes(200, recorded.replace("data: [DONE]", &ending)).header("content-type", "text/event-stream");
    relay.of(Kind::Copilot).script("/chat/completions", reply);
    let chunks = user.chat(json!({"stream": true, "stream_options": {"include_usage": true}})).await.events();
    let all = |name| Vec::from_iter(chunks.iter().filter_map(|chunk| chunk["choices"][0]["delta"].get(name)));
    assert_eq!((all("role"), all("reasoning_opaque")), (vec![&json!("assistant")], vec![&json!("s2")]));
    assert_eq!(Vec::from_iter(all("annotations").iter().map(|list| list.as_array().unwrap().len())), [2]);
    assert_eq!(chunks.iter().find_map(|chunk| chunk["usage"]["completion_tokens"].as_i64()), Some(100));
}
