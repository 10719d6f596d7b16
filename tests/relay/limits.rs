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
    for path in ["/auth/sessions", "/auth/whoami", "/v1/models"] {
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
        for path in ["/auth/whoami", "/v1/models"] {
            assert_eq!(passing(|| user.with_key(key).request("GET", path)).await, passed, "{path}");
        }
    }
    assert_contains(user.with_key(&any).hello().await.expect(429), "this project may make 10");
}

#[tokio::test]
async fn polls_at_the_given_pace_never_count_and_the_console_has_its_own_limit() {
    let relay = Relay::with(&[("RATE_LIMIT_IP", "30")]).await;
    let waiting = futures_util::future::join_all((0..30).map(|_| relay.begin("xai"))).await;
    relay.get("/auth/poll/x").await.expect(429);
    relay.get("/api/auth/methods").await.ok();
    let pace = waiting[0]["pollIntervalMs"].as_u64().unwrap();
    for _ in 0..15 {
        relay.providers.clock.advance(std::time::Duration::from_millis(pace));
        for started in &waiting {
            relay.poll(started).await.ok();
        }
    }
    let path = format!("/auth/poll/{}", waiting[0]["sessionId"].as_str().unwrap());
    assert!((30..200).contains(&passing(|| relay.request("GET", &path)).await));
}

#[tokio::test]
async fn a_providers_limit_on_sign_ins_holds_for_all_callers_together() {
    let relay = Relay::with(&[("GITHUB_SIGN_IN_RATE_LIMIT", "2 / Hour"), ("XAI_SIGN_IN_RATE_LIMIT", "1")]).await;
    let start = async |provider| relay.post("/auth/start", &json!({"provider": provider})).await;
    for provider in ["github", "github", "xai"] {
        start(provider).await.ok();
    }
    assert_contains(start("xai").await.expect(429), "seconds");
    relay.advance(600);
    let asked = relay.of(Kind::Copilot).state().seen.len();
    let refused = start("github").await;
    assert_contains(refused.expect(429), "Try again in 50 minutes");
    assert!((2940..=3000).contains(&refused.header("retry-after").parse::<u32>().unwrap()));
    assert_eq!(relay.of(Kind::Copilot).state().seen.len(), asked);
    start("xai").await.ok();
    relay.advance(3000);
    start("github").await.ok();
}
