use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

const NEW_IDENTITY: [(&str, &str); 2] =
    [("IDENTITY_SECRET", OTHER_SECRET), ("IDENTITY_SECRET_PREVIOUS", IDENTITY_SECRET)];

/// The rows of `secrets status`, without their fingerprints.
async fn status(folder: &Folder, settings: &[(&str, &str)]) -> Vec<String> {
    let table = folder.run(&["secrets", "status"], settings).await.ok();
    let words = |line: &str| line.split_whitespace().filter(|word| word.len() != 12).collect::<Vec<_>>().join(" ");
    table.lines().skip(1).map(words).collect()
}

#[tokio::test]
async fn a_previous_jwt_secret_is_accepted_until_it_is_dropped() {
    let first = Relay::start().await;
    let old = first.sign_in(Kind::Grok).await;
    // Accept first, then sign: each step works beside the one before it.
    let accepting = first.twin(&[("JWT_SECRET_PREVIOUS", OTHER_SECRET)]).await;
    let signing = first.twin(&[("JWT_SECRET", OTHER_SECRET), ("JWT_SECRET_PREVIOUS", JWT_SECRET)]).await;
    let dropped = first.twin(&[("JWT_SECRET", OTHER_SECRET)]).await;
    let new = signing.sign_in(Kind::Chatgpt).await;
    for (relay, statuses) in
        [(&first, (200, 401)), (&accepting, (200, 200)), (&signing, (200, 200)), (&dropped, (401, 200))]
    {
        assert_eq!((old.at(relay).hello().await.status, new.at(relay).hello().await.status), statuses);
    }
}

#[tokio::test]
async fn after_an_identity_rotation_whoami_gives_both_ids_and_the_rows_move() {
    let before = Relay::start().await;
    let (phone, idle) = (before.sign_in_on(Kind::Grok, "phone").await, before.sign_in(Kind::Chatgpt).await);
    before.sign_in_on(Kind::Grok, "laptop").await;
    let (old_id, idle_id, after) = (phone.id().await, idle.id().await, before.twin(&NEW_IDENTITY).await);
    let rows_of = |id: &Value| before.rows(&format!("auth_records WHERE account_id_hash = '{}'", id.as_str().unwrap()));
    let user = phone.at(&after).whoami().await.ok()["user"].take();
    assert!(user["id"] != old_id && user["previousIds"] == json!([old_id]));
    eventually("both devices have moved", async || rows_of(&user["id"]) == 2).await;
    assert_eq!((rows_of(&old_id), rows_of(&idle_id)), (0, 1));

    let finished = before.twin(&NEW_IDENTITY[..1]).await;
    assert_eq!(phone.at(&finished).whoami().await.ok()["user"], json!({"id": user["id"], "provider": "xai"}));
}

#[tokio::test]
async fn replacement_lists_and_sign_out_cover_rows_under_either_hash() {
    let before = Relay::start().await;
    let after = before.twin(&NEW_IDENTITY).await;
    let replaced = before.sign_in_on(Kind::Grok, "phone").await;
    let phone = after.sign_in_on(Kind::Grok, "phone").await;
    assert_eq!(replaced.at(&after).whoami().await.status, 401);

    let laptop = before.sign_in_on(Kind::Grok, "laptop").await;
    assert_eq!(phone.devices().await, ["My phone", "My laptop"]);
    phone.send("DELETE", "/auth/sessions").await;
    assert_eq!(laptop.whoami().await.status, 401);

    // A relay that knows only the old secret gives the same device a second row. Neither is lost.
    let twice = before.sign_in_on(Kind::Grok, "phone").await.at(&after);
    assert_eq!((twice.devices().await.len(), twice.id().await), (2, phone.id().await));
}

