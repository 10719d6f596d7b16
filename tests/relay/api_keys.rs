use sha2::Digest;

use crate::support::*;

async fn signed_in(settings: &[(&str, &str)]) -> (Relay, String, User) {
    let relay = Relay::with(settings).await;
    let project = relay.project(&[]).await;
    let user = relay.sign_in_to(&project, Kind::Chatgpt).await;
    (relay, project, user)
}

fn hashed(key: &Value) -> String {
    hex::encode(sha2::Sha256::digest(key["key"].as_str().unwrap()))
}

#[tokio::test]
async fn a_jwt_alone_can_only_list_devices_and_sign_out() {
    let (relay, project, user) = signed_in(&[]).await;
    let key = relay.key(&project, &[]).await;
    for (method, path) in AUTHENTICATED.iter().filter(|(_, path)| path.starts_with("/v1") || path.ends_with("whoami")) {
        assert_eq!(user.send(method, path).await.status, 401, "{path}");
    }
    let authai_style = user.request("GET", "/auth/whoami").header("x-authai-secret", key["key"].as_str().unwrap());
    assert_eq!((user.with_key(&key).hello().await.status, Answer::of(authai_style).await.status), (200, 200));
    assert!(!format!("{:?}", relay.of(Kind::Chatgpt).model_calls()).contains("ak_live_"));
    assert_eq!((user.devices().await.len(), user.send("POST", "/auth/revoke").await.status), (1, 204));

    let plain = relay.sign_in(Kind::Chatgpt).await.with_key(&json!({"key": "ak_live_wrong"}));
    assert_eq!(plain.hello().await.status, 401, "a key that is sent must be valid");
}

#[tokio::test]
async fn a_key_is_shown_once_and_stored_as_its_hash() {
    let (relay, project, user) = signed_in(&[]).await;
    let key = relay.key(&project, &[]).await;
    let digits = key["key"].as_str().unwrap().strip_prefix("ak_live_").unwrap();
    assert_eq!(
        (hex::decode(digits).unwrap().len(), &key["expiresAt"], &key["scopes"]),
        (32, &Value::Null, &json!(["relay"]))
    );
    assert_eq!(key["displayKey"], format!("ak_live_{}...{}", &digits[..4], &digits[60..]));
    user.with_key(&key).hello().await.ok();

    let relay = relay.restart(&[]).await;
    let listed = relay.json(&["key", "list"]).await;
    assert!(listed[0]["lastUsedAt"].as_i64() >= key["createdAt"].as_i64());
    let all = format!("{listed}{}{}", relay.run(&["audit", "export"]).await.ok(), relay.dump());
    assert!(all.contains(&hashed(&key)) && !all.contains(digits));
}

#[tokio::test]
async fn revocation_holds_from_the_next_request_and_rotation_after_its_overlap() {
    let (relay, project, user) = signed_in(&[]).await;
    let first = relay.key(&project, &["--expires", "30d", "--rate-limit", "50"]).await;
    let status = async |key: &Value| user.with_key(key).whoami().await.status;
    let rotate = async |key: &Value, overlap| {
        relay.json(&["key", "rotate", key["id"].as_str().unwrap(), "--overlap", overlap]).await
    };
    let second = rotate(&first, "10m").await;
    assert_eq!(
        (status(&first).await, status(&second).await, &second["rateLimit"], &second["name"]),
        (200, 200, &json!(50), &first["name"])
    );
    assert_contains(relay.run(&["key", "rotate", first["id"].as_str().unwrap()]).await.failure(), "rotated already");
    relay.advance(600);
    assert_eq!((status(&first).await, status(&second).await), (401, 200));

    let third = rotate(&second, "0").await;
    assert_eq!((status(&second).await, status(&third).await), (401, 200));
    assert!(third["expiresAt"].as_i64() > first["expiresAt"].as_i64());
    relay.json(&["key", "revoke", third["id"].as_str().unwrap()]).await;
    assert_eq!(status(&third).await, 401);
}

