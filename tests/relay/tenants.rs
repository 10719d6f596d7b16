//! What one project's people can and cannot do to another project, and to the relay's owner.

use crate::support::*;

#[tokio::test]
async fn a_right_that_ends_while_the_body_is_on_its_way_is_of_no_use() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let path = format!("/api/projects/{project}");
    let (viewer, boss) =
        (relay.member(&project, "viewer").await, relay.operator("boss@example.com", &["--superadmin"]).await);
    let key = relay.key(&project, &[]).await;
    let flags = ["--project", &project, "--role", "owner"];
    relay.operator("stays@example.com", &flags).await;
    let writes = [
        ("POST", "/members".to_owned(), json!({"email": "back@example.com", "role": "owner"})),
        ("PATCH", format!("/members/{}", viewer.id().await), json!({"role": "owner"})),
        ("POST", "/api-keys".into(), json!({"name": "Mine"})),
        ("POST", format!("/api-keys/{}/rotate", key["id"].as_str().unwrap()), json!({})),
        ("PATCH", String::new(), json!({"name": "Mine"})),
    ];
    for (method, rest, body) in writes.clone() {
        let owner = relay.operator("leaves@example.com", &flags).await;
        let own = format!("{path}/members/{}", owner.id().await);
        assert_eq!(owner.send_slowly(method, &format!("{path}{rest}"), body, boss.delete(&own)).await, 403, "{rest}");
    }

    let (method, rest, body) = writes[0].clone();
    let owner = relay.operator("demoted@example.com", &flags).await;
    let own = format!("{path}/members/{}", owner.id().await);
    let demotion = boss.send("PATCH", &own, json!({"role": "admin"}));
    assert_eq!(owner.send_slowly(method, &format!("{path}{rest}"), body, demotion).await, 403);

    let logout = boss.send("POST", "/api/auth/logout", json!({}));
    assert_eq!(boss.send_slowly("POST", "/api/projects", json!({"name": "Late"}), logout).await, 401);
    assert_eq!(["invitations", "api_keys", "projects"].map(|table| relay.rows(table)), [0, 1, 2]);
}

#[tokio::test]
async fn an_outsiders_denials_are_folded_and_never_in_the_log_of_the_project_that_they_asked_for() {
    let relay = Relay::start().await;
    let (own, other) = (relay.project(&[]).await, relay.project(&[]).await);
    let key = relay.key(&own, &["--scope", "usage:read"]).await;
    let (script, owner) = (relay.bearer(key["key"].as_str().unwrap()), relay.member(&own, "owner").await);
    let usage = format!("/api/projects/{other}/usage");
    for _ in 0..300 {
        script.get(&usage).await.expect(403);
    }
    owner.get(&usage).await.expect(403);
    let denials = async |project: &str| relay.events(&["--project", project, "--action", "access"]).await;
    assert_eq!(denials(&own).await.len(), 1);

    relay.advance(600);
    eventually("the repeats are written", async || denials(&own).await.len() == 2).await;
    let last = &denials(&own).await[1];
    assert_eq!((&last["actorId"], &last["details"]["in"]), (&key["id"], &json!(other)));
    assert_eq!(last["details"]["repeats"], 299);
    assert_eq!(denials(&other).await, [] as [Value; 0]);
    assert_eq!(relay.events(&["--actor", &owner.id().await, "--action", "access"]).await[0]["projectId"], Value::Null);
    relay.run(&["audit", "verify"]).await.ok();
}

#[tokio::test]
async fn a_key_that_is_refused_for_its_expiry_scope_or_network_is_audited_once_for_each() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let user = relay.sign_in_to(&project, Kind::Grok).await;
    let mut keys = Vec::new();
    for flags in [["--expires", "1m"], ["--scope", "usage:read"], ["--cidr", "192.0.2.0/24"]] {
        keys.push(relay.key(&project, &flags).await);
    }
    relay.advance(61);
    for key in keys.iter().cycle().take(30) {
        user.with_key(key).whoami().await.expect(401);
    }
    relay.bearer(keys[0]["key"].as_str().unwrap()).get(&format!("/api/projects/{project}/usage")).await.expect(401);
    let events = relay.events(&["--project", &project, "--action", "key.refuse"]).await;
    assert_eq!(Vec::from_iter(events.iter().map(|it| &it["target"])), Vec::from_iter(keys.iter().map(|it| &it["id"])));
    for (event, why) in events.iter().zip(["expired", "scope", "address"]) {
        assert_contains(&event["details"]["why"], why);
    }
    assert_eq!(occurrences(&relay.restart(&[]).await.events(&["--action", "key.refuse"]).await), 31);
}

