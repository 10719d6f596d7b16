//! What each write comes to when the connection to Postgres is cut before it, or in place of the reply to its commit.

use crate::support::link::{Link, Mishap};
use crate::support::services::{new_database, psql};
use crate::support::*;

async fn linked() -> (Relay, Link, String) {
    let url = new_database();
    let link = Link::to(&url).await;
    (Relay::on_sqlite(&[("DB_URL", &link.url(&url))]).await, link, url)
}

async fn despite<T>(link: &Link, statement: &'static str, mishap: Mishap, work: impl Future<Output = T>) -> T {
    link.state().mishap = Some((statement, mishap));
    let result = work.await;
    assert_eq!(link.state().mishap, None, "it did not happen");
    result
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn each_step_of_a_sign_in_and_of_a_refresh_survives() {
    let (relay, link, _) = linked().await;
    for mishap in [Mishap::RequestLost, Mishap::ReplyLost] {
        for statement in ["INTO sign_ins", "UPDATE sign_ins SET next_poll_at", "INTO auth_records"] {
            despite(&link, statement, mishap, relay.sign_in(Kind::Grok)).await.whoami().await.ok();
        }
        let user = relay.sign_in(Kind::Grok).await;
        for statement in ["SET lease_holder = $7", "UPDATE auth_records SET iv"] {
            relay.advance(900);
            let before = relay.of(Kind::Grok).refreshes();
            despite(&link, statement, mishap, user.hello()).await.ok();
            assert_eq!(relay.of(Kind::Grok).refreshes(), before + 1);
        }
    }
    assert_contains(relay.run(&["audit", "verify"]).await.ok(), "8 events is whole");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn the_answer_tells_what_became_of_a_change() {
    let (relay, link, _) = linked().await;
    let (owner, user) = (relay.member("default", "owner").await, relay.sign_in(Kind::Grok).await);
    for (mishap, status, keys) in [(Mishap::RequestLost, 503, 0), (Mishap::ReplyLost, 201, 1)] {
        let create = owner.send("POST", "/api/projects/default/api-keys", json!({"name": "A key"}));
        let made = despite(&link, "INTO audit_events", mishap, create).await;
        assert_eq!((made.status, relay.rows("api_keys")), (status, keys));
    }
    // With a 503 here the operator would use the old token again, which counts as theft.
    let tokens = despite(&link, "INTO operator_sessions", Mishap::ReplyLost, owner.refreshed()).await.ok();
    assert!(relay.holder_of(&tokens).is_logged_in().await);
    let revoked =
        despite(&link, "DELETE FROM auth_records", Mishap::ReplyLost, user.send("POST", "/auth/revoke")).await;
    assert_eq!((revoked.status, user.whoami().await.status), (204, 401));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn an_event_is_logged_though_its_relay_never_learns_that_it_was_committed() {
    let (folder, url) = (Folder::on_sqlite().await, new_database());
    let link = Link::to(&url).await;
    let relay = folder.serve(&[], &[("DB_URL", &link.url(&url))]).await;
    despite(&link, "INTO audit_events", Mishap::ReplyLostInOutage, relay.sign_in_with_key(1)).await.expect(503);
    link.state().is_down = false;
    eventually("it is logged", async || relay.lines("audit").len() == 1).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn usage_is_counted_once() {
    let (relay, link, url) = linked().await;
    let user = relay.sign_in(Kind::Grok).await;
    for mishap in [Mishap::RequestLost, Mishap::ReplyLost, Mishap::ReplyLostInOutage] {
        link.state().mishap = Some(("INTO usage_days", mishap));
        user.hello().await.ok();
        eventually("the counts are sent", async || link.state().mishap.is_none()).await;
    }
    eventually("the link is down", async || link.state().is_down).await;
    let before = link.state().connections;
    eventually("the relay has given up asking", async || link.state().connections > before + 4).await;
    link.state().is_down = false;
    let _relay = relay.restart(&[]).await;
    assert_eq!(psql(&url, "SELECT SUM(requests) FROM usage_days").unwrap(), "3\n");
}
