use crate::support::*;

const A: &str = "https://a.example";
const B: &str = "https://b.example";

async fn start_from(relay: &Api, origin: &str, project: Option<&str>) -> Answer {
    Answer::of(
        relay
            .request("POST", "/auth/start")
            .header("origin", origin)
            .json(&json!({"provider": "xai", "project": project})),
    )
    .await
}

#[tokio::test]
async fn a_sign_in_belongs_to_the_project_it_names_else_to_its_origins_else_to_the_default() {
    let relay = Relay::with(&[("CORS_ORIGINS", "https://plain.example")]).await;
    let a = relay.project(&["--origin", "https://A.example/"]).await;
    let b = relay.project(&["--origin", B, "--origin", A]).await;
    for (origin, named, project) in [
        (A, None, Some(&a)),
        (B, None, Some(&b)),
        (A, Some(&b), Some(&b)),
        ("https://plain.example", None, None),
        (&relay.url, None, None),
    ] {
        let answer = start_from(&relay, origin, named.map(String::as_str)).await;
        assert_eq!(answer.header("access-control-allow-origin"), origin);
        relay.of(Kind::Grok).decide(answer.ok()["userCode"].as_str().unwrap(), Some(Account::number(1)));
        relay.advance(5);
        assert_eq!(
            claims(&relay.user(&relay.poll(&answer.ok()).await.ok(), "").jwt).get("app"),
            project.map(|id| json!(id)).as_ref()
        );
    }
    for (origin, named) in [
        (B, Some(a.as_str())),
        (A, Some("default")),
        ("https://unlisted.example", None),
        ("http://localhost:1", Some(&a)),
        ("null", None),
    ] {
        assert_contains(start_from(&relay, origin, named).await.expect(403), "origin is not listed");
    }
    assert_contains(start_from(&relay, A, Some("no\0such")).await.expect(400), "unknown project");

    let started = start_from(&relay, A, None).await.ok();
    relay.of(Kind::Grok).decide(started["userCode"].as_str().unwrap(), Some(Account::number(1)));
    relay.advance(5);
    let poll = relay.request("GET", &format!("/auth/poll/{}", started["sessionId"].as_str().unwrap()));
    Answer::of(poll.header("origin", B)).await.expect(403);

    let user = relay.user(&relay.poll(&started).await.ok(), "");
    for (origin, readable) in [(A, A), (B, ""), ("https://plain.example", "")] {
        let answer = Answer::of(user.request("GET", "/auth/sessions").header("origin", origin)).await;
        assert_eq!(answer.header("access-control-allow-origin"), readable);
    }
}

#[tokio::test]
async fn no_route_takes_another_projects_jwt_key_or_ids() {
    let relay = Relay::start().await;
    let (a, b) = (relay.project(&[]).await, relay.project(&[]).await);
    let (key_a, key_b) = (relay.key(&a, &[]).await, relay.key(&b, &[]).await);
    let (in_a, in_b) = (
        relay.sign_in_to(&a, Kind::Grok).await.with_key(&key_a),
        relay.sign_in_to(&b, Kind::Grok).await.with_key(&key_b),
    );
    let plain = relay.sign_in(Kind::Grok).await;
    let ids = [in_a.id().await, in_b.id().await, plain.id().await];
    assert!(ids[0] != ids[1] && ids[0] != ids[2] && ids[1] != ids[2], "one person has unrelated ids");

    let moved = |app: Value| {
        let mut claims = claims(&in_a.jwt);
        claims["app"] = app;
        relay.user(&json!({"jwt": sign(&claims, jsonwebtoken::Algorithm::HS256, JWT_SECRET)}), "")
    };
    let mixed = [
        in_a.with_key(&key_b),
        plain.with_key(&key_a),
        moved(json!(b)).with_key(&key_b),
        moved(json!(b)).with_key(&key_a),
        moved(Value::Null),
    ];
    for (method, path) in AUTHENTICATED {
        for user in &mixed {
            assert_eq!(user.send(method, path).await.expect(401), json!({"error": "unauthorized"}), "{method} {path}");
        }
    }
    let theirs = format!("/auth/sessions/{}", claims(&in_b.jwt)["rid"].as_str().unwrap());
    assert_eq!(
        (in_a.send("DELETE", &theirs).await.status, in_a.send("DELETE", "/auth/sessions").await.status),
        (404, 204)
    );
    relay.run(&["sessions", "revoke", "--project", &a, "--user", ids[1].as_str().unwrap()]).await.failure();
    assert_eq!(relay.json(&["sessions", "revoke", "--project", &a, "--all"]).await["revoked"], 1);
    assert_eq!((in_b.devices().await.len(), plain.hello().await.status, in_a.hello().await.status), (1, 200, 401));
}

