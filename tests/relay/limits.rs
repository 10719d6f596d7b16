use crate::support::*;

/// How many requests pass before the first 429, of at most 400.
async fn passing(request: impl Fn() -> reqwest::RequestBuilder) -> usize {
    for passed in 0..400 {
        let answer = Answer::of(request()).await;
        if answer.status == 429 {
            assert!((1..=60).contains(&answer.header("retry-after").parse().unwrap()));
            return passed;
        }
    }
    400
}

#[tokio::test]
async fn an_address_gets_100_sign_in_requests_a_minute_and_ipv6_counts_by_its_64() {
    let direct = Relay::with(&[("RATE_LIMIT_IP", "")]).await;
    let proxied = direct.twin(&[("TRUSTED_PROXIES", "127.0.0.0/8")]).await;
    let poll = async |relay: &Api, from: &str| {
        passing(|| relay.request("GET", "/auth/poll/x").header("x-forwarded-for", from)).await
    };
    assert_eq!((poll(&direct, "192.0.2.1").await, poll(&direct, "192.0.2.2").await), (100, 0));
    for path in ["/auth/start", "/auth/key"] {
        direct.post(path, &json!({})).await.expect(429);
    }
    direct.get("/auth/providers").await.ok();
    for (from, passed) in [("2001:db8::1", 100), ("2001:db8::ffff:2", 0), ("2001:db8:0:1::1", 100)] {
        assert_eq!(poll(&proxied, from).await, passed, "{from}");
    }
    direct.advance(60);
    direct.begin("xai").await;
}

#[tokio::test]
async fn a_user_gets_300_requests_a_minute_over_all_devices_and_can_always_sign_out() {
    let relay = Relay::with(&[("RATE_LIMIT_USER", "")]).await;
    let (phone, laptop) = (relay.sign_in_on(Kind::Grok, "phone").await, relay.sign_in_on(Kind::Grok, "laptop").await);
    let other = relay.sign_in(Kind::Chatgpt).await;
    for path in ["/auth/sessions", "/auth/whoami"] {
        assert_eq!(passing(|| phone.request("GET", path)).await, 300, "each has its own");
    }
    assert_eq!(laptop.hello().await.expect(429)["error"]["code"], "rate_limit_exceeded");
    assert_eq!((other.hello().await.status, phone.send("POST", "/auth/revoke").await.status), (200, 204));
    relay.advance(60);
    laptop.hello().await.ok();
}

#[tokio::test]
async fn keys_and_projects_have_limits_that_bad_or_refused_requests_do_not_use_up() {
    let relay = Relay::start().await;
    let project = relay.project(&["--rate-limit", "10"]).await;
    let (small, any) = (relay.key(&project, &["--rate-limit", "3"]).await, relay.key(&project, &[]).await);
    let user = relay.sign_in_to(&project, Kind::Grok).await;
    for bad in [relay.user(&json!({"jwt": "bad"}), "").with_key(&small), user.clone()] {
        assert_eq!(passing(|| bad.request("GET", "/auth/whoami")).await, 400);
    }
    for (key, passed) in [(&small, 3), (&small, 0), (&any, 7)] {
        assert_eq!(passing(|| user.with_key(key).request("GET", "/auth/whoami")).await, passed);
    }
    assert_contains(user.with_key(&any).hello().await.expect(429), "this project may make 10");
}

#[tokio::test]
async fn sign_ins_under_way_are_capped() {
    let relay = Relay::start().await;
    let until = relay.providers.clock.now() + 600_000;
    relay.sql(&format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000)
         INSERT INTO sign_ins SELECT CAST(i AS TEXT), '', '', 0, {until} FROM n"
    ));
    assert_contains(relay.post("/auth/start", &json!({})).await.expect(503), "Too many sign-ins");
    assert!(relay.of(Kind::Chatgpt).state().seen.is_empty());
}
