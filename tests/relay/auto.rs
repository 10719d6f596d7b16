//! Copilot's Auto, which is all that Free and Student plans have.

use futures_util::future::join_all;

use crate::support::*;

const SESSION: &str = "/models/session";

async fn on_plan(relay: &Relay, plan: &'static str) -> User {
    relay.sign_in_as(Kind::Copilot, Account { plan, ..Account::number(1) }).await.using("auto")
}

#[tokio::test]
async fn auto_works_on_every_plan_route_and_wire() {
    for settings in [&[][..], &[("GITHUB_ROUTE", "direct"), ("GITHUB_CLIENT_ID", "own-app")]] {
        let relay = Relay::with(settings).await;
        for plan in ["free", "individual", "business"] {
            let user = on_plan(&relay, plan).await;
            assert_eq!(chat_text(&user.chat(json!({"stream": true})).await.events()), "You said: hello");
            assert_eq!(user.respond(json!({})).await.ok()["model"], "mai-flash");
        }
    }
}

#[tokio::test]
async fn a_free_plan_lists_auto_and_has_it_as_its_default() {
    let relay = Relay::start().await;
    let user = on_plan(&relay, "free").await;
    assert_eq!(user.models().await, ["auto", "text-embedding-3-small"]);
    assert_eq!(user.using("default").hello().await.said(), "You said: hello");
    assert_eq!(user.using("claude-sonnet").hello().await.expect(400)["error"]["code"], "model_not_supported");
}

#[tokio::test]
async fn an_image_goes_to_a_model_that_sees() {
    let relay = Relay::start().await;
    let messages = json!([{"role": "user", "content": [{"type": "image_url", "image_url": {"url": "data:,"}}]}]);
    assert_eq!(on_plan(&relay, "free").await.chat(json!({"messages": messages})).await.ok()["model"], "claude-sonnet");
}

#[tokio::test]
async fn one_session_serves_many_calls_and_is_renewed_early_or_when_it_is_refused() {
    let relay = Relay::start().await;
    let (copilot, user) = (relay.of(Kind::Copilot), on_plan(&relay, "free").await);
    for (wait, sessions) in [(0, 1), (54 * 60, 1), (60, 2)] {
        relay.advance(wait);
        assert!(join_all((0..10).map(|_| user.hello())).await.iter().all(|answer| answer.status == 200));
        assert_eq!(copilot.requests(SESSION).len(), sessions);
    }
    copilot.state().auto_sessions.clear();
    user.hello().await.ok();
    assert_eq!(copilot.requests(SESSION).len(), 3);
}

#[tokio::test]
async fn a_fault_in_auto_is_told_and_shows_no_token_and_ends_no_session() {
    let relay = Relay::start().await;
    let (copilot, user) = (relay.of(Kind::Copilot), on_plan(&relay, "free").await);
    for (reply, status) in [
        (Reply::json(404, json!({"message": "Not Found"})), 404),
        (Reply::html(503), 503),
        (Reply::json(200, json!({"available_models": ["mai-flash"]})), 502),
        (Reply::json(200, json!({"available_models": ["unknown-api"], "session_token": "t"})), 502),
    ] {
        copilot.script(SESSION, reply);
        user.hello().await.expect(status);
    }
    relay.advance(3600);
    user.hello().await.ok();
    let token = copilot.state().auto_sessions[0].0.clone();
    copilot.script("/responses", Reply::bytes(429, format!("{token} is busy")));
    assert_eq!(user.hello().await.expect(429)["error"]["message"], "[redacted] is busy");
}
