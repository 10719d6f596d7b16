use crate::support::*;

const NEW_YEAR: i64 = 1_798_761_600_000;

fn path(kind: Kind) -> &'static str {
    ["/wham/usage", "/billing", "/copilot_internal/user"][kind as usize]
}

async fn quota(user: &User) -> Answer {
    user.send("GET", "/auth/quota").await
}

#[tokio::test]
async fn every_provider_tells_what_is_left_and_is_asked_once_a_minute() {
    let relay = Relay::start().await;
    let told = [
        json!({"plan": "plus", "limits": [{"name": "5-hour", "usedPercent": 12.0, "resetsAt": 1_797_800_000_000_i64, "windowSeconds": 18_000}]}),
        json!({"limits": [{"name": "credits", "usedPercent": 37.5, "resetsAt": 1_798_416_000_000_i64, "windowSeconds": 604_800}]}),
        json!({"plan": "individual", "limits": [{"name": "premium_interactions", "usedPercent": 20.0, "resetsAt": NEW_YEAR}]}),
    ];
    for (kind, told) in Kind::ALL.into_iter().zip(told) {
        let user = relay.sign_in(kind).await;
        for (wait, asked) in [(0, 1), (50, 1), (10, 2), (3600, 3)] {
            relay.advance(wait);
            assert_eq!(quota(&user).await.ok(), told);
            assert_eq!(relay.of(kind).requests(path(kind)).len(), asked);
        }
    }
    assert_eq!(quota(&relay.sign_in(Kind::Platform).await).await.ok(), json!({"limits": []}));
}

#[tokio::test]
async fn older_fuller_and_emptier_shapes_are_read() {
    let relay = Relay::start().await;
    let week = json!({"used_percent": 140, "limit_window_seconds": 604_800});
    let further = json!([{"limit_name": "Spark", "rate_limit": {"secondary_window": week}}, {"rate_limit": null}, 7]);
    let spending = json!({"individual_limit": {"used_percent": 5.5}});
    let chatgpt =
        json!({"rate_limit": {"primary_window": week}, "additional_rate_limits": further, "spend_control": spending});
    let free_seat = json!({"limited_user_quotas": {"chat": 10}, "monthly_quotas": {"chat": 50, "completions": 0}});
    let overage =
        json!({"quota_snapshots": {"a": {"percent_remaining": -4}, "b": {"entitlement": 300, "remaining": 200}}});
    let older =
        json!({"monthlyLimit": {"val": 2000}, "used": {"val": 500}, "onDemandCap": {"val": 100}, "onDemandUsed": {}});
    for (kind, body, limits) in [
        (Kind::Chatgpt, chatgpt, &[("weekly", 100.0), ("Spark weekly", 100.0), ("spending", 5.5)][..]),
        (Kind::Chatgpt, json!({"plan_type": "free", "rate_limit": null}), &[]),
        (Kind::Copilot, free_seat, &[("chat", 80.0)]),
        (Kind::Copilot, overage, &[("a", 100.0), ("b", 33.33)]),
        (Kind::Copilot, json!({"quota_snapshots": []}), &[]),
        (Kind::Grok, json!({"config": older}), &[("credits", 25.0), ("on-demand", 0.0)]),
        (Kind::Grok, json!({"config": {"currentPeriod": {}}}), &[("credits", 0.0)]),
        (Kind::Grok, json!({}), &[]),
    ] {
        let user = relay.sign_in(kind).await;
        relay.of(kind).script(path(kind), Reply::json(200, body));
        let told = quota(&user).await.ok()["limits"].take();
        let told = told.as_array().unwrap().iter();
        let told = told.map(|limit| (limit["name"].as_str().unwrap(), limit["usedPercent"].as_f64().unwrap()));
        assert_eq!(Vec::from_iter(told), limits);
    }
}

#[tokio::test]
async fn no_fault_there_ends_a_session_or_spends_a_refresh_token() {
    let relay = Relay::start().await;
    for kind in Kind::ALL {
        let bad_credentials = || json!({"code": "unauthenticated:bad-credentials", "message": "Bad credentials"});
        let faults = [
            Reply::json(401, bad_credentials()),
            Reply::json(403, bad_credentials()),
            Reply::html(200),
            Reply::hang_up(),
        ];
        for fault in faults {
            let user = relay.sign_in(kind).await;
            relay.of(kind).script(path(kind), fault);
            for _ in 0..2 {
                assert_contains(&quota(&user).await.expect(502)["error"], "The session is intact");
            }
            user.hello().await.ok();
            relay.advance(60);
            let told = quota(&user).await.ok();
            relay.advance(60);
            relay.of(kind).script(path(kind), Reply::html(503));
            assert_eq!(quota(&user).await.ok(), told, "the last answer serves for a while");
        }
        assert_eq!(relay.of(kind).refreshes(), 0);
    }
}

#[tokio::test]
async fn a_browser_needs_no_api_key_for_it() {
    let relay = Relay::start().await;
    let user = relay.sign_in_to(&relay.project(&[]).await, Kind::Grok).await;
    assert_eq!((user.hello().await.status, quota(&user).await.status), (401, 200));
}
