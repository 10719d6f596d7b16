use crate::support::*;

/// A relay, a project, its path and its owner.
async fn owned() -> (Relay, String, String, Operator) {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let (path, owner) = (format!("/api/projects/{project}"), relay.member(&project, "owner").await);
    (relay, project, path, owner)
}

#[tokio::test]
async fn a_key_is_shown_once_works_at_once_and_is_rotated_and_revoked() {
    let (relay, project, path, owner) = owned().await;
    let (keys, user) = (format!("{path}/api-keys"), relay.sign_in_to(&project, Kind::Chatgpt).await);
    let made =
        owner.send("POST", &keys, json!({"name": "Backend", "expiresAt": "2099-01-01T00:00:00Z"})).await.expect(201);
    assert_contains(&made["_warning"], "only once");
    user.with_key(&made).hello().await.ok();

    let listed = owner.get(&keys).await;
    assert!(!listed.text.contains(made["key"].as_str().unwrap()));
    let listed = &listed.ok()["data"][0];
    assert_eq!(listed["createdBy"], json!({"id": owner.id().await, "name": "owner@example.com"}));
    assert_eq!((&listed["expiresAt"], &listed["displayKey"]), (&json!(4_070_908_800_000_i64), &made["displayKey"]));

    let at = |key: &Value| format!("{keys}/{}", key["id"].as_str().unwrap());
    let next = owner.send("POST", &format!("{}/rotate", at(&made)), json!({"overlapSeconds": 60})).await.expect(201);
    user.with_key(&made).whoami().await.ok();
    relay.advance(61);
    user.with_key(&made).whoami().await.expect(401);
    user.with_key(&next).whoami().await.ok();
    assert_eq!(owner.delete(&at(&next)).await.ok(), json!({"success": true}));
    user.with_key(&next).whoami().await.expect(401);

    for bad in [
        json!({}),
        json!({"name": " "}),
        json!({"name": "a\0"}),
        json!({"name": "a", "expiresAt": 5}),
        json!({"name": "a", "scope": []}),
    ] {
        owner.send("POST", &keys, bad).await.expect(400);
    }
}

#[tokio::test]
async fn another_projects_ids_are_not_found_through_ones_own() {
    let (relay, _, path, owner) = owned().await;
    let other = relay.project(&[]).await;
    let (key, user) = (relay.key(&other, &[]).await, relay.sign_in_to(&other, Kind::Chatgpt).await);
    let (user, member) = (user.with_key(&key), relay.member(&other, "viewer").await);
    let invitation =
        relay.json(&["operator", "invite", "new@example.com", "--project", &other, "--role", "viewer"]).await;
    let text = |value: &Value| value.as_str().unwrap().to_owned();

    owner.send("POST", &format!("{path}/api-keys/{}/rotate", text(&key["id"])), json!({})).await.expect(404);
    for (list, id) in [
        ("api-keys", text(&key["id"])),
        ("sessions", text(&claims(&user.jwt)["rid"])),
        ("members", member.id().await),
        ("invitations", text(&invitation["id"])),
    ] {
        owner.delete(&format!("{path}/{list}/{id}")).await.expect(404);
        assert!(!owner.get(&format!("{path}/{list}")).await.text.contains(&id));
    }
    assert_eq!(owner.delete(&format!("{path}/users/{}/sessions", text(&user.id().await))).await.ok()["revoked"], 0);
    assert!(!owner.get(&format!("{path}/audit")).await.text.contains(&other));
    user.hello().await.ok();
}

