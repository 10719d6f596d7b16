use crate::support::*;

/// The `n`th manifest that the manual shows.
fn from_the_manual(n: usize) -> &'static str {
    include_str!("../../docs/reference/manifests.md").split("```toml\n").nth(n).unwrap().split("```").next().unwrap()
}

async fn with_manifest(manifest: &str, settings: impl Fn(&Relay) -> Vec<(&'static str, String)>) -> Relay {
    let relay = Relay::start().await;
    std::fs::write(relay.folder.path().join("mine.toml"), manifest).unwrap();
    let mut settings = settings(&relay);
    settings.push(("PROVIDERS_DIR", relay.folder.path().to_str().unwrap().into()));
    relay.restart(&settings.iter().map(|(name, value)| (*name, value.as_str())).collect::<Vec<_>>()).await
}

#[tokio::test]
async fn a_manifest_alone_adds_a_device_flow_provider() {
    // xAI's simulator is a standard server, once it is given the client id, scopes and domain that it knows.
    let manifest =
        from_the_manual(1).replace("\"inference\"", "\"grok-cli:access\"").replace("[\"acme.example\"]", "[\"x.ai\"]");
    let relay = with_manifest(&manifest, |relay| {
        let url = &relay.of(Kind::Grok).url;
        let client = "b1a00492-073a-47ea-816f-4c329264a828".into();
        vec![("ACME_AUTH_URL", url.clone()), ("ACME_API_URL", format!("{url}/api/v1")), ("ACME_CLIENT_ID", client)]
    })
    .await;
    assert_contains(relay.get("/auth/providers").await.ok(), r#"{"displayName":"Acme AI","id":"acme"}"#);

    let started = relay.begin("acme").await;
    relay.of(Kind::Grok).decide("WXYZ-0001", Some(Account::number(1)));
    relay.advance(5);
    let user = relay.user(&relay.poll(&started).await.ok(), "grok-4.6");
    assert_eq!(user.whoami().await.ok()["user"]["provider"], "acme");
    assert_ne!(user.id().await, relay.sign_in(Kind::Grok).await.id().await);

    relay.advance(900);
    let answer = user.chat(json!({"presence_penalty": 1})).await;
    assert_eq!(
        (answer.said(), answer.header("x-relay-ignored-params")),
        (json!("You said: hello"), "presence_penalty")
    );
    assert_eq!(user.respond(json!({})).await.ok()["output"][1]["content"][0]["text"], "You said: hello");
    assert_eq!(relay.of(Kind::Grok).refreshes(), 1);
}

#[tokio::test]
async fn a_manifest_adds_a_provider_that_checks_keys_at_a_path_of_its_own() {
    let relay = with_manifest(from_the_manual(2), |relay| {
        vec![("OPENROUTER_API_URL", format!("{}/v1", relay.of(Kind::Platform).url))]
    })
    .await;
    relay.of(Kind::Platform).script("/v1/key", Reply::json(200, json!({"data": {}})));
    let finished = relay.post("/auth/key", &json!({"provider": "openrouter", "apiKey": "sk-good-1"})).await.ok();
    let user = relay.user(&finished, "org/tuned");
    assert_eq!(user.hello().await.said(), "You said: hello");
    assert_eq!(user.send("GET", "/v1/models/org/tuned").await.ok()["id"], "org/tuned");
}

#[tokio::test]
async fn an_api_key_is_checked_sealed_and_makes_the_user_id() {
    let relay = Relay::start().await;
    let sign_in = async |key: &str| relay.post("/auth/key", &json!({"provider": "openai-api", "apiKey": key})).await;
    let mut ids = Vec::new();
    for key in ["sk-good-first", " sk-good-first\n", "sk-good-second"] {
        let user = relay.user(&sign_in(key).await.ok(), "gpt-5.5");
        user.hello().await.ok();
        assert_eq!(relay.of(Kind::Platform).model_calls().pop().unwrap().token(), key.trim());
        ids.push(user.id().await);
    }
    assert!(ids[0] == ids[1] && ids[0] != ids[2]);
    assert!(relay.dump().contains(ids[0].as_str().unwrap()) && !relay.dump().contains("sk-good"));

    for key in ["sk-mistyped", "", "two words", "sk-good\r\nx: y"] {
        assert!(!sign_in(key).await.expect(400).to_string().contains("sk-"));
    }
    for fault in [Reply::html(200), Reply::html(403), Reply::bytes(500, "")] {
        relay.of(Kind::Platform).script("/models", fault);
        sign_in("sk-good-third").await.expect(502);
    }
    assert_eq!(relay.rows("auth_records"), 2);
    assert_contains(relay.post("/auth/start", &json!({"provider": "openai-api"})).await.expect(400), "/auth/key");
    assert_contains(
        relay.post("/auth/key", &json!({"provider": "xai", "apiKey": "k"})).await.expect(400),
        "/auth/start",
    );
}

#[tokio::test]
async fn only_a_key_that_is_refused_everywhere_ends_its_session() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    relay
        .of(Kind::Platform)
        .script("/chat/completions", Reply::json(401, json!({"error": {"message": "Missing scopes."}})));
    assert_contains(user.hello().await.expect(502), "Missing scopes.");
    relay.of(Kind::Platform).revoke_grants();
    assert_eq!((user.hello().await.status, relay.rows("auth_records")), (401, 0));
}

#[tokio::test]
async fn login_reads_an_api_key_from_stdin() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    folder.write("key", "sk-good-1\n");
    let mut login = folder.command(&["login", "--provider", "openai-api", "--url", &relay.url], &[]);
    let output = login.stdin(std::fs::File::open(folder.path("key")).unwrap()).output().await.unwrap();
    assert_eq!(claims(str::from_utf8(&output.stdout).unwrap().trim())["prov"], "openai-api");
}
