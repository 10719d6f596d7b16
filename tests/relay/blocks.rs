use crate::support::*;

const BLOCKS: &str = "/api/projects/default/blocks";

async fn can_sign_in(relay: &Relay) -> bool {
    let ending = relay.decide(Kind::Grok, Some(Account::number(1)), json!({"device": {"id": "new"}})).await;
    assert!(ending["status"] == "complete" || ending["error"].to_string().contains("blocked"), "{ending}");
    ending["status"] == "complete"
}

#[tokio::test]
async fn a_blocked_user_gets_403_on_every_replica_and_cannot_sign_in_until_it_is_lifted() {
    let relay = Relay::start().await;
    let (twin, member) = (relay.twin(&[]).await, relay.member("default", "member").await);
    let (user, other) = (relay.sign_in(Kind::Grok).await, relay.sign_in_as(Kind::Grok, Account::number(2)).await);
    let (phone, id) = (relay.sign_in_on(Kind::Grok, "phone").await, user.at(&twin).id().await);
    let block = member.send("POST", BLOCKS, json!({"userId": id, "reason": "Spam"})).await.expect(201);
    member.send("POST", BLOCKS, json!({"userId": id})).await.expect(409);
    assert_eq!(member.list(BLOCKS).await, std::slice::from_ref(&block));

    for (method, path) in AUTHENTICATED.iter().filter(|(method, path)| *method != "DELETE" && *path != "/auth/revoke") {
        let refusal = user.at(&twin).send(method, path).await.expect(403).to_string();
        assert!(refusal.contains("blocked") && !refusal.contains("Spam"), "{refusal}");
    }
    assert_eq!(phone.send("POST", "/auth/revoke").await.status, 204);
    assert!(!can_sign_in(&relay).await);
    assert_eq!(relay.rows("auth_records"), 2);
    other.hello().await.ok();
    relay.sign_in_to(&relay.project(&["--require-api-key=false"]).await, Kind::Grok).await.hello().await.ok();

    member.delete(&format!("{BLOCKS}/{}", block["id"].as_str().unwrap())).await.ok();
    user.at(&twin).hello().await.ok();
    assert!(can_sign_in(&relay).await);
    assert_eq!(relay.events(&["--action", "block"]).await.len(), 2);
}

#[tokio::test]
async fn a_tenant_cannot_lift_the_block_of_the_relays_owner() {
    let relay = Relay::start().await;
    let (owner, user) = (relay.member("default", "owner").await, relay.sign_in(Kind::Platform).await);
    let id = user.id().await;
    owner.send("POST", BLOCKS, json!({"userId": id})).await.expect(201);
    let id = id.as_str().unwrap();
    assert_eq!(relay.json(&["blocks", "add", "--user", id]).await["projectId"], "default");
    owner.delete(&format!("{BLOCKS}/{id}")).await.expect(403);
    relay.post("/auth/key", &json!({"provider": Kind::Platform.id(), "apiKey": "sk-good-1"})).await.expect(403);

    assert_contains(owner.send("POST", BLOCKS, json!({"userId": &id[..12]})).await.expect(400), "whole id");
    assert_contains(relay.run(&["blocks", "add", "--user", &"u".repeat(43)]).await.failure(), "--project");
    assert_eq!(relay.run(&["blocks", "list"]).await.ok().matches(id).count(), 1);
    relay.json(&["blocks", "remove", id]).await;
    user.whoami().await.ok();
}

#[tokio::test]
async fn a_block_outlasts_the_identity_secret_that_made_its_id() {
    for comes_back_by in ["a call", "a sign-in", "a call before the block"] {
        let relay = Relay::start().await;
        let user = relay.sign_in(Kind::Grok).await;
        let id = user.id().await;
        let block = ["blocks", "add", "--user", id.as_str().unwrap()];
        if comes_back_by != "a call before the block" {
            relay.json(&block).await;
        }
        let relay =
            relay.restart(&[("IDENTITY_SECRET", OTHER_SECRET), ("IDENTITY_SECRET_PREVIOUS", IDENTITY_SECRET)]).await;
        let warns = async || relay.run(&["secrets", "status"]).await.err.contains("would lift 1 block");
        assert_eq!(warns().await, comes_back_by != "a call before the block");
        match comes_back_by {
            "a call" => drop(user.at(&relay).whoami().await.expect(403)),
            "a sign-in" => assert!(!can_sign_in(&relay).await),
            _ => {
                assert_ne!(user.at(&relay).id().await, id);
                eventually("the record has moved", async || {
                    relay.number("SELECT COUNT(*) FROM auth_records WHERE previous_hash <> ''") == 1
                })
                .await;
                relay.json(&block).await;
            }
        }
        eventually("the block has moved", async || !warns().await).await;

        let relay = relay.restart(&[("IDENTITY_SECRET_PREVIOUS", "")]).await;
        user.at(&relay).whoami().await.expect(403);
        assert!(!can_sign_in(&relay).await, "{comes_back_by}");
    }
}

#[tokio::test]
async fn whoami_names_the_project() {
    let relay = Relay::start().await;
    for project in ["default", &relay.project(&["--require-api-key=false"]).await] {
        assert_eq!(relay.sign_in_to(project, Kind::Grok).await.whoami().await.ok()["project"], project);
    }
}
