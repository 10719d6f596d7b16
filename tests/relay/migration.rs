use std::path::Path;

use crate::support::*;

/// A relay on a copy of a fixture's database, and each of its records with the user whom it stands for.
async fn on_fixture(name: &str) -> (Relay, Vec<(Value, User)>) {
    let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let fixture: Value = serde_json::from_slice(&std::fs::read(from.join("fixture.json")).unwrap()).unwrap();
    let folder = tempfile::TempDir::new().unwrap();
    std::fs::write(folder.path().join("relay.db"), std::fs::read(from.join("relay.db")).unwrap()).unwrap();
    let secret = |name: &str| fixture[name].as_str().unwrap();
    let relay = Relay::in_folder(
        folder,
        &[("JWT_SECRET", secret("jwtSecretHex")), ("IDENTITY_SECRET", secret("identitySecretHex"))],
    )
    .await;
    let users = fixture["records"]
        .as_array()
        .unwrap()
        .iter()
        .map(|record| (record.clone(), relay.user(record, "gpt-5.5")))
        .collect();
    (relay, users)
}

#[tokio::test]
async fn every_session_of_every_earlier_format_works_with_the_same_user_id() {
    for (name, count) in [("authai", 3), ("format-1", 5)] {
        let (relay, users) = on_fixture(name).await;
        let relay = relay.restart(&[]).await;
        assert_eq!(users.len(), count);
        for (record, user) in users {
            let user = user.at(&relay);
            assert_eq!(
                user.whoami().await.ok()["user"],
                json!({"id": record["userId"], "provider": record["provider"]})
            );
            assert_eq!(user.devices().await, [""]);
        }
    }
}

#[tokio::test]
async fn authais_tokens_reach_their_providers_and_refresh() {
    let (relay, users) = on_fixture("authai").await;
    for (kind, (record, user)) in Kind::ALL.into_iter().zip(users) {
        let (provider, id) = (relay.of(kind), kind.id());
        let account = Account {
            group: Some("00000000-0000-4000-8000-000000000001").filter(|_| kind == Kind::Chatgpt),
            ..Account::number(1)
        };
        provider.add_grant(
            account,
            format!("fixture-{id}-access"),
            if kind == Kind::Copilot { String::new() } else { format!("fixture-{id}-refresh") },
        );
        let user = user.using(kind.model());
        user.hello().await.ok();
        provider.expire_tokens();
        user.hello().await.ok();
        assert_eq!(
            (provider.refreshes(), user.id().await),
            (usize::from(kind != Kind::Copilot), record["userId"].clone())
        );
    }
}

#[tokio::test]
async fn a_chatgpt_user_is_given_their_authai_id_only_if_it_was_theirs_alone() {
    for (plan, was_theirs) in [("plus", true), ("free", true), ("team", false), ("some-new-plan", false)] {
        let (relay, users) = on_fixture("authai").await;
        let (record, old) = &users[0];
        let account = Account { group: Some("00000000-0000-4000-8000-000000000001"), plan, ..Account::number(1) };
        let new = relay.sign_in_as(Kind::Chatgpt, account).await;
        let user = new.whoami().await.ok()["user"].take();
        assert_ne!(user["id"], record["userId"]);
        assert_eq!(user["previousIds"], if was_theirs { json!([record["userId"]]) } else { Value::Null }, "{plan}");
        assert_eq!(
            old.whoami().await.status,
            if was_theirs { 401 } else { 200 },
            "a colleague's session is not replaced"
        );
        assert_eq!(new.devices().await.len(), 1);
    }
}

#[tokio::test]
async fn only_the_relay_itself_migrates_a_database() {
    let (folder, original) = (Folder::on_sqlite().await, include_bytes!("../fixtures/authai/relay.db"));
    folder.write("relay.db", original);
    assert_contains(folder.run(&["check"], &[]).await.ok(), "the next start will migrate it");
    assert_contains(folder.run(&["sessions", "revoke", "--all"], &[]).await.failure(), "earlier format");
    assert_eq!(std::fs::read(folder.path("relay.db")).unwrap(), original);
}
