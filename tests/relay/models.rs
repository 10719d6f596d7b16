//! The list of models, and the model `default`.

use crate::support::*;

#[tokio::test]
async fn the_list_holds_what_the_account_can_call_in_the_providers_order() {
    let relay = Relay::start().await;
    let lists = [
        &["gpt-6.3-astra", "gpt-5.5", "gpt-app-only"][..],
        &["grok-4.6", "grok-4"],
        &["claude-sonnet", "gpt-5.5", "claude-opus-5.5", "auto", "text-embedding-3-small"],
    ];
    for (kind, expected) in Kind::ALL.into_iter().zip(lists) {
        let user = relay.sign_in(kind).await;
        assert_eq!(user.models().await, expected);
        let list = user.send("GET", "/v1/models").await.ok();
        assert_eq!(list["object"], "list");
        for model in list["data"].as_array().unwrap() {
            assert!(model["object"] == "model" && model["created"].is_i64() && model["owned_by"].is_string());
        }
        for name in [expected[0].replace('-', "%2D").as_str(), "default"] {
            assert_eq!(user.send("GET", &format!("/v1/models/{name}")).await.ok(), list["data"][0]);
        }
        for name in ["nope", "gpt-hidden", "grok-secret", "switched-off"] {
            let answer = user.send("GET", &format!("/v1/models/{name}")).await;
            assert_eq!(answer.expect(404)["error"]["code"], "model_not_found");
        }
    }
}

#[tokio::test]
async fn an_entry_tells_what_the_provider_does_and_no_more() {
    let relay = Relay::start().await;
    let chatgpt = json!({
        "display_name": "GPT-6.3-Astra", "context_window": 272_000, "input_modalities": ["text", "image"],
        "reasoning_efforts": ["low", "max"],
    });
    let grok = json!({
        "display_name": "Grok 4.6", "context_window": 500_000, "max_output_tokens": 64_000, "reasoning_efforts": ["low", "high"],
    });
    let copilot = json!({
        "display_name": "Claude Sonnet", "context_window": 200_000, "max_output_tokens": 32_000,
        "input_modalities": ["text", "image"], "supports_tools": true, "reasoning_efforts": ["low", "high"],
    });
    for (kind, told) in
        [(Kind::Chatgpt, chatgpt), (Kind::Grok, grok), (Kind::Copilot, copilot), (Kind::Platform, json!({}))]
    {
        let mut entry = relay.sign_in(kind).await.send("GET", "/v1/models/default").await.ok();
        entry
            .as_object_mut()
            .unwrap()
            .retain(|name, _| !["id", "object", "created", "owned_by"].contains(&name.as_str()));
        assert_eq!(entry, told);
    }
}

#[tokio::test]
async fn default_is_the_first_chat_model_and_is_counted_under_its_own_name() {
    let relay = Relay::start().await;
    let firsts = [
        (Kind::Copilot, "claude-sonnet"),
        (Kind::Platform, "gpt-5.5"),
        (Kind::Chatgpt, "gpt-6.3-astra"),
        (Kind::Grok, "grok-4.6"),
    ];
    for (kind, first) in firsts {
        let user = relay.sign_in(kind).await.using("default");
        assert_eq!(user.hello().await.ok()["model"], first);
        assert_eq!(user.respond(json!({})).await.ok()["model"], first);
    }
    let usage = relay.restart(&[]).await.json(&["usage", "--until", "2200-01-01"]).await;
    let counted = Vec::from_iter(usage.as_array().unwrap().iter().map(|row| row["model"].clone()));
    assert_eq!(counted, firsts.map(|(_, first)| first));
}

#[tokio::test]
async fn default_keeps_to_what_the_project_allows() {
    let relay = Relay::start().await;
    let project = relay.project(&["--model", "gpt-5*", "--model", "text-*", "--require-api-key", "false"]).await;
    for kind in [Kind::Chatgpt, Kind::Copilot] {
        assert_eq!(relay.sign_in_to(&project, kind).await.using("default").hello().await.ok()["model"], "gpt-5.5");
    }
    let user = relay.sign_in_to(&project, Kind::Grok).await.using("default");
    assert_eq!(user.hello().await.expect(403)["error"]["code"], "model_not_allowed");
    assert!(relay.of(Kind::Grok).model_calls().is_empty());

    let user = relay.sign_in(Kind::Grok).await.using("default");
    relay.of(Kind::Grok).script("/models", Reply::json(200, json!({"data": []})));
    assert_eq!(user.hello().await.expect(404)["error"]["code"], "model_not_found");
}

#[tokio::test]
async fn a_providers_own_model_named_default_is_that_model() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await.using("default");
    relay.of(Kind::Platform).script("/models", Reply::json(200, json!({"data": [{"id": "other"}, {"id": "default"}]})));
    assert_eq!(user.hello().await.ok()["model"], "default");
}

#[tokio::test]
async fn a_model_that_is_not_for_api_keys_is_hidden_from_them() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    let list = json!({"data": [{"id": "a", "supported_in_api": false}, {"id": "b"}]});
    relay.of(Kind::Platform).script("/models", Reply::json(200, list));
    assert_eq!(user.models().await, ["b"]);
}

#[tokio::test]
async fn a_model_is_known_by_its_id_and_described_even_if_no_picker_shows_it() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    let list = json!([{"id": "llama", "model": "/srv/llama.gguf"}, {"id": "old", "model_picker_enabled": false}]);
    relay.of(Kind::Platform).script("/models", Reply::json(200, json!({"data": list})));
    assert_eq!(user.models().await, ["llama"]);
    assert_eq!(user.send("GET", "/v1/models/old").await.ok()["id"], "old");
}