#[tokio::test]
async fn each_project_has_its_own_identity_secret_and_it_rotates() {
    use hmac::{KeyInit, Mac};
    let before = Relay::start().await;
    let project = before.project(&["--require-api-key", "false"]).await;
    let (user, mut secret) = (before.sign_in_to(&project, Kind::Grok).await, [0; 32]);
    let derived = hkdf::Hkdf::<sha2::Sha256>::new(None, &hex::decode(IDENTITY_SECRET).unwrap());
    derived.expand(format!("project identity\0{project}").as_bytes(), &mut secret).unwrap();
    let hash =
        hmac::Hmac::<sha2::Sha256>::new_from_slice(&secret).unwrap().chain_update("xai\x00987654321001").finalize();
    let id = base64::Engine::encode(&base64::prelude::BASE64_URL_SAFE_NO_PAD, hash.into_bytes());
    assert_eq!(user.id().await, id);
    let after = before.twin(&[("IDENTITY_SECRET", OTHER_SECRET), ("IDENTITY_SECRET_PREVIOUS", IDENTITY_SECRET)]).await;
    assert_eq!(user.at(&after).whoami().await.ok()["user"]["previousIds"], json!([id]));
}

#[tokio::test]
async fn a_project_limits_its_providers_and_models_from_the_next_request() {
    let relay = Relay::start().await;
    let project = relay.project(&["--require-api-key", "false", "--provider", "github", "--model", "gpt-*"]).await;
    assert_eq!(
        relay.get(&format!("/auth/providers?project={project}")).await.ok()["providers"].as_array().unwrap().len(),
        1
    );
    relay.post("/auth/start", &json!({"provider": "xai", "project": project})).await.expect(403);
    relay
        .post("/auth/key", &json!({"provider": "openai-api", "apiKey": "sk-good", "project": project}))
        .await
        .expect(403);

    let user = relay.sign_in_to(&project, Kind::Copilot).await;
    assert_eq!(user.models().await, ["gpt-5.5"]);
    user.send("GET", "/v1/models/claude-sonnet").await.expect(404);
    for answer in [user.hello().await, user.respond(json!({})).await] {
        assert_eq!(answer.expect(403)["error"]["code"], "model_not_allowed");
    }
    assert_eq!((user.using("gpt-4.1").hello().await.status, relay.of(Kind::Copilot).model_calls().len()), (200, 1));
    for (change, status) in [(["--model", "all"], 200), (["--provider", "xai"], 403)] {
        relay.json(&[&["project", "update", &project], &change[..]].concat()).await;
        assert_eq!(user.hello().await.status, status);
    }
}

#[tokio::test]
async fn a_suspended_project_refuses_calls_and_sign_ins_but_keeps_its_sessions() {
    let relay = Relay::start().await;
    let (user, leaving, started) =
        (relay.sign_in(Kind::Grok).await, relay.sign_in(Kind::Chatgpt).await, relay.begin("xai").await);
    relay.json(&["project", "update", "default", "--suspended"]).await;
    relay.advance(5);
    for answer in [user.hello().await, user.whoami().await, relay.post("/auth/start", &json!({})).await] {
        assert_contains(answer.expect(403), "suspended");
    }
    assert_eq!(relay.poll(&started).await.ok()["status"], "error");
    assert_eq!(leaving.send("POST", "/auth/revoke").await.status, 204);
    relay.json(&["project", "update", "default", "--suspended", "false"]).await;
    user.hello().await.ok();
}

