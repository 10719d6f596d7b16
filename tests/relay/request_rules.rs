//! What each provider wants of a request's body.

use crate::support::*;

fn last_body(relay: &Relay, kind: Kind) -> Value {
    relay.of(kind).model_calls().pop().unwrap().body
}

#[tokio::test]
async fn copilot_gets_a_token_limit_under_its_newer_name_alone() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    for (fields, ignored) in [
        (json!({"max_tokens": 50}), ""),
        (json!({"max_completion_tokens": 50}), ""),
        (json!({"max_tokens": 50, "max_completion_tokens": 50}), ""),
        (json!({"max_tokens": 70, "max_completion_tokens": 50}), "max_tokens"),
    ] {
        let answer = user.chat(fields).await;
        assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, ignored));
        assert_eq!(last_body(&relay, Kind::Copilot)["max_completion_tokens"], 50);
    }
    user.respond(json!({"max_output_tokens": 60})).await.ok();
    assert_eq!(last_body(&relay, Kind::Copilot)["max_completion_tokens"], 60);
    assert_eq!(relay.of(Kind::Copilot).model_calls().len(), 5, "no call is sent twice");

    let refusal = json!({"error": {"message": "Unsupported parameter: max_completion_tokens"}});
    relay.of(Kind::Copilot).script("/chat/completions", Reply::json(400, refusal));
    assert_eq!(user.chat(json!({"max_tokens": 50})).await.header("x-relay-ignored-params"), "max_tokens");
}

#[tokio::test]
async fn a_chat_limit_below_the_least_that_responses_takes_is_raised_and_named() {
    let relay = Relay::start().await;
    for (kind, model) in [(Kind::Grok, "grok-4.6"), (Kind::Copilot, "gpt-5.5"), (Kind::Platform, "gpt-5.5-pro")] {
        let user = relay.sign_in(kind).await.using(model);
        for (name, limit, ignored) in [
            ("max_tokens", 1, "max_tokens"),
            ("max_completion_tokens", 15, "max_completion_tokens"),
            ("max_tokens", 16, ""),
        ] {
            let answer = user.chat(json!({name: limit})).await;
            assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, ignored));
            assert_eq!(last_body(&relay, kind)["max_output_tokens"], 16);
        }
    }
    let answer = relay.sign_in(Kind::Chatgpt).await.chat(json!({"max_tokens": 1})).await;
    assert_eq!(answer.header("x-relay-ignored-params"), "max_tokens");
}

#[tokio::test]
async fn tools_in_an_additional_tools_item_count_as_tools_on_every_provider() {
    let relay = Relay::start().await;
    let name = format!("server.{}", "weather".repeat(10));
    let declared =
        json!({"type": "additional_tools", "role": "developer", "tools": [{"type": "function", "name": name}]});
    let request = json!({
        "input": [{"role": "user", "content": "hello"}, declared],
        "tool_choice": "required",
        "parallel_tool_calls": false,
    });
    for (kind, model) in [
        (Kind::Chatgpt, "gpt-5.5"),
        (Kind::Grok, "grok-4.6"),
        (Kind::Copilot, "gpt-5.5"),
        (Kind::Copilot, "claude-sonnet"),
        (Kind::Platform, "gpt-5.5"),
    ] {
        let response = relay.sign_in(kind).await.using(model).respond(request.clone()).await.ok();
        assert_eq!(response["output"].as_array().unwrap().last().unwrap()["name"], name, "{kind:?} {model}");
        let sent = last_body(&relay, kind);
        assert_eq!((&sent["tool_choice"], &sent["parallel_tool_calls"]), (&json!("required"), &json!(false)));
        let stays = matches!(kind, Kind::Chatgpt | Kind::Platform);
        assert_eq!(sent["input"][1]["type"] == "additional_tools", stays, "{kind:?} {model}");
    }
    assert!(relay.of(Kind::Copilot).model_calls().iter().all(|call| call.header("x-initiator") == "user"));
}

#[tokio::test]
async fn a_tool_that_is_declared_again_replaces_the_first_and_a_bad_item_is_named() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let tool = |name, about| json!({"type": "function", "name": name, "description": about});
    let request = |tools| {
        let input = json!([{"type": "additional_tools", "tools": tools}, {"role": "user", "content": "hello"}]);
        json!({"tools": [tool("a", "old"), tool("b", "old")], "input": input})
    };
    user.respond(request(json!([tool("a", "new")]))).await.ok();
    let sent = last_body(&relay, Kind::Copilot)["tools"].take();
    let functions = Vec::from_iter(
        sent.as_array().unwrap().iter().map(|tool| [&tool["function"]["name"], &tool["function"]["description"]]),
    );
    assert_eq!(functions, [["a", "new"], ["b", "old"]]);
    assert_eq!(user.respond(request(json!("a"))).await.expect(400)["error"]["param"], "input[0].tools");
}

#[tokio::test]
async fn grok_is_asked_for_the_reasoning_summary_that_the_caller_wants() {
    for relay in [Relay::start().await, Relay::with_grok_api().await] {
        let answer = relay.sign_in(Kind::Grok).await.respond(json!({"reasoning": {"summary": "concise"}})).await;
        assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, ""));
        assert_eq!(last_body(&relay, Kind::Grok)["reasoning"], json!({"summary": "concise"}));
    }
}

#[tokio::test]
async fn chatgpt_gets_the_priority_tier_and_no_other() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    for (tier, sent, ignored) in [("priority", json!("priority"), ""), ("flex", Value::Null, "service_tier")] {
        let fields = json!({"service_tier": tier});
        for answer in [user.chat(fields.clone()).await, user.respond(fields).await] {
            assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, ignored));
        }
        assert_eq!(last_body(&relay, Kind::Chatgpt)["service_tier"], sent);
    }
    let refusal = Reply::json(400, json!({"detail": "Unsupported service_tier: priority"}));
    relay.of(Kind::Chatgpt).script("/responses", refusal);
    let answer = user.chat(json!({"service_tier": "priority"})).await;
    assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, "service_tier"));
}

#[tokio::test]
async fn a_claude_prompt_is_marked_for_copilots_cache_unless_the_caller_has_marked_it() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let marked = || {
        let messages = last_body(&relay, Kind::Copilot)["messages"].take();
        let is_marked = |at: &usize| messages[*at]["copilot_cache_control"] == json!({"type": "ephemeral"});
        Vec::from_iter((0..10).filter(is_marked))
    };
    let roles = ["system", "system", "system", "user", "assistant", "user"];
    let mut messages = json!(roles.map(|role| json!({"role": role, "content": "\"copilot_cache_control\""})));
    user.chat(json!({"messages": messages})).await.ok();
    assert_eq!(marked(), [0, 1, 4, 5]);
    user.respond(json!({"instructions": "Be brief."})).await.ok();
    assert_eq!(marked(), [0, 1]);
    user.using("gpt-4.1").chat(json!({"messages": messages})).await.ok();
    assert!(marked().is_empty());

    relay.of(Kind::Copilot).script("/chat/completions", Reply::bytes(400, "Bad Request"));
    let answer = user.hello().await;
    assert_eq!((answer.status, answer.header("x-relay-ignored-params"), marked()), (200, "", vec![]));

    messages[3]["copilot_cache_control"] = json!({"type": "ephemeral"});
    user.chat(json!({"messages": messages})).await.ok();
    assert_eq!(marked(), [3]);
}
