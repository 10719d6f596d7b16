use crate::support::*;

#[tokio::test]
async fn metrics_have_their_own_address_and_no_callers_text() {
    let folder = Folder::new().await;
    let old = [("JWT_SECRET", JWT_SECRET), ("IDENTITY_SECRET", IDENTITY_SECRET)];
    let earlier = folder.serve(&[], &old).await.sign_in(Kind::Chatgpt).await;
    let relay = folder
        .serve(
            &[],
            &[
                old[1],
                ("JWT_SECRET", OTHER_SECRET),
                ("JWT_SECRET_PREVIOUS", JWT_SECRET),
                ("METRICS_ADDR", "127.0.0.1:0"),
            ],
        )
        .await;
    relay.get("/metrics").await.expect(404);

    let user = relay.sign_in(Kind::Grok).await;
    folder.providers.of(Kind::Grok).expire_tokens();
    user.chat(json!({"stream": true})).await.events();
    user.using("made-up").hello().await.expect(404);
    for path in ["/made-up", "/v1/made-up", "/auth/poll/made-up"] {
        relay.get(path).await;
    }
    folder.providers.of(Kind::Grok).state().least_version = Some("9.0.0");
    user.respond(json!({})).await.expect(502);
    let (mut upstream, reply) = Reply::live();
    folder.providers.of(Kind::Chatgpt).script("/responses", reply);
    upstream.send_data(Reply::event(&json!({"type": "response.output_text.delta", "delta": "a"}))).await.unwrap();
    let mut open =
        earlier.at(&relay).call("/v1/chat/completions", hello(json!({"stream": true}))).send().await.unwrap();
    open.chunk().await.unwrap();

    let text = relay.metrics().await;
    for line in [
        r#"requests_total{route="/v1/chat/completions",status="200"} 1"#,
        r#"request_duration_seconds_count{route="/v1/chat/completions"} 2"#,
        "first_token_seconds_count 2",
        "open_streams 1",
        r#"tokens_total{direction="input"} 9"#,
        r#"refreshes_total{provider="xai",outcome="success"} 1"#,
        r#"sign_ins_total{provider="xai",outcome="complete"} 1"#,
        r#"denials_total{reason="no_bearer_token"} 1"#,
        r#"previous_secret_uses_total{secret="jwt"} 1"#,
    ] {
        assert_contains(&text, &format!("\nauthai_{line}\n"));
    }
    assert!(!text.contains("made-up"));
    for name in include_str!("../../deploy/alerts.yml")
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("authai_"))
    {
        assert_contains(&text, &format!("\n{name}"));
    }
}
