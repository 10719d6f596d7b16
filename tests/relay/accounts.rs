//! Accounts that are hijacked, squatted or given up.

use crate::support::*;

const OWNER: &str = "owner@example.com";
const MEMBERS: &str = "/api/projects/default/members";

/// The default project's only owner, with an open invitation, an account that they invited, and a key.
async fn busy_owner(relay: &Relay) -> (Operator, Value, Value) {
    let owner = relay.member("default", "owner").await;
    let invite = async |email| owner.send("POST", MEMBERS, json!({"email": email, "role": "admin"})).await.expect(201);
    relay.accept(&invite("came@example.com").await["token"], PASSWORD).await.ok();
    let known = relay.operator("known@example.com", &[]).await;
    known.send("POST", "/api/auth/join", json!({"token": invite("known@example.com").await["token"]})).await.ok();
    let open = invite("open@example.com").await["token"].clone();
    let key = owner.send("POST", "/api/projects/default/api-keys", json!({"name": "Left behind"})).await.expect(201);
    (owner, open, key)
}

async fn assert_locked_out(relay: &Relay, owner: &Operator, open: &Value) {
    assert!(!owner.is_logged_in().await);
    owner.refreshed().await.expect(401);
    relay.log_in(OWNER, PASSWORD).await.expect(401);
    relay.accept(open, PASSWORD).await.expect(400);
}

#[tokio::test]
async fn a_reset_ends_everything_before_its_link_is_used_and_lists_what_stays() {
    let relay = Relay::start().await;
    let (owner, open, key) = busy_owner(&relay).await;
    assert_contains(relay.run(&["operator", "reset", "nobody@example.com"]).await.failure(), "not found");
    assert_contains(relay.run(&["operator", "reset", OWNER, "--expires", "8d"]).await.failure(), "7 days");
    assert!(owner.is_logged_in().await);

    let told = relay.run(&["operator", "reset", OWNER]).await;
    assert!(told.err.contains(key["id"].as_str().unwrap()) && told.err.contains("came@example.com"), "{}", told.err);
    assert_locked_out(&relay, &owner, &open).await;

    let link = relay.json(&["operator", "reset", OWNER]).await;
    assert_eq!(
        (&link["keys"][0]["id"], &link["invited"]),
        (&key["id"], &json!(["came@example.com", "known@example.com"]))
    );
    relay.accept(&told.out.trim().rsplit('=').next().into(), PASSWORD).await.expect(400);
    let renewed = relay.holder_of(&relay.accept(&link["token"], "another long password").await.ok());
    assert_eq!(renewed.get("/api/projects/default").await.ok()["role"], "owner");
    relay.log_in(OWNER, PASSWORD).await.expect(401);
}

#[tokio::test]
async fn a_last_owner_can_be_disabled_and_enabled_again() {
    let relay = Relay::start().await;
    let (owner, open, key) = busy_owner(&relay).await;
    assert_eq!(relay.json(&["operator", "disable", " Owner@example.com"]).await["keys"][0]["id"], key["id"]);
    assert_locked_out(&relay, &owner, &open).await;
    assert_contains(relay.run(&["operator", "list"]).await.ok(), "disabled");
    relay.accept(&relay.invite(OWNER, &["--superadmin"]).await, PASSWORD).await.expect(401);

    relay.json(&["operator", "enable", OWNER]).await;
    assert!(!owner.is_logged_in().await);
    let owner = relay.holder_of(&relay.log_in(OWNER, PASSWORD).await.ok());
    assert_eq!(owner.get("/api/projects/default").await.ok()["role"], "owner");

    relay.json(&["operator", "disable", OWNER]).await;
    relay.accept(&relay.json(&["operator", "reset", OWNER]).await["token"], PASSWORD).await.expect(403);
    relay.json(&["operator", "remove", OWNER]).await;
    assert_eq!(relay.rows("operators"), 2);
}

#[tokio::test]
async fn an_unverified_address_is_marked_with_its_inviter_and_its_promotion_must_be_confirmed() {
    let relay = Relay::start().await;
    let (admin, owner) = (relay.member("default", "admin").await, relay.member("default", "owner").await);
    let link = admin.send("POST", MEMBERS, json!({"email": "cto@example.com", "role": "member"})).await.expect(201);
    let squatter = relay.holder_of(&relay.accept(&link["token"], PASSWORD).await.ok());
    let (id, members) = (squatter.id().await, owner.list(MEMBERS).await);
    let marks = |entry: &Value| json!([entry["verified"], entry["invitedBy"]]);
    for member in &members {
        assert_eq!(
            marks(member),
            if member["id"] == id { json!([false, "admin@example.com"]) } else { json!([true, null]) }
        );
    }
    assert_contains(relay.run(&["operator", "list"]).await.ok(), "unverified, invited by admin@example.com");
    assert_contains(relay.run(&["operator", "invite", "cto@example.com"]).await.err, "invited by admin@example.com");
    assert_eq!(owner.list(&format!("/api/projects/default/audit?actor={id}")).await[0]["actorVerified"], false);

    let set = async |role, query| owner.send("PATCH", &format!("{MEMBERS}/{id}{query}"), json!({"role": role})).await;
    for query in ["", "?confirm=true", "?confirm=admin@example.com"] {
        assert_contains(set("owner", query).await.expect(409), "admin@example.com, who invited it");
    }
    set("viewer", "").await.ok();
    assert_eq!(set("admin", "?confirm=CTO@example.com").await.ok()["role"], "admin");
    squatter.send("POST", "/api/projects/default/api-keys", json!({"name": "Theirs"})).await.expect(201);
    assert_eq!(owner.list("/api/projects/default/api-keys").await[0]["createdBy"]["unverified"], true);

    relay.accept(&relay.json(&["operator", "reset", "cto@example.com"]).await["token"], PASSWORD).await.ok();
    set("owner", "").await.ok();
}

#[tokio::test]
async fn any_member_can_leave_but_cannot_change_their_own_role() {
    let relay = Relay::start().await;
    let owner = relay.member("default", "owner").await;
    for role in ["viewer", "member", "admin"] {
        let member = relay.member("default", role).await;
        let own = format!("{MEMBERS}/{}", member.id().await);
        member.send("PATCH", &own, json!({"role": "owner"})).await.expect(403);
        member.delete(&own).await.ok();
        member.get(MEMBERS).await.expect(403);
    }
    assert_eq!(owner.list(MEMBERS).await.len(), 1);
}
