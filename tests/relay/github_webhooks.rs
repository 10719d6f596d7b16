use hmac::{Hmac, KeyInit, Mac};

use crate::support::*;

/// With this and the body `Hello, World!`, GitHub's docs give a signature to test against.
const SECRET: &str = "It's a Secret to Everybody";
const EVENT: &str = "github_app_authorization";

fn signature(body: &str) -> String {
    let mac = Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes()).unwrap().chain_update(body);
    format!("sha256={}", hex::encode(mac.finalize().into_bytes()))
}

fn revoked(number: u64) -> String {
    json!({"action": "revoked", "sender": {"login": "octocat", "id": Account::number(number).id(), "type": "User"}})
        .to_string()
}

async fn deliver(relay: &Relay, event: &str, id: &str, body: &str, signature: &str) -> u16 {
    let request = relay.request("POST", "/api/webhooks/github").body(body.to_owned());
    let request = request.header("x-github-event", event).header("x-github-delivery", id);
    Answer::of(request.header("x-hub-signature-256", signature)).await.status
}

#[tokio::test]
async fn only_a_signed_revocation_ends_anything() {
    let relay = Relay::start().await;
    let (user, body) = (relay.sign_in_as(Kind::Copilot, Account::number(7)).await, revoked(7));
    assert_eq!(deliver(&relay, EVENT, "1", &body, &signature(&body)).await, 404);
    let relay = relay.restart(&[("GITHUB_WEBHOOK_SECRET", SECRET)]).await;
    let published = "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17";
    assert_eq!(deliver(&relay, "ping", "1", "Hello, World!", published).await, 200);
    for wrong in ["", "sha256=", published, &signature(&body)[..69], &signature(&body)[7..]] {
        assert_eq!(deliver(&relay, EVENT, "1", &body, wrong).await, 401, "{wrong}");
    }
    for (event, id, body, status) in [
        ("installation", "1", &body[..], 200),
        (EVENT, "", &body, 400),
        (EVENT, "1", "[", 400),
        (EVENT, "1", r#"{"action":"revoked"}"#, 400),
    ] {
        assert_eq!(deliver(&relay, event, id, body, &signature(body)).await, status, "{body}");
    }
    user.at(&relay).whoami().await.ok();

    let form = form_urlencoded::Serializer::new(String::new()).append_pair("payload", &body).finish();
    assert_eq!(deliver(&relay, EVENT, "1", &form, &signature(&form)).await, 200);
    user.at(&relay).whoami().await.expect(401);
}

#[tokio::test]
async fn it_ends_that_account_everywhere_and_a_repeat_ends_no_later_session() {
    let relay = Relay::with(&[("GITHUB_WEBHOOK_SECRET", SECRET)]).await;
    let project = relay.project(&[]).await;
    let sign_in = async |relay: &Relay, project: &str| {
        relay.decide(Kind::Copilot, Some(Account::number(7)), json!({"project": project})).await["jwt"]
            .as_str()
            .unwrap()
            .len()
    };
    sign_in(&relay, &project).await;
    let relay =
        relay.restart(&[("IDENTITY_SECRET", OTHER_SECRET), ("IDENTITY_SECRET_PREVIOUS", IDENTITY_SECRET)]).await;
    sign_in(&relay, "default").await;
    let others = [
        relay.sign_in_as(Kind::Copilot, Account::number(8)).await,
        relay.sign_in_as(Kind::Grok, Account::number(7)).await,
    ];

    let body = revoked(7);
    assert_eq!(deliver(&relay, EVENT, "first", &body, &signature(&body)).await, 200);
    assert_eq!((relay.rows("auth_records"), relay.events(&["--action", "session.grant_lost"]).await.len()), (2, 2));
    for other in others {
        other.whoami().await.ok();
    }
    let later = relay.sign_in_as(Kind::Copilot, Account::number(7)).await;
    let twin = relay.twin(&[]).await;
    assert_eq!(deliver(&twin, EVENT, "first", &body, &signature(&body)).await, 200);
    later.whoami().await.ok();
    assert_eq!(deliver(&twin, EVENT, "second", &body, &signature(&body)).await, 200);
    later.whoami().await.expect(401);
}
