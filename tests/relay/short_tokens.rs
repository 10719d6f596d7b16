use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::support::*;

#[tokio::test]
async fn it_calls_models_for_ten_minutes_and_can_do_nothing_to_the_session() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let events = relay.rows("audit_events");
    let short = user.short(json!({})).await;
    assert_eq!(short.hello().await.said(), "You said: hello");
    assert_eq!(short.whoami().await.ok(), user.whoami().await.ok());
    short.send("GET", "/auth/quota").await.ok();
    Answer::of(relay.request("GET", "/v1/models").header("x-api-key", &short.jwt)).await.ok();
    let is_for_the_jwt = |path: &str| path.starts_with("/auth/") && !["/auth/whoami", "/auth/quota"].contains(&path);
    for (method, path) in AUTHENTICATED.iter().filter(|(_, path)| is_for_the_jwt(path)) {
        assert_eq!(short.send(method, path).await.expect(401), json!({"error": "unauthorized"}));
    }
    relay.bearer(&short.jwt).get("/api/auth/me").await.expect(401);
    assert_eq!((relay.rows("audit_events"), relay.rows("auth_records"), relay.rows("used_proofs")), (events, 1, 0));

    relay.advance(570);
    short.whoami().await.ok();
    relay.advance(30);
    short.whoami().await.expect(401);
    user.whoami().await.ok();
}

#[tokio::test]
async fn it_ends_with_its_session_and_is_held_to_the_project() {
    let relay = Relay::with(&[("JWT_LIFETIME_SECONDS", "1000")]).await;
    let project = relay.project(&[]).await;
    let user = relay.sign_in_to(&project, Kind::Grok).await;
    let made = user.ask_for_token(json!({"expiresInSeconds": 3600})).await.ok();
    assert_eq!(made["expiresAt"], claims(&user.jwt)["exp"].as_i64().unwrap() * 1000);
    let short = user.short(json!({})).await;
    short.hello().await.expect(401);
    let short = short.with_key(&relay.key(&project, &[]).await);
    short.hello().await.ok();
    user.send("POST", "/auth/revoke").await;
    short.hello().await.expect(401);
}

#[tokio::test]
async fn it_may_name_its_models_within_the_projects() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    relay.json(&["project", "update", "default", "--model", "claude-s*,gpt-5.5"]).await;
    let short = user.short(json!({"models": ["CLAUDE-s*", "claude-opus-5.5"]})).await;
    assert_eq!(short.models().await, ["claude-sonnet"]);
    short.using("default").hello().await.ok();
    assert_eq!(relay.last_sent(Kind::Copilot)["model"], "claude-sonnet");
    for model in ["gpt-5.5", "claude-opus-5.5", "auto"] {
        short.using(model).hello().await.expect(403);
        short.using(model).respond(json!({})).await.expect(403);
        short.using(model).message(json!({})).await.expect(403);
    }
    assert!(user.short(json!({"models": []})).await.models().await.is_empty());

    let many = Vec::from_iter((0..50).map(|number| format!("{number:0200}")));
    for bad in [
        json!({"expiresInSeconds": 0}),
        json!({"expiresInSeconds": 3601}),
        json!({"expiresInSeconds": "60"}),
        json!({"expiresIn": 60}),
        json!({"models": "gpt-5.5"}),
        json!({"models": [""]}),
        json!({"models": many}),
    ] {
        user.ask_for_token(bad).await.expect(400);
    }
}

#[tokio::test]
async fn it_hides_the_key_and_no_byte_of_it_can_be_changed() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    let short = user.short(json!({})).await;
    let bytes = URL_SAFE_NO_PAD.decode(short.jwt.strip_prefix("authai_st_").unwrap()).unwrap();
    let key = claims(&user.jwt)["k"].as_str().unwrap().to_owned();
    for form in [key.clone().into_bytes(), URL_SAFE_NO_PAD.decode(&key).unwrap()] {
        assert!(!bytes.windows(8).any(|part| *part == form[..8]));
    }
    for at in (0..bytes.len()).step_by(7) {
        let mut changed = bytes.clone();
        changed[at] ^= 1;
        for bad in [&changed[..], &bytes[..at]] {
            relay.bearer(&format!("authai_st_{}", URL_SAFE_NO_PAD.encode(bad))).get("/auth/whoami").await.expect(401);
        }
    }
}

#[tokio::test]
async fn it_outlasts_the_same_rotations_as_its_jwt() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Grok).await;
    let before = user.short(json!({})).await;
    let relay = relay.restart(&[("JWT_SECRET", OTHER_SECRET), ("JWT_SECRET_PREVIOUS", JWT_SECRET)]).await;
    let after = user.at(&relay).short(json!({})).await;
    let status = relay.run(&["secrets", "status"]).await.ok();
    for short in [&before, &after] {
        short.at(&relay).hello().await.ok();
    }
    assert_eq!(relay.run(&["secrets", "status"]).await.ok(), status);
    let relay = relay.restart(&[("JWT_SECRET_PREVIOUS", "")]).await;
    for short in [&before, &after] {
        short.at(&relay).whoami().await.expect(401);
    }
}

#[tokio::test]
async fn a_stream_that_has_begun_runs_to_its_end() {
    let relay = Relay::start().await;
    let short = relay.sign_in(Kind::Chatgpt).await.short(json!({"expiresInSeconds": 30})).await;
    let gate = relay.of(Kind::Chatgpt).hold("/responses");
    let meanwhile = async {
        eventually("the call is under way", async || !relay.of(Kind::Chatgpt).model_calls().is_empty()).await;
        relay.advance(31);
        short.whoami().await.expect(401);
        drop(gate);
    };
    let (answer, ()) = tokio::join!(short.chat(json!({"stream": true})), meanwhile);
    assert_eq!(chat_text(&answer.events()), "You said: hello");
}
