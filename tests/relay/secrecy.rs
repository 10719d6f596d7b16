use base64::Engine;

use crate::support::*;

#[tokio::test]
async fn no_key_token_account_or_prompt_is_in_the_database_its_wal_or_a_trace_log() {
    let folder = Folder::on_sqlite().await;
    let settings =
        [("LOG", "trace"), ("=RUST_LOG", "trace"), ("JWT_SECRET", JWT_SECRET), ("IDENTITY_SECRET", IDENTITY_SECRET)];
    let relay = folder.serve(&[], &settings).await;
    let prompt = "a-private-prompt";
    let mut needles: Vec<Vec<u8>> =
        [prompt, JWT_SECRET, IDENTITY_SECRET, &Account::number(1).id().to_string()].map(Into::into).into();

    for kind in Kind::ALL {
        let provider = folder.providers.of(kind);
        // So short that every call refreshes.
        provider.state().lifetime = Some(30);
        let (started, abandoned) = (relay.begin(kind.id()).await, relay.begin(kind.id()).await);
        let user = relay.user(&relay.wait(&started).await, kind.model());
        let said = json!([{"role": "user", "content": prompt}]);
        user.chat(json!({"messages": said})).await.ok();
        user.chat(json!({"messages": said, "stream": true})).await.events();
        user.chat(json!({"messages": [{"role": prompt}], "stream": prompt})).await.expect(400);
        provider
            .script(kind.call_path(), Reply::json(400, json!({"error": {"message": format!("Cannot read {prompt}")}})));
        user.hello().await.expect(400);
        assert!(provider.refreshes() > 0);

        let session_id = started["sessionId"].as_str().unwrap();
        for path in
            [format!("/auth/poll/{session_id}/"), format!("//auth/poll/{session_id}"), format!("/?jwt={}", user.jwt)]
        {
            relay.get(&path).await;
        }
        let key = claims(&user.jwt)["k"].as_str().unwrap().to_owned();
        let raw_key = base64::prelude::BASE64_URL_SAFE_NO_PAD.decode(&key).unwrap();
        needles.extend(
            [&user.jwt, session_id, abandoned["sessionId"].as_str().unwrap(), &key, &hex::encode(&raw_key)]
                .map(Into::into),
        );
        needles.push(raw_key);
        needles.extend(provider.state().issued.iter().map(|token| token.clone().into_bytes()));
    }

    let read = |name| std::fs::read(folder.path(name)).unwrap();
    let (log, stored) =
        (relay.log() + &relay.out(), [read("relay.db"), read("relay.db-wal"), read("relay.db-shm")].concat());
    let holds = |haystack: &[u8], needle: &[u8]| memchr::memmem::find(haystack, needle).is_some();
    assert!(needles.len() > 50 && holds(log.as_bytes(), b"/auth/poll/{sessionId}") && holds(&stored, b"auth_records"));
    for needle in &needles {
        assert!(!holds(log.as_bytes(), needle) && !holds(&stored, needle), "found {}", String::from_utf8_lossy(needle));
    }
    for provider in ["openai", "github"] {
        assert!(!holds(&stored, provider.as_bytes()), "the database tells a user's provider");
    }
}

#[tokio::test]
async fn each_request_gets_one_log_line_unless_the_level_is_warn() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let id = user.chat(json!({"stream": true})).await.header("x-request-id").to_owned();
    eventually("the line is written", async || relay.log().contains(&id)).await;
    let lines: Vec<_> = relay.lines("request").into_iter().filter(|line| line["id"] == id).collect();
    let [line] = lines.as_slice() else { panic!("{lines:?}") };
    assert_eq!(
        (&line["method"], &line["route"], &line["status"]),
        (&json!("POST"), &json!("/v1/chat/completions"), &json!(200))
    );
    assert_eq!((&line["record"], &line["reason"]), (&claims(&user.jwt)["rid"], &Value::Null));

    let mut quiet = folder.command(&[], &[("LOG", "warn")]);
    let mut quiet = quiet.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::piped()).spawn().unwrap();
    let (mut welcome, mut out) = (String::new(), tokio::io::BufReader::new(quiet.stdout.take().unwrap()));
    tokio::io::AsyncBufReadExt::read_line(&mut out, &mut welcome).await.unwrap();
    let api = Api::new(welcome.split_whitespace().last().unwrap().into());
    assert_eq!((user.at(&api).whoami().await.status, api.get("/auth/whoami").await.status), (200, 401));
    quiet.start_kill().unwrap();
    assert!(!String::from_utf8(quiet.wait_with_output().await.unwrap().stderr).unwrap().contains("\"request\""));
}

#[tokio::test]
async fn a_token_that_a_provider_quotes_does_not_reach_the_caller() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Grok).await;
    let token = relay.of(Kind::Grok).state().grants[0].access.clone();
    let error = json!({"error": format!("{} Bad header: Bearer {token}", "x".repeat(3950))});
    let text = json!({"type": "response.output_text.delta", "delta": "Hel"});
    for reply in [Reply::json(400, error.clone()), Reply::json(200, error.clone()), Reply::events(&[text, error])] {
        relay.of(Kind::Grok).script("/responses", reply);
        assert_contains(user.chat(json!({"stream": true})).await.text, "Bad header: Bearer [redacted]");
    }
}
