use crate::support::*;

#[tokio::test]
async fn a_deleted_project_is_gone_until_an_owner_restores_it_with_its_keys_and_sessions() {
    let relay = Relay::start().await;
    let id = relay.project(&["--origin", "https://kept.example,https://taken.example"]).await;
    let (path, restore) = (format!("/api/projects/{id}"), format!("/api/deleted-projects/{id}/restore"));
    let key = relay.key(&id, &["--scope", "relay,usage:read"]).await;
    let user = relay.sign_in_to(&id, Kind::Grok).await.with_key(&key);
    let (owner, admin, neighbour) =
        (relay.member(&id, "owner").await, relay.member(&id, "admin").await, relay.member("default", "admin").await);
    user.hello().await.ok();
    owner.delete(&format!("{path}?confirm=An%20app")).await.ok();

    user.hello().await.expect(401);
    owner.get(&path).await.expect(404);
    relay.bearer(key["key"].as_str().unwrap()).get(&format!("{path}/usage")).await.expect(401);
    relay.post("/auth/start", &json!({"project": id})).await.expect(400);
    let preflight = Answer::of(relay.request("GET", "/auth/providers").header("origin", "https://kept.example")).await;
    assert!(!preflight.headers.contains_key("access-control-allow-origin"));
    assert!(owner.list("/api/projects").await.is_empty() && relay.json(&["key", "list"]).await == json!([]));
    neighbour.send("PATCH", "/api/projects/default", json!({"origins": ["https://taken.example"]})).await.ok();

    assert!(owner.list("/api/deleted-projects").await[0]["id"] == id);
    let stranger = relay.operator("stranger@example.com", &[]).await;
    for other in [&admin, &stranger] {
        assert!(other.list("/api/deleted-projects").await.is_empty());
        other.send("POST", &restore, json!({})).await.expect(404);
    }
    owner.send("POST", &restore, json!({})).await.ok();
    user.hello().await.ok();
    assert_eq!(admin.get(&path).await.ok()["origins"], json!(["https://kept.example"]));
}

#[tokio::test]
async fn it_is_purged_after_seven_days_or_on_request() {
    let relay = Relay::start().await;
    let mut ids = Vec::new();
    for purge in [&["--purge"][..], &[], &[]] {
        let id = relay.project(&[]).await;
        relay.sign_in_to(&id, Kind::Grok).await;
        relay.key(&id, &[]).await;
        relay.json(&[&["project", "delete", &id, "--yes"], purge].concat()).await;
        ids.push(id);
    }
    assert_contains(relay.run(&["project", "restore", &ids[0]]).await.failure(), "not found");
    relay.json(&["project", "delete", &ids[1], "--yes", "--purge"]).await;
    assert_eq!(relay.json(&["project", "list", "--deleted"]).await[0]["id"], ids[2]);

    relay.advance(7 * 86_400 - 600);
    let relay = relay.restart(&[]).await;
    assert_eq!(["projects", "auth_records", "api_keys"].map(|table| relay.rows(table)), [2, 1, 1]);
    relay.advance(600);
    let relay = relay.restart(&[]).await;
    assert_eq!(["projects", "auth_records", "api_keys"].map(|table| relay.rows(table)), [1, 0, 0]);
    assert_eq!(relay.events(&["--action", "project.purge"]).await.len(), 3);
}
