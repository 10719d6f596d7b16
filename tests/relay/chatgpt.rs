use crate::support::*;

#[tokio::test]
async fn the_newest_models_can_be_called() {
    let relay = Relay::start().await;
    assert_eq!(relay.sign_in(Kind::Chatgpt).await.using("gpt-6.3-astra").hello().await.said(), "You said: hello");
}

#[tokio::test]
async fn the_headers_of_every_limit_pass() {
    let relay = Relay::start().await;
    let answer = relay.sign_in(Kind::Chatgpt).await.hello().await;
    let names = [
        "x-spark-secondary-reset-at",
        "x-spark-limit-name",
        "x-codex-promo-message",
        "x-codex-rate-limit-reached-type",
    ];
    assert_eq!(names.map(|name| answer.header(name)), ["1797800000", "Spark", "Try Pro", "none"]);
}

#[tokio::test]
async fn a_spent_allowance_tells_its_plan_and_reset_time_as_a_status_and_in_a_stream() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let spent =
        json!({"type": "usage_limit_reached", "message": "Spent.", "plan_type": "plus", "resets_at": 2_000_000_000});
    chatgpt.script("/responses", Reply::json(429, json!({"error": spent})));
    let refused = user.hello().await.expect(429);
    let events =
        [json!({"type": "response.output_text.delta", "delta": "a"}), json!({"type": "error", "error": spent})];
    chatgpt.script("/responses", Reply::events(&events));
    let broken_off = user.chat(json!({"stream": true})).await.events().pop().unwrap();
    for answer in [refused, broken_off] {
        for name in ["type", "plan_type", "resets_at"] {
            assert_eq!(answer["error"][name], spent[name]);
        }
    }
}

#[tokio::test]
async fn a_refresh_token_that_is_called_invalid_or_expired_twice_ends_the_session() {
    for (code, refusals, status) in
        [("invalid_refresh_token", 2, 401), ("token_expired", 2, 401), ("token_expired", 1, 200)]
    {
        let relay = Relay::start().await;
        let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
        for _ in 0..refusals {
            chatgpt.script("/oauth/token", Reply::json(400, json!({"error": {"code": code}})));
        }
        chatgpt.expire_tokens();
        assert_eq!((user.hello().await.status, user.whoami().await.status), (status, status), "{code}");
    }
}
