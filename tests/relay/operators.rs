use crate::support::*;

const EMAIL: &str = "one@example.com";

#[tokio::test]
async fn a_first_run_says_how_to_make_an_operator_until_there_is_one() {
    let folder = Folder::new().await;
    let mut first = folder.serve(&[], &[]).await;
    let link: Value =
        serde_json::from_str(&folder.run(&["operator", "invite", EMAIL, "--json"], &[]).await.ok()).unwrap();
    assert!(link["url"].as_str().unwrap().ends_with(&format!("/console#invite={}", link["token"].as_str().unwrap())));
    first.post("/api/auth/accept", &json!({"token": link["token"], "password": PASSWORD})).await.ok();
    first.stop().await;
    assert_contains(first.out(), "operator invite");
    assert!(!first.log().contains(PASSWORD) && !first.log().contains("op_invite"));

    let mut second = folder.serve(&[], &[]).await;
    second.stop().await;
    assert!(!second.out().contains("operator invite"));
}

#[tokio::test]
async fn an_invitation_works_once_for_15_minutes_and_outlives_a_weak_password() {
    let relay = Relay::start().await;
    let (token, late) = (relay.invite(" One@Example.COM", &[]).await, relay.invite("late@example.com", &[]).await);
    relay.advance(14 * 60);
    assert_contains(relay.accept(&token, "short").await.expect(400), "12");
    let (one, other) = tokio::join!(relay.accept(&token, PASSWORD), relay.accept(&token, PASSWORD));
    assert_eq!([one.status, other.status].iter().filter(|status| **status == 200).count(), 1);
    relay.accept(&token, PASSWORD).await.expect(400);
    let operator = relay.holder_of(&relay.log_in(EMAIL, PASSWORD).await.ok());
    relay.advance(61);
    assert_contains(relay.accept(&late, PASSWORD).await.expect(400), "expired");

    let stored = relay.dump();
    assert_contains(&stored, "$argon2id$");
    for secret in [PASSWORD, late.as_str().unwrap(), &operator.token, operator.refresh.as_str().unwrap()] {
        assert!(!stored.contains(secret.rsplit('.').next().unwrap()));
    }
}

#[tokio::test]
async fn whoever_makes_an_invitation_cannot_take_over_an_account_with_it() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let (admin, owner) = (relay.member(&project, "admin").await, relay.operator(EMAIL, &["--superadmin"]).await);
    let members = format!("/api/projects/{project}/members");
    let token = &admin.send("POST", &members, json!({"email": EMAIL, "role": "viewer"})).await.expect(201)["token"];

    relay.accept(token, "the admin's own choice").await.expect(401);
    admin.send("POST", "/api/auth/join", json!({"token": token})).await.expect(409);
    relay.log_in(EMAIL, "the admin's own choice").await.expect(401);
    owner.send("POST", "/api/auth/join", json!({"token": token})).await.ok();
    assert_eq!(admin.list(&members).await.len(), 2);
}

#[tokio::test]
async fn an_invitation_ends_with_its_makers_right_to_make_it() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let (admin, owner) = (relay.member(&project, "admin").await, relay.member(&project, "owner").await);
    let members = format!("/api/projects/{project}/members");
    let link = admin.send("POST", &members, json!({"email": EMAIL, "role": "member"})).await.expect(201);
    owner.delete(&format!("{members}/{}", admin.id().await)).await.ok();
    relay.accept(&link["token"], PASSWORD).await.expect(400);
}