#[tokio::test]
async fn an_event_names_the_session_that_its_actor_used() {
    let relay = Relay::start().await;
    let admin = relay.member("default", "admin").await;
    admin.send("PATCH", "/api/projects/default", json!({"name": "New"})).await.ok();
    let event = &relay.events(&["--action", "project.update"]).await[0];
    assert_eq!(event["details"]["actorSessionId"], admin.list("/api/auth/sessions").await[0]["id"]);

    let user = relay.sign_in(Kind::Grok).await;
    user.send("POST", "/auth/revoke").await;
    let event = &relay.events(&["--action", "session.revoke"]).await[0];
    assert_eq!(event["details"]["actorSessionId"], event["target"]);
}

async fn project_of_sign_in_from(relay: &Relay, origin: &str) -> Value {
    let request = relay.request("POST", "/auth/key").header("origin", origin);
    let finished =
        Answer::of(request.json(&json!({"provider": Kind::Platform.id(), "apiKey": "sk-good-1"}))).await.ok();
    let jwt = finished["jwt"].as_str().unwrap();
    Some(claims(jwt)["app"].clone()).filter(|id| !id.is_null()).unwrap_or("default".into())
}

#[tokio::test]
async fn a_tenant_cannot_take_another_apps_origin() {
    let [configured, listed, later] = ["https://configured.example", "https://listed.example", "https://later.example"];
    let relay = Relay::with(&[("CORS_ORIGINS", configured), ("PUBLIC_URL", "https://relay.example")]).await;
    let (other, project) = (relay.project(&["--origin", listed]).await, relay.project(&[]).await);
    let (admin, path) = (relay.member(&project, "admin").await, format!("/api/projects/{project}"));
    for taken in [configured, listed, "HTTPS://Listed.example:443/", "https://relay.example"] {
        assert_contains(admin.send("PATCH", &path, json!({"origins": [taken]})).await.expect(409), "superadmin");
    }
    let boss = relay.operator("boss@example.com", &["--superadmin"]).await;
    boss.send("PATCH", &path, json!({"origins": [listed, configured]})).await.ok();
    admin.send("PATCH", &path, json!({"origins": [listed, configured, later]})).await.ok();
    assert_eq!(project_of_sign_in_from(&relay, later).await, project);

    let relay = relay.restart(&[("CORS_ORIGINS", &format!("{configured},{later}"))]).await;
    for (origin, holder) in [(later, "default"), (listed, &other), (configured, &project)] {
        assert_eq!(project_of_sign_in_from(&relay, origin).await, holder, "{origin}");
    }
}

#[tokio::test]
async fn a_tenant_can_only_tighten_what_the_relays_owner_has_set() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let (owner, boss) =
        (relay.member(&project, "owner").await, relay.operator("boss@example.com", &["--superadmin"]).await);
    let path = format!("/api/projects/{project}");
    for (name, set, tighter, looser) in [
        ("suspended", json!(true), json!(true), vec![json!(false)]),
        ("requireApiKey", json!(true), json!(true), vec![json!(false)]),
        ("rateLimit", json!(100), json!(99), vec![json!(101), json!(0)]),
        ("providers", json!(["xai", "github"]), json!(["xai"]), vec![json!(null), json!(["xai", "openai"])]),
        ("models", json!(["grok-*"]), json!(["Grok-4*", "grok-3"]), vec![json!(null), json!(["*"]), json!(["gro*"])]),
    ] {
        let edit = async |by: &Operator, value: &Value| by.send("PATCH", &path, json!({name: value})).await;
        // What a tenant has set, a tenant can undo.
        edit(&owner, &set).await.ok();
        edit(&owner, &looser[0]).await.ok();
        edit(&owner, &set).await.ok();
        edit(&boss, &set).await.ok();
        edit(&owner, &tighter).await.ok();
        for value in &looser {
            assert_contains(edit(&owner, value).await.expect(403), "the relay's owner has");
        }
        edit(&owner, &set).await.ok();
        edit(&boss, &looser[0]).await.ok();
        edit(&owner, &set).await.ok();
        edit(&owner, &looser[0]).await.ok();
    }
    relay.json(&["project", "update", &project, "--rate-limit", "5"]).await;
    owner.send("PATCH", &path, json!({"rateLimit": 6})).await.expect(403);
    assert_eq!(owner.get(&path).await.ok()["ceiling"]["rateLimit"], 5);
}