#[tokio::test]
async fn both_secrets_rotate_under_traffic_with_no_failed_request_or_dropped_connection() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    let (user, idle) = tokio::join!(relay.sign_in(Kind::Chatgpt), relay.sign_in(Kind::Grok));
    let (old_id, (mut upstream, reply)) = (user.id().await, Reply::live());
    folder.providers.of(Kind::Grok).script("/responses", reply);
    upstream.send_data(Reply::event(&json!({"type": "response.output_text.delta", "delta": "a"}))).await.unwrap();
    let open_stream = idle.call("/v1/chat/completions", hello(json!({"stream": true}))).send().await.unwrap();

    let done = AtomicBool::new(false);
    let traffic = async || {
        let mut calls = 0;
        while !done.load(Ordering::Relaxed) && calls < 100_000 {
            assert_eq!((user.hello().await.status, user.whoami().await.status), (200, 200));
            calls += 1;
        }
        calls
    };
    let rotate = async {
        for (reloads, secret) in (1..).zip(["jwt", "identity"]) {
            assert_contains(folder.run(&["secrets", "rotate", secret], &[]).await.ok(), "Rotated");
            relay.signal("HUP").await;
            eventually("the secrets are reloaded", async || relay.lines("secrets reloaded").len() == reloads).await;
        }
        let newcomer = relay.sign_in(Kind::Copilot).await;
        done.store(true, Ordering::Relaxed);
        newcomer
    };
    let (calls, _, newcomer) = tokio::join!(traffic(), traffic(), rotate);
    assert!(calls > 1);
    upstream.send_data(Reply::event(&json!({"type": "response.completed", "response": {}}))).await.unwrap();
    assert!(open_stream.text().await.unwrap().ends_with("[DONE]\n\n"));
    assert_eq!(user.whoami().await.ok()["user"]["previousIds"], json!([old_id]));
    assert_eq!(
        status(&folder, &[]).await,
        ["jwt current 1", "jwt previous 2", "identity current 2", "identity previous 1"]
    );
    assert!(!relay.log().contains("ERROR"), "{}", relay.log());

    folder.run(&["sessions", "revoke", "--user", old_id.as_str().unwrap()], &[]).await.ok();
    assert_eq!(
        (user.whoami().await.status, newcomer.whoami().await.status),
        (401, 200),
        "the old id still names the user"
    );

    folder.run(&["secrets", "rotate", "jwt", "--drop-previous"], &[]).await.ok();
    relay.signal("HUP").await;
    eventually("the leaked secrets are refused", async || idle.whoami().await.status == 401).await;
    assert_eq!(newcomer.whoami().await.status, 401);
}

#[tokio::test]
async fn a_bad_reload_keeps_the_old_secrets_and_says_why() {
    let folder = Folder::new().await;
    folder.write("jwt", JWT_SECRET);
    let relay = folder.serve(&[], &[("JWT_SECRET_FILE", "jwt")]).await;
    let user = relay.sign_in(Kind::Grok).await;
    folder.write("jwt", &OTHER_SECRET[..40]);
    relay.signal("HUP").await;
    eventually("the reload has failed", async || relay.log().contains("AUTH_AI_JWT_SECRET has 40 hex digits")).await;
    assert_eq!(user.whoami().await.status, 200);
    folder.write("jwt", OTHER_SECRET);
    relay.signal("HUP").await;
    eventually("the new secret is in use", async || user.whoami().await.status == 401).await;
    eventually("the log says what that did", async || relay.log().contains("signs out 1 live sessions")).await;
}

#[tokio::test]
async fn secrets_that_settings_hold_are_rotated_by_printing_new_settings() {
    let folder = Folder::new().await;
    let given =
        [("JWT_SECRET", JWT_SECRET), ("JWT_SECRET_PREVIOUS", OTHER_SECRET), ("IDENTITY_SECRET", IDENTITY_SECRET)];
    let user = folder.serve(&[], &given).await.sign_in(Kind::Grok).await;
    folder.write(".env", folder.run(&["secrets", "rotate", "jwt"], &given).await.ok());
    assert_contains(folder.read(".env"), &format!("\nAUTH_AI_JWT_SECRET_PREVIOUS={JWT_SECRET},{OTHER_SECRET}\n"));
    assert!(!folder.path("relay-secrets.env").exists());
    assert_eq!(user.at(&*folder.serve(&[], &given[2..]).await).whoami().await.status, 200);
    assert_eq!(
        status(&folder, &given[2..]).await,
        ["jwt current 0", "jwt previous 1", "jwt previous 0", "identity current 1"]
    );
}

#[tokio::test]
async fn a_changed_identity_secret_with_no_previous_one_gets_a_loud_warning() {
    let (folder, warning) = (Folder::new().await, "EVERY USER ID HAS CHANGED");
    let user = folder.serve(&[], &[("IDENTITY_SECRET", IDENTITY_SECRET)]).await.sign_in(Kind::Grok).await;
    let forgotten = &NEW_IDENTITY[..1];
    for _ in 0..2 {
        let relay = folder.serve(&[], forgotten).await;
        assert_contains(relay.log(), warning);
        user.at(&relay).whoami().await.ok();
        assert_contains(folder.run(&["check"], forgotten).await.err, warning);
    }
    assert_eq!(status(&folder, forgotten).await[1..], ["identity current 0", "identity not listed 1"]);
    assert!(!folder.serve(&[], &NEW_IDENTITY).await.log().contains(warning));
}