#[tokio::test]
async fn deleting_a_project_says_what_it_would_end_and_then_ends_it() {
    let relay = Relay::start().await;
    let project = relay.project(&["--origin", A]).await;
    let user = relay.sign_in_to(&project, Kind::Grok).await.with_key(&relay.key(&project, &[]).await);
    assert_contains(
        relay.run(&["project", "list"]).await.ok(),
        "active  required  1000/min  all        all     https://a.example",
    );
    assert_contains(relay.run(&["project", "delete", &project]).await.failure(), "This ends 1 session and 1 API key.");
    user.hello().await.ok();
    relay.run(&["project", "delete", &project, "--yes", "--purge"]).await.ok();
    assert_eq!((user.hello().await.status, start_from(&relay, A, None).await.status), (401, 403));
    let relay = relay.restart(&[]).await;
    for table in ["auth_records", "api_keys", "usage_days", "project_origins"] {
        assert_eq!(relay.rows(table), 0, "{table}");
    }
    assert_contains(relay.run(&["project", "delete", "default", "--yes"]).await.failure(), "suspend it instead");
}

#[tokio::test]
async fn bad_input_on_the_command_line_is_named_and_changes_nothing() {
    let relay = Relay::start().await;
    let key = ["key", "create", "--project", "default", "--name", "k"];
    for (command, cause) in [
        (vec!["project", "create", " "], "`name` must be"),
        (vec!["project", "create", "a\u{1B}[2Jb"], "`name` must be"),
        (vec!["project", "create", "a", "--origin", "*"], "`origins` has \"*\""),
        (vec!["project", "create", "a", "--provider", "copilot"], "this relay has openai, xai, github"),
        (vec!["project", "update", "nope", "--name", "a"], "project not found"),
        (vec!["key", "create", "--project", "nope", "--name", "k"], "project not found"),
        ([&key[..], &["--expires", "2020-01-01"]].concat(), "must be in the future"),
        ([&key[..], &["--expires", "01/02/2030"]].concat(), "such as 2027-01-31"),
        ([&key[..], &["--scope", "admin"]].concat(), "the scopes are"),
        ([&key[..], &["--cidr", "10.0.0.0/33"]].concat(), "`cidrs` has \"10.0.0.0/33\""),
        (vec!["key", "revoke", "nope"], "no key has that id"),
    ] {
        assert_contains(relay.run(&command).await.failure(), cause);
    }
    assert_eq!((relay.rows("projects"), relay.rows("api_keys"), relay.rows("audit_events")), (1, 0, 0));
}

#[tokio::test]
async fn authais_publishable_key_names_the_project() {
    let relay = Relay::start().await;
    let project = relay.project(&["--require-api-key=false", "--provider", Kind::Platform.id()]).await;
    let with_key =
        |request: reqwest::RequestBuilder, key: &str| Answer::of(request.header("x-authai-publishable-key", key));
    let sign_in = |named: &str| {
        let body = json!({"provider": Kind::Platform.id(), "apiKey": "sk-good-1", "project": named});
        relay.request("POST", "/auth/key").json(&body)
    };
    for (key, expected) in [(project.as_str(), project.as_str()), ("authai_pk_of_their_cloud", "default")] {
        let user = relay.user(&with_key(sign_in(""), key).await.ok(), "");
        assert_eq!(with_key(user.request("GET", "/auth/whoami"), key).await.ok()["project"], expected);
        with_key(user.request("GET", "/v1/models"), "proj_other").await.expect(401);
    }
    with_key(sign_in(""), "proj_none").await.expect(400);
    with_key(sign_in("default"), &project).await.expect(400);
    let listed = with_key(relay.request("GET", "/auth/providers"), &project).await.ok();
    assert_eq!(listed["providers"].as_array().unwrap().len(), 1);
}
