//! SIGHUP reads the manifests and the providers' settings again.

use futures_util::future::join_all;

use crate::support::*;

fn manifest(folder: &Folder, display_name: &str) -> String {
    let url = &folder.providers.of(Kind::Platform).url;
    format!(
        "id = 'acme'\ndisplay_name = '{display_name}'\nauth = {{ flow = 'api-key' }}\n\
         routes = [{{ name = 'api', url = '{url}/v1', chat = {{}} }}]"
    )
}

#[tokio::test]
async fn a_new_setting_holds_from_the_next_call_and_no_call_is_dropped() {
    let folder = Folder::new().await;
    let grok = folder.providers.of(Kind::Grok);
    let relay = folder.serve(&["--sandbox"], &[]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let (mut upstream, reply) = Reply::live();
    grok.script("/responses", reply);
    upstream.send_data(Reply::event(&json!({"type": "response.output_text.delta", "delta": "a"}))).await.unwrap();
    let open = user.call("/v1/chat/completions", hello(json!({"stream": true}))).send().await.unwrap();

    for version in ["2.0.1", "2.0.2", "2.0.3"] {
        folder.write(".env", format!("AUTH_AI_XAI_CLIENT_VERSION={version}"));
        let (answers, ()) = tokio::join!(join_all((0..30).map(|_| user.hello())), relay.reload());
        assert!(answers.iter().all(|answer| answer.status == 200));
        user.hello().await.ok();
        assert_eq!(grok.model_calls().pop().unwrap().header("x-grok-client-version"), version);
    }
    upstream.send_data(Reply::event(&json!({"type": "response.completed"}))).await.unwrap();
    assert!(open.text().await.unwrap().ends_with("data: [DONE]\n\n"));
    assert_eq!(relay.lines("providers reloaded")[0]["changed"], "xai");
    relay.begin("sandbox").await;
}

#[tokio::test]
async fn only_a_provider_that_changed_is_asked_for_its_models_again() {
    let folder = Folder::new().await;
    folder.write(".env", "AUTH_AI_OPENAI_CLIENT_VERSION=0.155.0");
    let relay = folder.serve(&[], &[]).await;
    let (chatgpt, copilot) = tokio::join!(relay.sign_in(Kind::Chatgpt), relay.sign_in(Kind::Copilot));
    for lists_the_newest in [false, true] {
        assert_eq!(chatgpt.send("GET", "/v1/models").await.text.contains("gpt-6.3-astra"), lists_the_newest);
        copilot.hello().await.ok();
        folder.write(".env", "");
        relay.reload().await;
    }
    assert_eq!(folder.providers.of(Kind::Copilot).requests("/models").len(), 1);
}

#[tokio::test]
async fn manifests_come_and_go_and_a_bad_reload_changes_nothing() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    folder.write("more/acme.toml", manifest(&folder, "First"));
    folder.write(".env", "AUTH_AI_PROVIDERS_DIR=more");
    relay.reload().await;
    let finished = relay.post("/auth/key", &json!({"provider": "acme", "apiKey": "sk-good-1"})).await.ok();
    let user = relay.user(&finished, "gpt-5.5");

    folder.write("more/acme.toml", manifest(&folder, "Second"));
    for (file, text, cause) in [
        ("more/other.toml", "id = ", "other.toml: line 1"),
        (".env", "AUTH_AI_PROVIDERS_DIR=more\nAUTH_AI_XAI_ROUTE=neither", "AUTH_AI_XAI_ROUTE must be"),
    ] {
        folder.write(file, text);
        relay.reload().await;
        assert_contains(&relay.lines("cannot reload; the old providers stay in use").pop().unwrap()["why"], cause);
        assert_contains(relay.get("/auth/providers").await.ok(), "First");
        user.hello().await.ok();
        std::fs::remove_file(folder.path(file)).unwrap();
    }

    relay.reload().await;
    assert_eq!(user.hello().await.expect(503)["error"]["code"], "provider_disabled");
    folder.write(".env", "AUTH_AI_PROVIDERS_DIR=more");
    relay.reload().await;
    assert_contains(relay.get("/auth/providers").await.ok(), "Second");
    user.hello().await.ok();
    let audited = relay.lines("audit").into_iter().filter(|event| event["action"] == "providers.reload");
    let outcomes = Vec::from_iter(audited.map(|event| event["outcome"].clone()));
    assert_eq!(outcomes, ["success", "failure", "failure", "success", "success"]);
}