#[tokio::test]
async fn a_key_works_only_with_its_scope_and_from_its_networks() {
    let (relay, project, user) = signed_in(&[]).await;
    let behind_proxy = relay.twin(&[("TRUSTED_PROXIES", "127.0.0.1")]).await;
    assert_eq!(user.with_key(&relay.key(&project, &["--scope", "usage:read"]).await).whoami().await.status, 401);
    let user = user.with_key(&relay.key(&project, &["--cidr", "192.0.2.0/24"]).await);
    for (relay, from, status) in
        [(&relay, "192.0.2.7", 401), (&behind_proxy, "192.0.2.7", 200), (&behind_proxy, "192.0.2.7, 198.51.100.1", 401)]
    {
        assert_eq!(
            Answer::of(user.at(relay).request("GET", "/auth/whoami").header("x-forwarded-for", from)).await.status,
            status
        );
    }
}

#[tokio::test]
async fn another_service_can_check_a_key_if_it_has_the_internal_secret() {
    let (without, project, _) = signed_in(&[]).await;
    let (relay, key) =
        (without.twin(&[("INTERNAL_SECRET", OTHER_SECRET)]).await, without.key(&project, &["--expires", "1h"]).await);
    let ask = async |relay: &Api, secret: &str, hash: &str| {
        Answer::of(
            relay
                .request("POST", "/api/internal/validate-key")
                .header("x-internal-secret", secret)
                .json(&json!({"hashedKey": hash})),
        )
        .await
    };
    assert_eq!(
        ask(&relay, OTHER_SECRET, &hashed(&key)).await.ok(),
        json!({"valid": true, "projectId": project, "scopes": ["relay"], "cidrs": []})
    );
    assert_eq!(ask(&relay, &OTHER_SECRET[1..], &hashed(&key)).await.expect(401), json!({"error": "unauthorized"}));
    ask(&without, "", &hashed(&key)).await.expect(404);
    relay.advance(3600);
    for hash in [&hashed(&key), &"0".repeat(64), "' OR 1=1 --\0"] {
        assert_eq!(
            ask(&relay, OTHER_SECRET, hash).await.expect(401),
            json!({"valid": false, "error": "Invalid or expired API key"})
        );
    }
    assert_contains(
        Folder::new().await.run(&["check"], &[("INTERNAL_SECRET", "short")]).await.failure(),
        "at least 32",
    );
}

#[tokio::test]
async fn a_paused_key_is_refused_everywhere_until_it_is_resumed() {
    let relay = Relay::with(&[("INTERNAL_SECRET", OTHER_SECRET)]).await;
    let key = relay.key("default", &["--scope", "relay,usage:read"]).await;
    let (id, text) = (key["id"].as_str().unwrap(), key["key"].as_str().unwrap());
    let user = relay.sign_in(Kind::Grok).await.with_key(&key);
    let statuses = async || {
        let hash = json!({"hashedKey": hex::encode(<sha2::Sha256 as sha2::Digest>::digest(text))});
        let check = relay.request("POST", "/api/internal/validate-key").header("x-internal-secret", OTHER_SECRET);
        let usage = relay.bearer(text).get("/api/projects/default/usage").await;
        [user.hello().await.status, usage.status, Answer::of(check.json(&hash)).await.status]
    };
    assert_eq!(statuses().await, [200; 3]);
    assert_eq!(relay.json(&["key", "pause", id]).await["paused"], true);
    assert_eq!(statuses().await, [401; 3]);
    assert_eq!(relay.json(&["key", "rotate", id]).await["paused"], true);
    let admin = relay.member("default", "admin").await;
    admin.send("POST", &format!("/api/projects/default/api-keys/{id}/resume"), json!({})).await.ok();
    assert_eq!(statuses().await, [200; 3]);
}