#[tokio::test]
async fn no_earlier_or_leftover_invitation_gives_more_than_the_last_decision() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let (admin, owner) = (relay.member(&project, "admin").await, relay.member(&project, "owner").await);
    let members = format!("/api/projects/{project}/members");
    let invite = async |by: &Operator, role| by.send("POST", &members, json!({"email": EMAIL, "role": role})).await;
    let mistaken = invite(&owner, "owner").await.expect(201);
    invite(&admin, "viewer").await.expect(403);
    let corrected = invite(&owner, "viewer").await.expect(201);
    relay.accept(&mistaken["token"], PASSWORD).await.expect(400);
    let viewer = relay.holder_of(&relay.accept(&corrected["token"], PASSWORD).await.ok());

    let leftover = relay.invite(EMAIL, &["--project", &project, "--role", "owner"]).await;
    owner.delete(&format!("{members}/{}", viewer.id().await)).await.ok();
    relay.accept(&leftover, PASSWORD).await.expect(400);
}

#[tokio::test]
async fn an_admin_cannot_claim_an_address_that_the_command_line_has_invited() {
    let relay = Relay::start().await;
    let (admin, real) = (relay.member("default", "admin").await, relay.invite(EMAIL, &["--superadmin"]).await);
    let own = admin.send("POST", "/api/projects/default/members", json!({"email": EMAIL, "role": "viewer"})).await;
    relay.accept(&own.expect(201)["token"], "the admin's own choice").await.expect(409);
    relay.accept(&real, PASSWORD).await.ok();
}

#[tokio::test]
async fn an_unknown_address_looks_like_a_wrong_password_and_both_are_limited() {
    let relay = Relay::with(&[("TRUSTED_PROXIES", "127.0.0.1")]).await;
    relay.operator(EMAIL, &[]).await;
    for email in ["nobody@example.com", EMAIL] {
        relay.advance(60);
        let mut answers = Vec::new();
        while answers.len() < 21 && answers.last().is_none_or(|last: &Answer| last.status == 401) {
            answers.push(relay.log_in(email, "not the password").await);
        }
        assert_eq!(answers[0].json(), json!({"error": "unauthorized"}));
        answers.last().unwrap().expect(429);
        assert!(answers.len() > 10);
    }
    let elsewhere = relay.request("POST", "/api/auth/login").header("x-forwarded-for", "192.0.2.1");
    Answer::of(elsewhere.json(&json!({"email": EMAIL, "password": PASSWORD}))).await.ok();
    relay.accept(&relay.json(&["operator", "reset", EMAIL]).await["token"], PASSWORD).await.ok();
    relay.advance(60);
    relay.log_in(EMAIL, PASSWORD).await.ok();
}

#[tokio::test]
async fn tokens_last_30_minutes_and_7_days_and_reuse_of_an_old_one_ends_the_session() {
    let relay = Relay::start().await;
    let first = relay.operator(EMAIL, &[]).await;
    let idle = relay.holder_of(&relay.log_in(EMAIL, PASSWORD).await.ok());
    relay.advance(29 * 60);
    assert!(first.is_logged_in().await);
    relay.advance(61);
    assert!(!first.is_logged_in().await);

    let second = relay.holder_of(&first.refreshed().await.ok());
    let third = relay.holder_of(&second.refreshed().await.ok());
    assert!(!second.is_logged_in().await);
    // A guess that knows only the session's id ends nothing.
    let guess = format!("op_refresh.{}.x.y", third.token.split('.').nth(1).unwrap());
    relay.post("/api/auth/refresh", &json!({"refreshToken": guess})).await.expect(401);
    assert!(third.is_logged_in().await);
    first.refreshed().await.expect(401);
    assert!(!third.is_logged_in().await);
    third.refreshed().await.expect(401);

    relay.advance(7 * 86_400 - 3600);
    let idle = relay.holder_of(&idle.refreshed().await.ok());
    relay.advance(7 * 86_400);
    idle.refreshed().await.expect(401);
}

