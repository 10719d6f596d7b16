use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn each_provider_signs_a_user_in_and_out() {
    let relay = Relay::start().await;
    let listed = relay.get("/auth/providers").await.ok();
    for (kind, name) in Kind::ALL.into_iter().zip(["ChatGPT", "Grok", "GitHub Copilot"]) {
        assert_eq!(listed["providers"][kind as usize], json!({"id": kind.id(), "displayName": name}));
        let user = relay.sign_in(kind).await;
        let claims = claims(&user.jwt);
        assert_eq!((&claims["v"], &claims["prov"]), (&json!(2), &json!(kind.id())));
        assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 14 * 86_400);

        let calls = relay.of(kind).state().seen.len();
        let whoami = user.whoami().await.ok();
        assert_eq!(
            whoami,
            json!({"project": "default", "user": {"id": whoami["user"]["id"], "provider": kind.id()}, "session": {"expires": claims["exp"]}})
        );
        assert_eq!(relay.of(kind).state().seen.len(), calls, "whoami asks no provider");

        assert_eq!(user.send("POST", "/auth/revoke").await.status, 204);
        assert_eq!(user.hello().await.status, 401);
        assert!(relay.of(kind).model_calls().is_empty());
    }
}

#[tokio::test]
async fn user_ids_are_the_documented_hash_of_provider_and_account() {
    use base64::Engine;
    use hmac::{KeyInit, Mac};
    let relay = Relay::start().await;
    let accounts = ["workspace-987654321001:user-987654321001", "987654321001", "987654321001"];
    for (kind, account) in Kind::ALL.into_iter().zip(accounts) {
        let mac = hmac::Hmac::<sha2::Sha256>::new_from_slice(&hex::decode(IDENTITY_SECRET).unwrap()).unwrap();
        let hash = mac.chain_update(format!("{}\0{account}", kind.id())).finalize().into_bytes();
        assert_eq!(relay.sign_in(kind).await.id().await, base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(hash));
    }
}

#[tokio::test]
async fn a_start_tells_the_browser_all_it_needs() {
    let relay = Relay::start().await;
    let started = Answer::of(relay.request("POST", "/auth/start")).await.ok();
    assert_eq!((&started["provider"], &started["userCode"]), (&json!("openai"), &json!("WXYZ-0001")));
    assert_eq!(started["verificationUrl"], format!("{}/codex/device", relay.of(Kind::Chatgpt).url));
    assert_eq!((&started["expiresInMs"], &started["pollIntervalMs"]), (&json!(900_000), &json!(5000)));
    assert_contains(&started["hint"], "security settings");
    assert_eq!(relay.begin("xai").await["verificationUrl"], "https://accounts.x.ai/oauth2/device?user_code=WXYZ-0001");
    assert_eq!(relay.of(Kind::Grok).requests("/device/code")[0].field("referrer"), "authai-relay");
}

#[tokio::test]
async fn a_bad_start_is_a_400_and_a_providers_fault_a_502() {
    let relay = Relay::start().await;
    for body in [r#"{"provider":"nope"}"#, r#"{"provider":7}"#, r#"{"project":"nope"}"#, "{", "[]", "provider=xai"] {
        assert!(
            Answer::of(relay.request("POST", "/auth/start").body(body)).await.expect(400)["error"].is_string(),
            "{body}"
        );
    }
    for fault in
        [Reply::html(403), Reply::bytes(200, "{}"), Reply::hang_up(), Reply::bytes(429, "").header("retry-after", "7")]
    {
        relay.of(Kind::Chatgpt).script("/usercode", fault);
        assert_contains(&relay.post("/auth/start", &json!({})).await.expect(502)["error"], "ChatGPT could not start");
    }
    let relay = relay.restart(&[("GITHUB_CLIENT_ID", "mistyped")]).await;
    assert_contains(relay.post("/auth/start", &json!({"provider": "github"})).await.expect(502), "client id");
    assert_eq!(relay.rows("sign_ins"), 0);
}

