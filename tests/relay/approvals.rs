use crate::support::*;

const CONFIRM: &str = "?confirm=An%20app";

struct Team {
    relay: Relay,
    id: String,
    path: String,
    one: Operator,
    other: Operator,
}

impl Team {
    async fn new() -> Self {
        let relay = Relay::with(&[("OPERATOR_ACCESS_SECONDS", "604800")]).await;
        let id = relay.project(&["--require-api-key=false"]).await;
        let flags = ["--project", &id, "--role", "owner"];
        let (one, other) =
            (relay.operator("one@example.com", &flags).await, relay.operator("other@example.com", &flags).await);
        relay.json(&["project", "update", &id, "--require-approval"]).await;
        Self { path: format!("/api/projects/{id}"), relay, id, one, other }
    }

    async fn ask(&self, by: &Operator, method: &str, rest: &str, body: Value) -> Value {
        by.send(method, &format!("{}{rest}", self.path), body).await.expect(202)
    }

    async fn approve(&self, by: &Operator, request: &Value) -> Answer {
        by.send("POST", &format!("{}/approvals/{}/approve", self.path, request["id"].as_str().unwrap()), json!({}))
            .await
    }
}

#[tokio::test]
async fn each_risky_action_waits_and_is_done_once_by_a_second_person_with_the_right() {
    let team = Team::new().await;
    let Team { relay, id, path, one, other } = &team;
    let (user, viewer, admin) =
        (relay.sign_in_to(id, Kind::Grok).await, relay.member(id, "viewer").await, relay.member(id, "admin").await);
    let requests = [
        team.ask(one, "DELETE", &format!("/sessions{CONFIRM}"), json!({})).await,
        team.ask(one, "PATCH", &format!("/members/{}", viewer.id().await), json!({"role": "owner"})).await,
        team.ask(one, "POST", "/members", json!({"email": "new@example.com", "role": "owner"})).await,
        team.ask(one, "PATCH", "", json!({"requireApproval": false})).await,
        team.ask(one, "DELETE", CONFIRM, json!({})).await,
    ];
    assert_eq!(requests[0]["affects"], json!({"sessions": 1, "users": 1, "apiKeys": 0}));
    assert_eq!(team.ask(one, "DELETE", CONFIRM, json!({})).await, requests[4]);
    one.send("PATCH", path, json!({"requireApproval": false, "name": "Both"})).await.expect(409);
    user.whoami().await.ok();
    assert_eq!((&viewer.get(path).await.ok()["role"], relay.rows("invitations")), (&json!("viewer"), 0));

    for (number, request) in requests.iter().enumerate() {
        assert_contains(team.approve(one, request).await.expect(403), "second person");
        if [1, 2, 4].contains(&number) {
            team.approve(&admin, request).await.expect(403);
        }
        let (first, second) = tokio::join!(team.approve(other, request), team.approve(other, request));
        assert_eq!([first.status.min(second.status), first.status.max(second.status)], [200, 404], "{number}");
        match number {
            0 => drop(user.whoami().await.expect(401)),
            1 => assert_eq!(viewer.get(path).await.ok()["role"], "owner"),
            2 => assert_contains(first.text + &second.text, "op_invite"),
            3 => assert_eq!(one.get(path).await.ok()["requireApproval"], false),
            _ => drop(one.get(path).await.expect(404)),
        }
    }
    assert_eq!(relay.events(&["--action", "approval.approve"]).await.len(), 5);
}

#[tokio::test]
async fn one_person_cannot_be_both_through_an_account_or_a_key_of_their_own() {
    let team = Team::new().await;
    let Team { relay, path, one, other, .. } = &team;
    let link = one.send("POST", &format!("{path}/members"), json!({"email": "a@example.com", "role": "admin"})).await;
    let puppet = relay.holder_of(&relay.accept(&link.expect(201)["token"], PASSWORD).await.ok());
    let link =
        puppet.send("POST", &format!("{path}/members"), json!({"email": "b@example.com", "role": "member"})).await;
    let its_puppet = relay.holder_of(&relay.accept(&link.expect(201)["token"], PASSWORD).await.ok());
    let key =
        one.send("POST", &format!("{path}/api-keys"), json!({"name": "Mine", "scopes": ["sessions:revoke"]})).await;
    let rotated = relay.json(&["key", "rotate", key.expect(201)["id"].as_str().unwrap()]).await;
    let [key, rotated] = [key.json(), rotated].map(|made| relay.bearer(made["key"].as_str().unwrap()));
    let link = one.send("POST", &format!("{path}/members"), json!({"email": "c@example.com", "role": "admin"})).await;
    let sibling = relay.holder_of(&relay.accept(&link.expect(201)["token"], PASSWORD).await.ok());
    for (maker, approver) in [
        (one, &puppet),
        (one, &its_puppet),
        (&its_puppet, one),
        (&key, one),
        (&key, &puppet),
        (one, &key),
        (&rotated, one),
        (&sibling, &puppet),
    ] {
        let request = team.ask(maker, "DELETE", &format!("/sessions{CONFIRM}"), json!({})).await;
        team.approve(approver, &request).await.expect(403);
        team.approve(other, &request).await.ok();
    }
}

#[tokio::test]
async fn a_request_is_checked_again_and_lapses_after_a_day() {
    let team = Team::new().await;
    let Team { relay, id, path, one, other } = &team;
    let viewer = relay.member(id, "viewer").await;
    let member = format!("/members/{}", viewer.id().await);
    let promotion = team.ask(one, "PATCH", &member, json!({"role": "owner"})).await;
    viewer.delete(&format!("{path}{member}")).await.ok();
    team.approve(other, &promotion).await.expect(404);
    other.delete(&format!("{path}/approvals/{}", promotion["id"].as_str().unwrap())).await.ok();

    let late = team.ask(one, "DELETE", CONFIRM, json!({})).await;
    relay.advance(86_400);
    team.approve(other, &late).await.expect(404);
    assert!(one.list(&format!("{path}/approvals")).await.is_empty());

    let deletion = team.ask(one, "DELETE", CONFIRM, json!({})).await;
    other.send("PATCH", &format!("{path}/members/{}", one.id().await), json!({"role": "admin"})).await.ok();
    assert_contains(team.approve(other, &deletion).await.expect(409), "no longer has the right");
    relay.json(&["operator", "disable", "one@example.com"]).await;
    team.approve(other, &deletion).await.expect(404);
}

#[tokio::test]
async fn the_command_line_overrides_it_and_that_is_audited() {
    let Team { relay, id, .. } = Team::new().await;
    relay.json(&["sessions", "revoke", "--all", "--project", &id]).await;
    relay.json(&["project", "delete", &id, "--yes"]).await;
    let overrides = relay.events(&["--action", "approval.override"]).await;
    assert_eq!(
        Vec::from_iter(overrides.iter().map(|it| &it["details"]["action"]["kind"])),
        ["revokeAllSessions", "deleteProject"]
    );
}
