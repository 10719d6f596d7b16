use futures_util::future::join_all;

use crate::support::*;

const EXCHANGE: &str = "/copilot_internal/v2/token";

fn seat(plan: &'static str) -> Account {
    Account { plan, ..Account::number(1) }
}

#[tokio::test]
async fn the_token_is_exchanged_once_for_many_calls_and_renewed_five_minutes_early() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let at_sign_in = relay.of(Kind::Copilot).requests(EXCHANGE).len();
    for (wait, exchanges) in [(0, 1), (24 * 60, 1), (60, 2)] {
        relay.advance(wait);
        assert!(join_all((0..20).map(|_| user.hello())).await.iter().all(|answer| answer.status == 200));
        assert_eq!(relay.of(Kind::Copilot).requests(EXCHANGE).len() - at_sign_in, exchanges);
    }
}

#[tokio::test]
async fn a_failed_renewal_keeps_the_old_token_while_it_lasts_and_never_signs_out() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    user.hello().await.ok();
    for (wait, status) in [(26 * 60, 200), (5 * 60, 503)] {
        relay.advance(wait);
        (0..2).for_each(|_| {
            relay.of(Kind::Copilot).script(EXCHANGE, Reply::json(403, json!({"message": "API rate limit exceeded"})))
        });
        assert_eq!(user.hello().await.status, status);
    }
    assert_eq!(user.whoami().await.status, 200);
    eventually("the provider is back", async || user.hello().await.status == 200).await;
}

#[tokio::test]
async fn each_account_is_served_at_its_own_host_even_after_a_change_of_plan() {
    let relay = Relay::start().await;
    let copilot = relay.of(Kind::Copilot);
    let user = relay.sign_in_as(Kind::Copilot, seat("business")).await;
    user.hello().await.ok();
    copilot.state().grants[0].account.plan = "individual";
    copilot.script("/chat/completions", Reply::bytes(421, "Misdirected Request"));
    user.hello().await.ok();
    let paths: Vec<_> = copilot.model_calls().into_iter().map(|call| call.path).collect();
    assert_eq!(paths, ["/business/chat/completions", "/business/chat/completions", "/individual/chat/completions"]);
}

#[tokio::test]
async fn an_inference_host_outside_the_manifests_domains_gets_no_token() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let elsewhere = relay.of(Kind::Grok).url.replace("127.0.0.1", "localhost");
    relay.of(Kind::Copilot).script(EXCHANGE, Reply::json(200, json!({"token": "t", "endpoints": {"api": elsewhere}})));
    assert_eq!(user.hello().await.status, 503);
    assert!(relay.of(Kind::Grok).state().seen.is_empty());
}

#[tokio::test]
async fn an_account_with_no_subscription_is_told_so_on_both_routes() {
    for settings in [&[][..], &[("GITHUB_ROUTE", "direct"), ("GITHUB_CLIENT_ID", "own-app")]] {
        let relay = Relay::with(settings).await;
        let ended = relay.decide(Kind::Copilot, Some(seat("none")), json!({})).await;
        assert_eq!((&ended["status"], relay.rows("auth_records")), (&json!("error"), 0));
        assert_contains(&ended["error"], "no Copilot subscription");
    }
}

#[tokio::test]
async fn an_own_oauth_app_works_on_the_direct_route_and_is_pointed_there() {
    let relay = Relay::with(&[("GITHUB_CLIENT_ID", "own-app")]).await;
    assert_contains(
        relay.decide(Kind::Copilot, Some(seat("business")), json!({})).await,
        "AUTH_AI_GITHUB_ROUTE=direct",
    );
    let relay = relay.restart(&[("GITHUB_ROUTE", "direct")]).await;
    assert_eq!(relay.sign_in_as(Kind::Copilot, seat("business")).await.hello().await.said(), "You said: hello");
    assert!(relay.of(Kind::Copilot).model_calls()[0].token().starts_with("gho_"));
}

#[tokio::test]
async fn an_integration_id_is_sent_only_if_the_operator_has_one() {
    for (id, status) in [("", 400), ("my-app", 200)] {
        let relay = Relay::with(&[("GITHUB_INTEGRATION_ID", id)]).await;
        let user = relay.sign_in(Kind::Copilot).await.using("gemini");
        assert_eq!((user.hello().await.status, relay.of(Kind::Copilot).model_calls().len()), (status, 1));
        for seen in &relay.of(Kind::Copilot).state().seen {
            assert!(["", id].contains(&seen.header("copilot-integration-id")));
            assert!(!format!("{:?}", seen.headers).contains("vscode"));
        }
    }
}