#[tokio::test]
async fn the_provider_is_polled_at_its_own_pace_however_fast_the_browser_asks() {
    let relay = Relay::start().await;
    for kind in Kind::ALL {
        let started = relay.begin(kind.id()).await;
        for expected in 0..3 {
            for answer in join_all((0..10).map(|_| relay.poll(&started))).await {
                assert_eq!(answer.ok(), json!({"status": "pending"}));
            }
            assert_eq!(relay.of(kind).requests(kind.poll_path()).len(), expected);
            relay.advance(5);
        }
        assert_eq!(relay.of(kind).state().polls_too_fast, 0);
    }
}

#[tokio::test]
async fn slow_down_lengthens_every_later_wait() {
    let relay = Relay::start().await;
    let cases = [
        (Kind::Grok, 400, json!({"error": "slow_down"}), 10),
        (Kind::Copilot, 200, json!({"error": "slow_down", "interval": 30}), 30),
    ];
    for (kind, status, body, interval) in cases {
        let started = relay.begin(kind.id()).await;
        relay.of(kind).script(kind.poll_path(), Reply::json(status, body));
        for (wait, polls) in [(5, 1), (interval - 4, 1), (5, 2), (interval - 4, 2), (4, 3)] {
            relay.advance(wait);
            assert_eq!(relay.poll(&started).await.ok()["status"], "pending");
            assert_eq!(relay.of(kind).requests(kind.poll_path()).len(), polls, "{kind:?}");
        }
    }
}

#[tokio::test]
async fn concurrent_polls_at_two_relays_give_one_record_and_one_jwt_for_a_minute() {
    let relay = Relay::start().await;
    let twin = relay.twin(&[]).await;
    let started = relay.begin("openai").await;
    relay.of(Kind::Chatgpt).decide("WXYZ-0001", Some(Account::number(1)));
    relay.advance(5);
    let answers = join_all((0..20).map(|n| if n % 2 == 0 { &relay } else { &twin }.poll(&started))).await;

    let finished = twin.poll(&started).await.ok();
    assert_eq!(finished["status"], "complete");
    assert!(answers.iter().all(|answer| answer.ok() == finished || answer.ok()["status"] == "pending"));
    assert_eq!((relay.rows("auth_records"), relay.of(Kind::Chatgpt).requests("/oauth/token").len()), (1, 1));
    relay.advance(60);
    assert_eq!(relay.poll(&started).await.expect(404), json!({"status": "error", "error": "session not found"}));
}

#[tokio::test]
async fn a_transient_fault_at_any_step_leaves_the_sign_in_pending() {
    let rate_limited = || Reply::json(403, json!({"message": "API rate limit exceeded for user."}));
    let faults: [fn() -> Reply; 6] = [
        || Reply::json(503, json!({"error": "temporarily_unavailable"})),
        || Reply::html(429),
        || Reply::html(403),
        || Reply::bytes(200, "rubbish"),
        Reply::hang_up,
        rate_limited,
    ];
    let steps = Kind::ALL.map(|kind| (kind, kind.poll_path()));
    let later_steps = [(Kind::Chatgpt, "/oauth/token"), (Kind::Copilot, "/user"), (Kind::Copilot, "/v2/token")];
    let relay = Relay::start().await;
    for (kind, path) in steps.into_iter().chain(later_steps) {
        for fault in faults {
            let started = relay.begin(kind.id()).await;
            relay.of(kind).decide(started["userCode"].as_str().unwrap(), Some(Account::number(1)));
            relay.of(kind).script(path, fault());
            for status in ["pending", "complete"] {
                relay.advance(5);
                assert_eq!(relay.poll(&started).await.ok()["status"], status, "{kind:?} {path}");
            }
        }
    }
}

#[tokio::test]
async fn a_sign_in_outlives_a_hang_up_and_a_restart() {
    let relay = Relay::start().await;
    let started = relay.begin("xai").await;
    let relay = relay.restart(&[]).await;
    relay.of(Kind::Grok).decide("WXYZ-0001", Some(Account::number(1)));
    relay.advance(5);
    let gate = relay.of(Kind::Grok).hold("/oauth2/token");
    tokio::select! {
        answer = relay.poll(&started) => panic!("answered early: {answer:?}"),
        () = eventually("the code is spent", async || !relay.of(Kind::Grok).state().grants.is_empty()) => {}
    }
    drop(gate);
    assert_eq!(relay.wait(&started).await["status"], "complete");
}

