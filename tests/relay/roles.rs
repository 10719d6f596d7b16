use std::collections::BTreeSet;

use crate::support::*;

const ROLES: [&str; 5] = ["viewer", "member", "admin", "owner", "superadmin"];
const SCOPES: [&str; 4] = ["relay", "usage:read", "audit:read", "sessions:revoke"];

/// Each route, its least role, the scope that also opens it, and its status for the walk's empty request.
/// `~` is the project's path. No request of the walk changes anything.
const RULES: &[(&str, &str, &str, u16)] = &[
    ("GET ~", "viewer", "", 200),
    ("GET ~/api-keys", "viewer", "", 200),
    ("GET ~/members", "viewer", "", 200),
    ("GET ~/usage", "viewer", "usage:read", 200),
    ("GET ~/sessions", "member", "", 200),
    ("DELETE ~/sessions", "member", "sessions:revoke", 409),
    ("DELETE ~/sessions/{id}", "member", "sessions:revoke", 404),
    ("DELETE ~/users/{userId}/sessions", "member", "sessions:revoke", 200),
    ("GET ~/blocks", "member", "", 200),
    ("POST ~/blocks", "member", "sessions:revoke", 400),
    ("DELETE ~/blocks/{id}", "member", "sessions:revoke", 404),
    ("GET ~/approvals", "member", "", 200),
    ("POST ~/approvals/{id}/approve", "member", "", 404),
    ("DELETE ~/approvals/{id}", "member", "", 404),
    ("PATCH ~", "admin", "", 200),
    ("POST ~/api-keys", "admin", "", 400),
    ("DELETE ~/api-keys/{keyId}", "admin", "", 404),
    ("POST ~/api-keys/{keyId}/rotate", "admin", "", 404),
    ("POST ~/api-keys/{keyId}/pause", "admin", "", 404),
    ("POST ~/api-keys/{keyId}/resume", "admin", "", 404),
    ("GET ~/audit", "admin", "audit:read", 200),
    ("POST ~/members", "admin", "", 400),
    ("PATCH ~/members/{memberId}", "admin", "", 400),
    ("DELETE ~/members/{memberId}", "admin", "", 404),
    ("GET ~/invitations", "admin", "", 200),
    ("DELETE ~/invitations/{id}", "admin", "", 404),
    ("GET ~/webhooks", "admin", "", 200),
    ("POST ~/webhooks", "admin", "", 400),
    ("DELETE ~/webhooks/{id}", "admin", "", 404),
    ("POST ~/webhooks/{id}/rotate", "admin", "", 404),
    ("POST ~/webhooks/{id}/enable", "admin", "", 404),
    ("POST ~/webhooks/{id}/test", "admin", "", 404),
    ("GET ~/webhooks/{id}/deliveries", "admin", "", 404),
    ("POST ~/webhooks/{id}/deliveries/{deliveryId}/resend", "admin", "", 404),
    ("DELETE ~", "owner", "", 409),
    ("POST /api/projects", "superadmin", "", 400),
    ("GET /api/warnings", "superadmin", "", 200),
    ("GET /api/audit", "superadmin", "", 200),
    ("GET /api/webhooks", "superadmin", "", 200),
    ("POST /api/webhooks", "superadmin", "", 400),
    ("DELETE /api/webhooks/{id}", "superadmin", "", 404),
    ("POST /api/webhooks/{id}/rotate", "superadmin", "", 404),
    ("POST /api/webhooks/{id}/enable", "superadmin", "", 404),
    ("POST /api/webhooks/{id}/test", "superadmin", "", 404),
    ("GET /api/webhooks/{id}/deliveries", "superadmin", "", 404),
    ("POST /api/webhooks/{id}/deliveries/{deliveryId}/resend", "superadmin", "", 404),
    ("GET /api/projects", "operator", "", 200),
    ("GET /api/deleted-projects", "operator", "", 200),
    ("POST /api/deleted-projects/{id}/restore", "operator", "", 404),
    ("GET /api/auth/me", "operator", "", 200),
    ("GET /api/notices", "operator", "", 200),
    ("POST /api/auth/password", "operator", "", 400),
    ("POST /api/auth/join", "operator", "", 400),
    ("GET /api/auth/sessions", "operator", "", 200),
    ("DELETE /api/auth/sessions", "operator", "", 200),
    ("DELETE /api/auth/sessions/{id}", "operator", "", 404),
    ("POST /api/auth/logout", "operator", "", 200),
];