#[tokio::test]
async fn an_operator_lists_and_ends_their_own_sessions_alone() {
    let relay = Relay::start().await;
    let (first, stranger) = (relay.operator(EMAIL, &[]).await, relay.operator("two@example.com", &[]).await);
    let login = relay.request("POST", "/api/auth/login").json(&json!({"email": EMAIL, "password": PASSWORD}));
    let phone = relay.holder_of(&Answer::of(login.header("user-agent", "a phone")).await.ok());
    let third = relay.holder_of(&relay.log_in(EMAIL, PASSWORD).await.ok());
    relay.advance(120);
    assert!(phone.is_logged_in().await);

    let sessions = first.list("/api/auth/sessions").await;
    let listed = sessions.iter().find(|session| session["device"] == "a phone").unwrap();
    assert!(listed["lastUsedAt"].as_i64() >= listed["createdAt"].as_i64().map(|time| time + 120_000));
    assert_eq!((sessions.len(), sessions.iter().filter(|session| session["current"] == true).count()), (3, 1));
    let path = format!("/api/auth/sessions/{}", listed["id"].as_str().unwrap());
    stranger.delete(&path).await.expect(404);
    first.delete(&path).await.ok();
    assert!(!phone.is_logged_in().await && third.is_logged_in().await);
    first.delete("/api/auth/sessions").await.ok();
    assert!(!third.is_logged_in().await && stranger.is_logged_in().await);
    first.send("POST", "/api/auth/logout", json!({})).await.ok();
    assert!(!first.is_logged_in().await);
    first.refreshed().await.expect(401);
}

#[tokio::test]
async fn an_operators_token_is_no_users_and_a_refresh_token_is_no_access_token() {
    let relay = Relay::start().await;
    let operator = relay.operator(EMAIL, &["--superadmin"]).await;
    for (method, path) in AUTHENTICATED {
        operator.send(method, path, json!({})).await.expect(401);
    }
    assert!(!relay.bearer(operator.refresh.as_str().unwrap()).is_logged_in().await);
    relay.post("/api/auth/refresh", &json!({"refreshToken": operator.token})).await.expect(401);
}

#[tokio::test]
async fn the_consoles_cookie_is_strict_and_writes_with_it_must_come_from_the_console() {
    let relay = Relay::with(&[("CORS_ORIGINS", "https://app.example")]).await;
    relay.operator(EMAIL, &["--superadmin"]).await;
    let login = || {
        let request = relay.request("POST", "/api/auth/login").header("x-console", "1");
        request.json(&json!({"email": EMAIL, "password": PASSWORD}))
    };
    let secure = Answer::of(login().header("x-forwarded-proto", "https")).await;
    assert!(secure.header("set-cookie").starts_with("__Host-") && secure.header("set-cookie").ends_with("; Secure"));
    Answer::of(login().header("origin", "https://app.example")).await.expect(403);

    let answer = Answer::of(login().header("origin", &relay.url)).await;
    assert_eq!(answer.ok(), json!({"success": true}));
    let (cookie, attributes) = answer.header("set-cookie").split_once("; ").unwrap();
    assert_eq!(attributes, "Path=/; Max-Age=43200; HttpOnly; SameSite=Lax");
    let create = || relay.request("POST", "/api/projects").header("cookie", cookie).json(&json!({"name": "New"}));
    Answer::of(create()).await.expect(403);
    Answer::of(create().header("origin", &relay.url)).await.expect(403);
    Answer::of(create().header("x-console", "1").header("origin", "https://app.example")).await.expect(403);
    Answer::of(create().header("x-console", "1").header("origin", &relay.url)).await.expect(201);

    let relay = relay.restart(&[]).await;
    assert_eq!(occurrences(&relay.events(&["--action", "access.deny"]).await), 3);
    let preflight = relay.request("OPTIONS", "/api/projects").header("access-control-request-method", "POST");
    let preflight = Answer::of(preflight.header("origin", "https://app.example")).await;
    assert!(!preflight.headers.contains_key("access-control-allow-origin"));
    let policy = relay.get("/console").await.header("content-security-policy").to_owned();
    assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"));
    assert!(!policy.contains("unsafe"));
}