#[tokio::test]
async fn deleting_or_revoking_all_first_shows_what_it_affects_and_needs_the_name() {
    let (relay, project, path, owner) = owned().await;
    owner.send("PATCH", &path, json!({"name": "R&D ü", "requireApiKey": false})).await.ok();
    relay.key(&project, &[]).await;
    let bystander = relay.sign_in(Kind::Chatgpt).await;
    for target in [format!("{path}/sessions"), path.clone()] {
        let user = relay.sign_in_to(&project, Kind::Chatgpt).await;
        for query in ["", "?confirm=", "?confirm=R&D", &format!("?confirm={project}")] {
            let question = owner.delete(&format!("{target}{query}")).await.expect(409);
            assert_eq!(question["affects"], json!({"sessions": 1, "users": 1, "apiKeys": 1}));
        }
        user.whoami().await.ok();
        owner.delete(&format!("{target}?confirm=R%26D+%C3%BC")).await.ok();
        user.whoami().await.expect(401);
    }
    owner.get(&path).await.expect(404);
    bystander.whoami().await.ok();
}

#[tokio::test]
async fn a_cursor_visits_each_entry_once_on_every_list() {
    let (relay, project, path, owner) = owned().await;
    for (kind, role) in [(Kind::Chatgpt, "viewer"), (Kind::Grok, "member"), (Kind::Copilot, "admin")] {
        relay.sign_in_to(&project, kind).await.with_key(&relay.key(&project, &[]).await).hello().await.ok();
        relay.member(&project, role).await;
    }
    eventually("usage is written", async || owner.list(&format!("{path}/usage")).await.len() == 3).await;
    for list in ["api-keys", "members", "sessions", "usage", "audit"] {
        let (mut seen, mut cursor) = (Vec::new(), json!(""));
        while let Some(after) = cursor.as_str() {
            let page = owner.get(&format!("{path}/{list}?limit=2&cursor={after}")).await.ok();
            assert!((1..=2).contains(&page["data"].as_array().unwrap().len()));
            seen.extend(page["data"].as_array().unwrap().clone());
            cursor = page["nextCursor"].clone();
        }
        assert!(seen.len() > 2);
        assert_eq!(seen, owner.list(&format!("{path}/{list}")).await, "{list}");
        owner.get(&format!("{path}/{list}?limit=0")).await.expect(400);
        assert!(owner.get(&format!("{path}/{list}?cursor=%00&userId=%00&action=%00&actor=%00")).await.status < 500);
    }
}

#[tokio::test]
async fn changes_logins_and_denials_are_audited_with_who_did_them() {
    let (relay, _, path, owner) = owned().await;
    let superadmin = relay.operator("all@example.com", &["--superadmin"]).await;
    relay.log_in("owner@example.com", "not the password").await.expect(401);
    owner.send("PATCH", &path, json!({"rateLimit": 5})).await.ok();
    let key = owner.send("POST", &format!("{path}/api-keys"), json!({"name": "a", "scopes": ["audit:read"]})).await;
    let (key, owner_id) = (key.expect(201), owner.id().await);
    let script = relay.bearer(key["key"].as_str().unwrap());
    script.get(&format!("{path}/usage")).await.expect(403);

    let actions = async |who: &Operator, path: String| {
        Vec::from_iter(who.list(&path).await.iter().map(|event| event["action"].as_str().unwrap().to_owned()))
    };
    let by_owner = actions(&script, format!("{path}/audit?actor={owner_id}")).await;
    assert_eq!(by_owner, ["key.create", "project.update", "invitation.accept"]);
    assert_eq!(
        script.list(&format!("{path}/audit?actor=owner@example.com")).await[2]["actorEmail"],
        "owner@example.com"
    );
    let denied = script.list(&format!("{path}/audit?outcome=denied")).await;
    assert_eq!((denied.len(), &denied[0]["actorType"], &denied[0]["actorId"]), (1, &json!("api_key"), &key["id"]));
    assert_eq!(actions(&superadmin, "/api/audit?action=operator.login&outcome=success".into()).await.len(), 2);
    let failures = async || superadmin.list("/api/audit?action=operator.login&outcome=failure").await;
    eventually("the failure is written", async || !failures().await.is_empty()).await;
    assert_eq!(failures().await[0]["target"], owner_id);
    relay.run(&["audit", "verify"]).await.ok();
}
