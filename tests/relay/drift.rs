//! When a provider moves on, the relay says so.

use crate::support::*;

const OPAQUE: &str = "the provider refused a call without saying why";

#[tokio::test]
async fn a_refused_version_is_told_everywhere_until_the_operator_raises_it() {
    let folder = Folder::new().await;
    let grok = folder.providers.of(Kind::Grok);
    let relay = folder.serve(&[], &[("METRICS_ADDR", "127.0.0.1:0"), ("LOG", "info")]).await;
    let user = relay.sign_in(Kind::Grok).await;
    grok.state().least_version = Some("1.2.3");
    for answer in
        [user.hello().await, user.respond(json!({"stream": true})).await, user.send("GET", "/v1/models").await]
    {
        let error = answer.expect(502)["error"].take();
        assert_eq!((&error["code"], answer.header("x-should-retry")), (&json!("client_version_outdated"), "false"));
        assert_contains(&error["message"], "AUTH_AI_XAI_CLIENT_VERSION to 1.2.3 or later");
    }
    let declared = grok.model_calls()[0].header("x-grok-client-version").to_owned();
    assert_eq!(grok.model_calls().pop().unwrap().header("x-grok-client-version"), declared);

    let line = relay.lines("the provider refuses the declared version").remove(0);
    assert_eq!([&line["level"], &line["setting"], &line["wanted"]], ["WARN", "AUTH_AI_XAI_CLIENT_VERSION", "1.2.3"]);
    let labels = format!(r#"provider="xai",setting="AUTH_AI_XAI_CLIENT_VERSION",declared="{declared}",wanted="1.2.3""#);
    assert_contains(relay.metrics().await, &format!("\nauthai_client_version_outdated{{{labels}}} 1\n"));

    folder.write(".env", "AUTH_AI_XAI_CLIENT_VERSION=1.2.3");
    relay.reload().await;
    user.hello().await.ok();
    assert!(!relay.metrics().await.contains("\nauthai_client_version_outdated"));
}

#[tokio::test]
async fn operators_see_a_notice_for_a_day_and_no_caller_can_cause_one() {
    let relay = Relay::with(&[("OPENAI_CLIENT_VERSION", "0.155.0")]).await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let notices = async || relay.member("default", "viewer").await.list("/api/notices").await;
    for echo in [
        "The 'x' model requires a newer version 9.9.9' model is not supported.",
        "The model requires a newer version 9.9.9 does not exist.",
        "Invalid value: 'The x model requires a newer version 9.9.9'.",
    ] {
        relay.of(Kind::Chatgpt).script("/responses", Reply::json(400, json!({"detail": echo})));
        user.hello().await.expect(400);
    }
    assert!(notices().await.is_empty());

    let error = user.using("gpt-6.3-astra").hello().await.expect(502)["error"].take();
    assert_contains(&error["message"], "AUTH_AI_OPENAI_CLIENT_VERSION to a newer version");
    let viewer = relay.holder_of(&relay.log_in("viewer@example.com", PASSWORD).await.ok());
    let notice = viewer.list("/api/notices").await.remove(0);
    assert_eq!(
        [&notice["message"], &notice["declared"], &notice["wanted"]],
        [&error["message"], &json!("0.155.0"), &Value::Null]
    );

    relay.advance(24 * 3600);
    assert!(relay.holder_of(&viewer.refreshed().await.ok()).list("/api/notices").await.is_empty());
}

#[tokio::test]
async fn a_model_whose_entry_asks_for_a_newer_version_is_not_listed_and_its_refusal_names_that() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let models = json!([{"slug": "gpt-next", "minimal_client_version": "9.0.0"}, {"slug": "gpt-5.5"}]);
    relay.of(Kind::Chatgpt).script("/models", Reply::json(200, json!({"models": models})));
    assert_contains(user.using("gpt-next").hello().await.expect(502), "to 9.0.0 or later");
    assert_eq!(user.models().await, ["gpt-5.5"]);
    user.using("made-up").hello().await.expect(404);
}

#[tokio::test]
async fn a_400_that_explains_nothing_is_logged_with_the_fields_names_and_no_value() {
    let folder = Folder::new().await;
    let copilot = folder.providers.of(Kind::Copilot);
    let relay = folder.serve(&[], &[]).await;
    let user = relay.sign_in(Kind::Copilot).await.using("gpt-4.1");
    let fields = json!({"stream": true, "user": "private", "metadata": {"private": "private"}, "odd\n\"name": 1});
    copilot.script("/chat/completions", Reply::bytes(400, "Unable to stream").header("x-request-id", "theirs"));
    let answer = user.chat(fields.clone()).await;
    assert_eq!(answer.expect(400)["error"]["message"], "Unable to stream");
    copilot.script("/chat/completions", Reply::bytes(400, "`metadata` is too long"));
    user.chat(fields).await.expect(400);

    let [line] = &relay.lines(OPAQUE)[..] else { panic!("{}", relay.log()) };
    assert_eq!([&line["id"], &line["provider_request_id"]], [answer.header("x-request-id"), "theirs"]);
    assert_eq!([&line["provider"], &line["route"], &line["endpoint"]], ["github", "exchange", "/chat/completions"]);
    assert_eq!(
        line["fields"],
        "messages, metadata, model, odd__name, stream, user, stream_options, stream_options.include_usage"
    );
    assert!(!relay.log().contains("private") && !relay.log().contains("hello"));
}
