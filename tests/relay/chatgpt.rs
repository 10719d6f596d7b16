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

const CHECK: &str = "/wham/accounts/check";

#[tokio::test]
async fn a_workspace_is_served_at_its_own_origin_even_after_a_move_or_while_the_check_fails() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.providers.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    for (checks, routing) in [(1, "us"), (2, "us_cr")] {
        let origin = chatgpt.second_origin().await;
        chatgpt.state().workspace_routing = Some((origin, routing));
        user.using("default").hello().await.ok();
        user.respond(json!({})).await.ok();
        assert_eq!(chatgpt.requests(CHECK).len(), checks);
    }
    relay.advance(3600);
    chatgpt.script(CHECK, Reply::html(503));
    let calls = chatgpt.model_calls().len();
    user.hello().await.ok();
    assert_eq!((chatgpt.requests(CHECK).len(), chatgpt.model_calls().len()), (3, calls + 1));
}

#[tokio::test]
async fn a_check_that_fails_or_names_a_strange_origin_leaves_calls_where_they_were() {
    let relay = Relay::start().await;
    let elsewhere = relay.of(Kind::Grok).url.replace("127.0.0.1", "localhost");
    let named = |origin: &str| {
        let account = json!({"id": Account::number(1).workspace(), "workspace_backend_origin": origin, "account_routing_override": "eu"});
        Reply::json(200, json!({"accounts": [account]}))
    };
    let faults = [
        Reply::html(403),
        Reply::bytes(401, ""),
        Reply::bytes(404, ""),
        Reply::hang_up(),
        named(&elsewhere),
        named(""),
    ];
    for (checks, reply) in (1..).zip(faults) {
        let user = relay.sign_in(Kind::Chatgpt).await;
        relay.of(Kind::Chatgpt).script(CHECK, reply);
        user.hello().await.ok();
        user.hello().await.ok();
        assert_eq!(relay.of(Kind::Chatgpt).requests(CHECK).len(), checks);
    }
    assert!(relay.of(Kind::Grok).state().seen.is_empty());
}

#[tokio::test]
async fn the_usual_origin_does_not_lead_calls_past_the_operators_own_url() {
    // If it did, the call would end at this proxy, and so stay on loopback.
    let (proxy, tunnels) = tls::proxy(Some(1)).await;
    let relay = Relay::with(&[("=HTTPS_PROXY", &proxy)]).await;
    let account = json!({"id": Account::number(1).workspace(), "workspace_backend_origin": "https://chatgpt.com"});
    relay.of(Kind::Chatgpt).script(CHECK, Reply::json(200, json!({"accounts": [account]})));
    relay.sign_in(Kind::Chatgpt).await.hello().await.ok();
    assert!(tunnels.lock().is_empty());
}