#[tokio::test]
async fn denial_and_expiry_end_a_sign_in_and_say_what_to_do() {
    let relay = Relay::start().await;
    for kind in Kind::ALL {
        let denied = relay.decide(kind, None, json!({})).await;
        assert_eq!(denied["status"], "error");
        assert_contains(&denied["error"], "denied. Start again");

        let started = relay.begin(kind.id()).await;
        relay.advance(900);
        for _ in 0..2 {
            let expired = relay.poll(&started).await.ok();
            assert_eq!(expired["status"], "expired");
            assert_contains(&expired["error"], started["hint"].as_str().map_or("Start again", |hint| &hint[..10]));
        }
    }
    let started = relay.begin("github").await;
    relay.of(Kind::Copilot).script("/access_token", Reply::json(200, json!({"error": "token_expired"})));
    relay.advance(5);
    assert_eq!(relay.poll(&started).await.ok()["status"], "expired");
    assert_eq!(relay.rows("auth_records"), 0);
}

#[tokio::test]
async fn chatgpt_colleagues_are_two_users_and_one_with_no_user_id_is_refused() {
    let relay = Relay::start().await;
    let colleague = |number| Account { group: Some("one-workspace"), plan: "team", ..Account::number(number) };
    let first = relay.sign_in_as(Kind::Chatgpt, colleague(1)).await;
    let second = relay.sign_in_as(Kind::Chatgpt, colleague(2)).await;
    assert_ne!(first.id().await, second.id().await);
    assert_eq!((first.hello().await.status, second.hello().await.status), (200, 200));
    assert_contains(relay.decide(Kind::Chatgpt, Some(colleague(0)), json!({})).await, "which account");
}

#[tokio::test]
async fn an_xai_team_login_is_refused_and_so_merges_nobody() {
    let relay = Relay::start().await;
    let member = Account { group: Some("one-team"), ..Account::number(1) };
    assert_contains(&relay.decide(Kind::Grok, Some(member), json!({})).await["error"], "personal account");
    assert_eq!(relay.rows("auth_records"), 0);
}

#[tokio::test]
async fn a_new_sign_in_replaces_the_old_whose_jwt_cannot_even_revoke() {
    let relay = Relay::start().await;
    let old = relay.sign_in(Kind::Grok).await;
    let id = old.id().await;
    let new = relay.sign_in(Kind::Grok).await;
    assert_eq!(old.send("POST", "/auth/revoke").await.status, 401);
    assert_eq!((new.id().await, relay.rows("auth_records")), (id, 1));
    assert!(["rid", "k"].iter().all(|name| claims(&old.jwt)[name] != claims(&new.jwt)[name]));
}

#[tokio::test]
async fn a_learned_url_outside_the_manifests_domains_and_a_redirect_are_not_followed() {
    let relay = Relay::start().await;
    let (grok, bystander) = (relay.of(Kind::Grok), relay.of(Kind::Copilot));
    // The same socket under another name, which the operator did not configure.
    let elsewhere = bystander.url.replace("127.0.0.1", "localhost");
    let document = json!({"device_authorization_endpoint": elsewhere, "token_endpoint": elsewhere});
    grok.script("/openid-configuration", Reply::json(200, document));
    grok.script("/openid-configuration", Reply::bytes(302, "").header("location", &bystander.url));
    for page in
        ["javascript:alert(1)", "https://x.ai.example/device", "https://notx.ai/device", "http://accounts.x.ai/device"]
    {
        grok.script(
            "/device/code",
            Reply::json(200, json!({"device_code": "d", "user_code": "u", "verification_uri": page})),
        );
    }
    for _ in 0..6 {
        relay.post("/auth/start", &json!({"provider": "xai"})).await.expect(502);
    }
    assert!(bystander.state().seen.is_empty());
    relay.begin("xai").await;
    assert_eq!(grok.requests("/openid-configuration").len(), 3, "a good discovery is cached");
}
