//! Stored responses, compaction, images, Codex's catalogue, and paths that are nearly right.

use crate::support::*;

#[tokio::test]
async fn a_response_in_the_background_can_be_fetched_streamed_cancelled_and_deleted() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    assert_eq!(user.respond(json!({"background": true})).await.ok()["status"], "queued");
    let fetched = user.send("GET", "/v1/responses/resp_1?include[]=reasoning.encrypted_content&own=1").await.ok();
    assert_eq!([&fetched["status"], &fetched["error"]["message"]], ["failed", "It broke."]);
    assert_eq!(relay.of(Kind::Platform).requests("/resp_1")[0].query, "include%5B%5D=reasoning.encrypted_content");
    let events = user.send("GET", "/v1/responses/resp_1?stream=true&starting_after=2").await.events();
    assert_eq!(
        (&events[0]["sequence_number"], &events.last().unwrap()["type"]),
        (&json!(3), &json!("response.completed"))
    );
    assert_eq!(user.send("POST", "/v1/responses/resp_1/cancel").await.ok()["status"], "cancelled");
    assert_eq!(user.send("DELETE", "/v1/responses/resp_1").await.ok()["deleted"], true);
    user.send("GET", "/v1/responses/resp_2").await.expect(404);
    let compacted = Answer::of(user.call("/v1/responses/compact", json!({"input": "hello"}))).await.ok();
    assert_eq!(compacted["output"][0]["type"], "compaction");

    let seen = relay.of(Kind::Platform).state().seen.len();
    for id in ["..%2Ffiles", "resp_1/input_items", "resp_1%3Fa"] {
        user.send("GET", &format!("/v1/responses/{id}")).await.expect(400);
    }
    assert_eq!(relay.of(Kind::Platform).state().seen.len(), seen);
}

#[tokio::test]
async fn a_route_that_keeps_nothing_says_so() {
    let relay = Relay::start().await;
    for kind in [Kind::Chatgpt, Kind::Grok, Kind::Copilot, Kind::Anthropic] {
        let user = relay.sign_in(kind).await;
        for (method, path) in [("GET", "resp_1"), ("DELETE", "resp_1"), ("POST", "resp_1/cancel"), ("POST", "compact")]
        {
            let request = user
                .request(method, &format!("/v1/responses/{path}"))
                .json(&json!({"model": user.model, "input": "a"}));
            assert_eq!(Answer::of(request).await.expect(400)["error"]["type"], "unsupported_endpoint");
        }
    }
}

#[tokio::test]
async fn images_are_made_where_the_route_has_them() {
    let relay = Relay::start().await;
    let paint = async |kind| {
        Answer::of(
            relay.sign_in(kind).await.using("painter").call("/v1/images/generations", json!({"prompt": "A cat."})),
        )
        .await
    };
    for kind in [Kind::Chatgpt, Kind::Copilot, Kind::Platform, Kind::XaiApi] {
        assert_eq!(paint(kind).await.ok()["data"][0]["b64_json"], "AA==");
    }
    for kind in [Kind::Grok, Kind::Anthropic] {
        assert_eq!(paint(kind).await.expect(400)["error"]["type"], "unsupported_endpoint");
    }
}

#[tokio::test]
async fn codexs_catalogue_has_the_chat_models_that_the_project_allows() {
    let relay = Relay::start().await;
    let project = relay.project(&["--model", "*a*"]).await;
    let key = relay.key(&project, &[]).await;
    let user = relay.sign_in_to(&project, Kind::Chatgpt).await.with_key(&key);
    assert!(user.send("GET", "/v1/models").await.ok().get("models").is_none());
    let list = user.send("GET", "/v1/models?client_version=0.177.3").await.ok();
    assert_eq!(
        Vec::from_iter(list["models"].as_array().unwrap().iter().map(|model| &model["slug"])),
        ["gpt-6.3-astra", "gpt-app-only"]
    );
    assert_eq!(list["models"][0]["minimal_client_version"], "0.177.0");
}

#[tokio::test]
async fn a_websocket_gets_426_and_a_wrong_base_url_a_hint() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    Answer::of(user.request("GET", "/v1/responses").header("connection", "Upgrade").header("upgrade", "websocket"))
        .await
        .expect(426);
    for path in ["/chat/completions", "/responses", "/models", "/messages", "/v1/v1/messages"] {
        assert_contains(user.send("POST", path).await.expect(404), &format!("Use {}/v1 for OpenAI's", relay.url));
    }
    for path in ["/v1//models", "//v1/models", "/v1//models//gpt-5.5"] {
        user.send("GET", path).await.ok();
    }
    assert_eq!(relay.get("/elsewhere").await.expect(404), json!({"error": "not found"}));
}