#[tokio::test]
async fn every_route_lets_in_just_the_roles_and_scopes_of_the_table() {
    let relay = Relay::start().await;
    let (project, other) = (relay.project(&[]).await, relay.project(&[]).await);
    let description = relay.get("/openapi.json").await.ok();
    let guarded = description["paths"].as_object().unwrap().iter().flat_map(|(path, methods)| {
        let methods = methods.as_object().unwrap().iter();
        let methods = methods.filter(|(_, operation)| operation["security"].to_string().contains("operatorToken"));
        methods
            .map(|(method, _)| format!("{} {}", method.to_uppercase(), path.replace("/api/projects/{projectId}", "~")))
    });
    assert_eq!(BTreeSet::from_iter(guarded), RULES.iter().map(|rule| rule.0.to_owned()).collect());

    let outsider = relay.operator("outsider@example.com", &["--project", &other, "--role", "owner"]).await;
    let mut operators = vec![(None, outsider), (Some(4), relay.operator("all@example.com", &["--superadmin"]).await)];
    for (rank, role) in ROLES[..4].iter().enumerate() {
        operators.push((Some(rank), relay.member(&project, role).await));
    }
    let mut keys = Vec::new();
    for (owner, scope) in SCOPES.iter().flat_map(|scope| [(&project, scope), (&other, scope)]) {
        let key = relay.key(owner, &["--scope", scope]).await;
        keys.push(((*owner == project).then_some(*scope), relay.bearer(key["key"].as_str().unwrap())));
    }
    let (user, mut denials) = (relay.sign_in_to(&project, Kind::Chatgpt).await, 0);

    for (route, least, scope, allowed) in RULES {
        let (method, template) = route.split_once(' ').unwrap();
        let at = |project: &str| template.replace('~', &format!("/api/projects/{project}")).replace(['{', '}'], "");
        let mut check = |answer: Answer, is_allowed: bool, who: String| {
            assert_eq!(answer.status, if is_allowed { *allowed } else { 403 }, "{route} by {who}: {}", answer.text);
            denials += i64::from(!is_allowed);
            answer
        };
        if template.starts_with('~') {
            operators[1].1.send(method, &at("proj_none"), json!({})).await.expect(404);
        }
        for (rank, operator) in &operators {
            let is_allowed = *rank >= ROLES.iter().position(|role| role == least);
            let answer = check(operator.send(method, &at(&project), json!({})).await, is_allowed, format!("{rank:?}"));
            assert!(is_allowed || answer.text.contains(&format!("role {least}")), "{}", answer.text);
        }
        for (own, key) in &keys {
            check(key.send(method, &at(&project), json!({})).await, *own == Some(scope), format!("{own:?}"));
            let in_header = relay.request(method, &at(&project)).header("x-api-key", &key.token).json(&json!({}));
            // The key is looked at first, so the superadmin's token beside it gives nothing more.
            let in_header = Answer::of(in_header.bearer_auth(&operators[1].1.token)).await;
            check(in_header, *own == Some(scope), format!("{own:?} in its header"));
        }
        relay.bearer(&user.jwt).send(method, &at(&project), json!({})).await.expect(401);
        Answer::of(relay.request(method, &at(&project))).await.expect(401);
    }
    let relay = relay.restart(&[]).await;
    assert_eq!(occurrences(&relay.events(&["--action", "access.deny"]).await), denials);
    assert_eq!(relay.rows("auth_records"), 1);
}

#[tokio::test]
async fn an_admin_manages_only_members_below_admin_and_a_change_holds_at_once() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let members = format!("/api/projects/{project}/members");
    let [viewer, admin, owner] = [
        relay.member(&project, "viewer").await,
        relay.member(&project, "admin").await,
        relay.member(&project, "owner").await,
    ];
    let at = async |who: &Operator| format!("{members}/{}", who.id().await);

    for role in ["admin", "owner"] {
        let invite = json!({"email": "new@example.com", "role": role});
        assert_contains(admin.send("POST", &members, invite.clone()).await.expect(403), "role owner");
        admin.send("PATCH", &at(&viewer).await, json!({"role": role})).await.expect(403);
        let link = owner.send("POST", &members, invite).await.expect(201);
        let invitation = format!("/api/projects/{project}/invitations/{}", link["id"].as_str().unwrap());
        admin.delete(&invitation).await.expect(403);
        owner.delete(&invitation).await.ok();
        relay.accept(&link["token"], PASSWORD).await.expect(400);
    }
    admin.send("PATCH", &at(&admin).await, json!({"role": "owner"})).await.expect(403);
    admin.send("PATCH", &at(&owner).await, json!({"role": "viewer"})).await.expect(403);
    admin.delete(&at(&owner).await).await.expect(403);

    assert_eq!(admin.send("PATCH", &at(&viewer).await, json!({"role": "member"})).await.ok()["role"], "member");
    viewer.get(&format!("/api/projects/{project}/sessions")).await.ok();
    admin.delete(&at(&viewer).await).await.ok();
    viewer.get(&members).await.expect(403);
    assert!(viewer.list("/api/projects").await.is_empty());
}

#[tokio::test]
async fn the_last_owner_stays_even_when_two_leave_at_once() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    let first = relay.member(&project, "owner").await;
    let at = async |who: &Operator| format!("/api/projects/{project}/members/{}", who.id().await);
    assert_contains(first.delete(&at(&first).await).await.expect(409), "last owner");
    first.send("PATCH", &at(&first).await, json!({"role": "admin"})).await.expect(409);
    assert_contains(relay.run(&["operator", "remove", "owner@example.com"]).await.failure(), "last owner");

    let second = relay.operator("second@example.com", &["--project", &project, "--role", "owner"]).await;
    let paths = [at(&first).await, at(&second).await];
    let (one, other) = tokio::join!(first.delete(&paths[0]), second.delete(&paths[1]));
    assert_eq!(BTreeSet::from([one.status, other.status]), BTreeSet::from([200, 409]));
}
