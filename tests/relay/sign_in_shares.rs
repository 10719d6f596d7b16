//! A flood of sign-ins pushes out only its own.

use crate::support::*;

async fn start(relay: &Relay, project: &str, from: &str) -> Answer {
    let request = relay.request("POST", "/auth/start").header("x-forwarded-for", from);
    Answer::of(request.json(&json!({"provider": "xai", "project": project}))).await
}

/// Sign-ins of the default project that were polled just now. `network` and `address` are SQL, and may use `i`.
fn fill(relay: &Relay, count: usize, network: &str, address: &str) {
    relay.advance(2);
    let now = relay.providers.clock.now();
    relay.sql(&format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})
         INSERT INTO sign_ins (id_hash, iv, blob, next_poll_at, expires_at, project_id, network, address)
         SELECT '{now}-' || i, '', '', {now}, {now} + 900000, 'default', {network}, {address} FROM n"
    ));
}

#[tokio::test]
async fn at_the_cap_those_who_hold_most_make_way() {
    let relay = Relay::with(&[("TRUSTED_PROXIES", "127.0.0.1")]).await;
    let (other, early) = (relay.project(&[]).await, start(&relay, "default", "192.0.2.1").await.ok());
    fill(&relay, 49_998, "'2001:db8::'", "'2001:db8:0:' || (1 + i % 500) || '::'");
    start(&relay, "default", "2001:db8:0:1::1").await.ok();
    for (project, from) in [("default", "198.51.100.1"), (&other, "2001:db8:0:1::1"), ("default", "2001:db8:0:ffff::1")]
    {
        fill(&relay, 50_001 - relay.rows("sign_ins") as usize, "'2001:db8::'", "'2001:db8:0:7::'");
        start(&relay, project, from).await.ok();
        assert!(relay.rows("sign_ins") <= 50_000);
    }
    relay.poll(&early).await.ok();

    fill(&relay, 1000, "'2001:db8::'", "'2001:db8:0:7::'");
    let asked = relay.of(Kind::Grok).state().seen.len();
    assert_contains(start(&relay, "default", "2001:db8:0:7::1").await.expect(503), "Too many sign-ins");
    assert_eq!(relay.of(Kind::Grok).state().seen.len(), asked);
}

#[tokio::test]
async fn an_address_and_a_network_have_a_share_in_which_the_abandoned_make_way() {
    let relay = Relay::with(&[("TRUSTED_PROXIES", "127.0.0.1"), ("RATE_LIMIT_IP", "2")]).await;
    fill(&relay, 20, "'192.0.2.0'", "'192.0.2.1'");
    fill(&relay, 200, "'198.51.100.0'", "'198.51.100.' || i");
    for (from, status) in [("192.0.2.1", 503), ("192.0.2.2", 200), ("198.51.100.250", 503)] {
        assert_eq!(start(&relay, "default", from).await.status, status, "{from}");
    }
    relay.advance(130);
    for from in ["192.0.2.1", "198.51.100.250"] {
        start(&relay, "default", from).await.ok();
    }
    for subnet in 0..21 {
        let status = start(&relay, "default", &format!("2001:db8:0:{subnet}::1")).await.status;
        assert_eq!(status, if subnet < 20 { 200 } else { 429 });
    }
}
