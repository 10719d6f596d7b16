use crate::support::*;

#[tokio::test]
async fn every_provider_answers_a_conversation_whole_and_streamed() {
    let relay = Relay::start().await;
    let messages = json!([
        {"role": "system", "content": "Be brief."},
        {"role": "user", "content": "first"},
        {"role": "assistant", "content": "an answer"},
        {"role": "user", "content": [{"type": "text", "text": "é雪🙂 \"quoted\"\n"}]},
    ]);
    for kind in Kind::ALL {
        let user = relay.sign_in(kind).await;
        let whole = user.chat(json!({"messages": messages})).await.ok();
        assert_eq!((&whole["object"], &whole["model"]), (&json!("chat.completion"), &json!(kind.model())));
        assert_eq!(whole["choices"][0]["message"]["content"], "You said: é雪🙂 \"quoted\"\n");
        assert_eq!(
            (&whole["choices"][0]["finish_reason"], &whole["usage"]["total_tokens"]),
            (&json!("stop"), &json!(16))
        );

        let mut chunks = user.chat(json!({"messages": messages, "stream": true})).await.events();
        assert_eq!(chunks.pop().unwrap(), "[DONE]");
        assert_eq!(chat_text(&chunks), whole["choices"][0]["message"]["content"]);
        assert_eq!(chunks[0]["choices"][0]["delta"]["role"], "assistant");
        assert_eq!(chunks.last().unwrap()["choices"][0]["finish_reason"], "stop");
        for chunk in &chunks {
            assert_eq!((&chunk["id"], &chunk["object"]), (&whole["id"], &json!("chat.completion.chunk")));
            assert_eq!((&chunk["created"], &chunk["choices"][0]["index"]), (&json!(1_790_000_000), &json!(0)));
        }
    }
}

#[tokio::test]
async fn headers_pass_by_allow_list_both_ways_and_the_relay_gives_its_own_name() {
    let relay = Relay::with(&[("ORIGINATOR", "my-app")]).await;
    let user = relay.sign_in_as(Kind::Chatgpt, Account { region: Some("eu"), ..Account::number(1) }).await;
    let request = user
        .call("/v1/chat/completions", hello(json!({})))
        .header("cookie", "a=b")
        .header("x-forwarded-for", "192.0.2.1");
    let answer = Answer::of(request.header("chatgpt-account-id", "another").header("user-agent", "codex_cli_rs")).await;
    assert_eq!(answer.said(), "You said: hello");

    let call = &relay.of(Kind::Chatgpt).model_calls()[0];
    let mut names: Vec<_> = call.headers.keys().map(|name| name.as_str()).collect();
    names.sort_unstable();
    let expected = "accept accept-encoding authorization chatgpt-account-id content-length content-type host originator \
                    session-id user-agent version x-openai-internal-codex-residency";
    assert_eq!(names.join(" "), expected);
    assert_eq!(
        (call.header("originator"), call.header("user-agent")),
        ("my-app", concat!("authai-relay/", env!("CARGO_PKG_VERSION")))
    );

    let passed = ["x-codex-primary-used-percent", "x-provider-request-id", "set-cookie", "x-codex-turn-state"]
        .map(|name| answer.header(name));
    assert_eq!(passed, ["3", "req_upstream", "", ""]);
}

#[tokio::test]
async fn a_bad_request_names_its_fault_and_reaches_no_provider() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    for (fields, param) in [
        (json!({"model": null}), "model"),
        (json!({"model": "a\r\nx-injected: 1"}), "model"),
        (json!({"messages": []}), "messages"),
        (json!({"messages": "hi"}), "messages"),
        (json!({"messages": [7]}), "messages[0]"),
        (json!({"messages": [{"role": "wizard", "content": "x"}]}), "messages[0].role"),
        (json!({"messages": [{"role": "user", "content": [{"type": "text"}]}]}), "messages[0].content[0].text"),
        (json!({"stream": "yes"}), "stream"),
    ] {
        let error = user.chat(fields).await.expect(400)["error"].take();
        assert_eq!((&error["param"], &error["type"]), (&json!(param), &json!("invalid_request_error")));
        assert_contains(&error["message"], &format!("`{param}`"));
    }
    for body in [&b""[..], b"[]", b"{\"model\":", b"\xFF"] {
        let answer = Answer::of(user.request("POST", "/v1/chat/completions").body(body)).await;
        assert_eq!(answer.expect(400)["error"]["code"], "invalid_json");
    }
    assert!(relay.of(Kind::Chatgpt).model_calls().is_empty());
}

#[tokio::test]
async fn calls_share_one_connection() {
    let relay = Relay::with_grok_api().await;
    let user = relay.sign_in(Kind::Grok).await;
    for _ in 0..20 {
        assert_eq!(user.hello().await.said(), "You said: hello");
    }
    // A call that comes before the last one's connection is back in the pool opens another.
    assert!(relay.of(Kind::Grok).state().connections <= 3);
}
