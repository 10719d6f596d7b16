use crate::support::*;

#[tokio::test]
async fn each_device_has_its_own_record_and_key_under_one_user_id() {
    let relay = Relay::start().await;
    let (phone, laptop) =
        (relay.sign_in_on(Kind::Grok, "phone").await, relay.sign_in_on(Kind::Grok, "<b>'laptop\"").await);
    let unnamed = relay.sign_in(Kind::Grok).await;
    assert!(phone.id().await == laptop.id().await && claims(&phone.jwt)["k"] != claims(&laptop.jwt)["k"]);
    assert_eq!(
        (phone.hello().await.status, laptop.hello().await.status, unnamed.hello().await.status),
        (200, 200, 200)
    );

    let again = relay.sign_in_on(Kind::Grok, "phone").await;
    assert_eq!((phone.whoami().await.status, laptop.whoami().await.status), (401, 200));
    assert_eq!(again.devices().await, ["My phone", "My <b>'laptop\"", ""]);
    let list = again.send("GET", "/auth/sessions").await.ok();
    assert_eq!(
        list["data"][0].as_object().unwrap().keys().collect::<Vec<_>>(),
        ["createdAt", "current", "id", "label", "lastUsedAt"]
    );
    assert_eq!(
        (&list["data"][0]["id"], &list["data"][0]["current"], &list["data"][1]["current"]),
        (&claims(&again.jwt)["rid"], &json!(true), &json!(false))
    );

    for device in
        [json!({"id": "a\0b"}), json!({"id": "a", "label": "x".repeat(201)}), json!({"id": 7}), json!("phone")]
    {
        relay.post("/auth/start", &json!({"device": device})).await.expect(400);
    }
}

#[tokio::test]
async fn a_user_signs_out_one_device_or_all_the_others_and_nobody_elses() {
    let relay = Relay::start().await;
    let stranger = relay.sign_in_as(Kind::Grok, Account::number(2)).await;
    let mut users = Vec::new();
    for device in ["a", "b", "c", "d"] {
        users.push(relay.sign_in_on(Kind::Grok, device).await);
    }
    let path = |user: &User| format!("/auth/sessions/{}", claims(&user.jwt)["rid"].as_str().unwrap());
    assert_eq!(users[0].send("DELETE", &path(&stranger)).await.status, 404);
    assert_eq!(users[0].send("DELETE", "/auth/sessions/").await.status, 404, "an empty id is not all of them");
    assert_eq!(users[0].send("DELETE", &path(&users[1])).await.status, 204);
    assert_eq!((users[1].whoami().await.status, users[0].devices().await.len()), (401, 3));
    assert_eq!(users[0].send("DELETE", "/auth/sessions").await.status, 204);
    assert_eq!((users[2].whoami().await.status, users[0].devices().await), (401, vec!["My a".into()]));
    assert_eq!(users[0].send("DELETE", &path(&users[0])).await.status, 204);
    assert_eq!((users[0].whoami().await.status, stranger.whoami().await.status), (401, 200));
}

#[tokio::test]
async fn the_twenty_first_device_pushes_out_the_least_recently_used() {
    let relay = Relay::start().await;
    let mut users = Vec::new();
    for device in 0..20 {
        users.push(relay.sign_in_on(Kind::Grok, &device.to_string()).await);
    }
    users[0].whoami().await.ok();
    relay.sign_in_on(Kind::Grok, "19").await;
    assert_eq!(relay.rows("auth_records"), 20, "a replacement pushes out no other");
    let devices = relay.sign_in_on(Kind::Grok, "20").await.devices().await;
    assert_eq!((devices.len(), users[0].whoami().await.status, users[1].whoami().await.status), (20, 200, 401));
}

#[tokio::test]
async fn a_use_shows_at_once_costs_no_write_and_survives_a_restart() {
    let relay = Relay::start().await;
    let (phone, laptop) =
        (relay.sign_in_on(Kind::Chatgpt, "phone").await, relay.sign_in_on(Kind::Chatgpt, "laptop").await);
    relay.advance(10);
    let version = || relay.number("SELECT SUM(last_used_at) FROM auth_records");
    let (before, used_after) = (version(), relay.providers.clock.now());
    phone.hello().await.ok();
    let last_use =
        async |laptop: User| laptop.send("GET", "/auth/sessions").await.ok()["data"][1]["lastUsedAt"].as_i64().unwrap();
    let shown = last_use(laptop.clone()).await;
    assert!(shown >= used_after && version() == before);
    assert_eq!(last_use(laptop.at(&*relay.restart(&[]).await)).await, shown);
}

#[tokio::test]
async fn the_operator_signs_out_one_user_or_all_beside_a_running_relay() {
    let folder = Folder::new().await;
    assert_contains(folder.run(&["sessions", "revoke", "--all"], &[]).await.failure(), "there is no database");
    let relay = folder.serve(&[], &[]).await;
    let (one, other) = tokio::join!(relay.sign_in(Kind::Grok), relay.sign_in(Kind::Chatgpt));
    folder.run(&["sessions", "revoke"], &[]).await.failure();
    for unknown in ["-starts-with-a-hyphen", ""] {
        assert_contains(
            folder.run(&["sessions", "revoke", "--user", unknown], &[]).await.failure(),
            "no session has that user id",
        );
    }
    assert_eq!(
        folder.run(&["sessions", "revoke", "--user", one.id().await.as_str().unwrap()], &[]).await.ok(),
        "Revoked 1 session.\n"
    );
    assert_eq!((one.whoami().await.status, other.whoami().await.status), (401, 200));
    folder.run(&["sessions", "revoke", "--all"], &[]).await.ok();
    assert_eq!(other.whoami().await.status, 401);
}
