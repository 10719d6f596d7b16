//! Reasoning goes back only to the kind of model that made it.

use crate::support::*;

const MODELS: [(&str, &str); 4] = [
    ("gpt-5.5", "\"opaque-reasoning\""),
    ("claude-sonnet", ":\"signature\""),
    ("gemini", ":\"signature\""),
    ("claude-opus-5.5", "\"claude-signature\""),
];

#[tokio::test]
async fn a_conversation_moves_between_any_two_models() {
    let relay = Relay::with(&[("GITHUB_INTEGRATION_ID", "my-app")]).await;
    let user = relay.sign_in(Kind::Copilot).await;
    let (first, next) = (json!({"role": "user", "content": "hello"}), json!({"role": "user", "content": "again"}));
    for (maker, signature) in MODELS {
        let mut items = user.using(maker).respond(json!({"reasoning": {"effort": "high"}})).await.ok()["output"].take();
        items.as_array_mut().unwrap().insert(0, first.clone());
        items.as_array_mut().unwrap().push(next.clone());
        for (reader, _) in MODELS {
            let calls = relay.of(Kind::Copilot).model_calls().len();
            let answer = user.using(reader).respond(json!({"input": items})).await;
            answer.ok();
            let [sent] = &relay.of(Kind::Copilot).model_calls()[calls..] else {
                panic!("{maker} to {reader} was refused")
            };
            assert_eq!(sent.text.contains(signature), maker == reader, "{maker} to {reader}: {}", sent.text);
            assert_eq!(answer.header("x-relay-ignored-params"), if maker == reader { "" } else { "encrypted_content" });
            assert!(!sent.text.contains("relay:"));
        }
    }
}

#[tokio::test]
async fn a_chat_caller_carries_the_signature_of_any_model() {
    let relay = Relay::with(&[("GITHUB_INTEGRATION_ID", "my-app")]).await;
    let user = relay.sign_in(Kind::Copilot).await;
    for (maker, signature) in [MODELS[0], MODELS[3]] {
        let message =
            user.using(maker).chat(json!({"reasoning_effort": "high"})).await.ok()["choices"][0]["message"].take();
        let messages = json!([{"role": "user", "content": "hello"}, message, {"role": "user", "content": "again"}]);
        for (reader, _) in MODELS {
            assert_eq!(user.using(reader).chat(json!({"messages": messages})).await.said(), "You said: again");
            assert_eq!(
                relay.last_sent(Kind::Copilot).to_string().contains(signature),
                maker == reader,
                "{maker} to {reader}"
            );
        }
    }
}

#[tokio::test]
async fn a_signature_with_no_tag_that_is_refused_is_left_out_of_a_second_try() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let around =
        |turn: Value| json!([{"role": "user", "content": "hello"}, turn, {"role": "user", "content": "again"}]);
    let item = json!({"type": "reasoning", "summary": [], "encrypted_content": "another's"});
    let blocks =
        json!([{"type": "thinking", "thinking": "Hm.", "signature": "another's"}, {"type": "text", "text": "Hi."}]);
    for (answer, name) in [
        (user.using("gpt-5.5").respond(json!({"input": around(item)})).await, "encrypted_content"),
        (user.chat(json!({"messages": around(json!({"role": "assistant", "content": "Hi.", "reasoning_opaque": "another's"}))})).await, "reasoning_opaque"),
        (user.using("claude-opus-5.5").message(json!({"messages": around(json!({"role": "assistant", "content": blocks}))})).await, "signature"),
    ] {
        assert_eq!((answer.status, answer.header("x-relay-ignored-params")), (200, name), "{}", answer.text);
    }
    assert_eq!(relay.of(Kind::Copilot).model_calls().len(), 6);
}

#[tokio::test]
async fn a_chat_caller_carries_several_blocks_of_thinking_back_unchanged() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Anthropic).await;
    let blocks = json!([
        {"type": "thinking", "thinking": "é \"one\" 🙂", "signature": "S1"},
        {"type": "redacted_thinking", "data": "R"},
        {"type": "thinking", "thinking": "two", "signature": "S2"},
        {"type": "text", "text": "Hi."},
    ]);
    relay
        .of(Kind::Anthropic)
        .script("/v1/messages", Reply::json(200, json!({"content": blocks, "stop_reason": "end_turn"})));
    let answer = user.hello().await.ok()["choices"][0]["message"].take();
    let said = json!({"role": "user", "content": "hello"});
    user.chat(json!({"messages": [said, answer, said, said], "cache_control": {}})).await.ok();
    assert_eq!(relay.of(Kind::Anthropic).model_calls()[1].body["messages"][1]["content"], blocks);
}

#[tokio::test]
async fn reasoning_that_was_never_signed_goes_to_no_other_model() {
    let relay = Relay::start().await;
    let copilot = relay.sign_in(Kind::Copilot).await;
    copilot.hello().await.ok();
    let delta = |delta| json!({"choices": [{"delta": delta}]});
    let chunks = [
        delta(json!({"reasoning_text": "Hm."})),
        delta(json!({"content": "Hi."})),
        json!({"choices": [{"finish_reason": "stop"}]}),
    ];
    relay.of(Kind::Copilot).script("/chat/completions", Reply::events(&chunks));
    let output = copilot.respond(json!({})).await.ok()["output"].take();
    assert_eq!(of_type(&output, "reasoning").len(), 1);
    relay.sign_in(Kind::Platform).await.respond(json!({"input": output})).await.ok();
    assert!(of_type(&relay.last_sent(Kind::Platform)["input"], "reasoning").is_empty());
}
