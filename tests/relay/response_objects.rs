//! A response object has all that OpenAI's description and Open Responses require.

use crate::support::*;

const REQUIRED: &str = "id object created_at completed_at status incomplete_details model previous_response_id instructions \
    output error tools tool_choice truncation parallel_tool_calls text top_p presence_penalty frequency_penalty top_logprobs \
    temperature reasoning usage max_output_tokens max_tool_calls store background service_tier metadata safety_identifier \
    prompt_cache_key";

#[track_caller]
fn assert_has(object: &Value, names: &str) {
    names.split(' ').for_each(|name| assert!(object.get(name).is_some(), "no {name} in {object}"));
}

#[tokio::test]
async fn every_object_and_event_is_complete_on_every_model() {
    let relay = Relay::start().await;
    for (kind, model) in UPSTREAMS {
        let user = relay.sign_in(kind).await.using(model);
        for tools in [json!([]), json!([{"type": "function", "name": "weather"}])] {
            let mut request = json!({"tools": tools, "instructions": "Be brief.", "reasoning": {"effort": "low"}});
            let response = user.respond(request.clone()).await.ok();
            assert_has(&response, REQUIRED);
            assert_eq!(
                (&response["instructions"], &response["reasoning"]),
                (&json!("Be brief."), &json!({"effort": "low", "summary": null}))
            );
            assert!(response["completed_at"].is_i64() && response["text"]["format"]["type"] == "text");
            of_type(&response["tools"], "function")
                .iter()
                .for_each(|tool| assert_has(tool, "description parameters strict"));
            of_type(&response["output"], "message")
                .iter()
                .for_each(|item| assert_has(&item["content"][0], "annotations logprobs"));

            request["stream"] = true.into();
            for event in user.respond(request).await.events() {
                match event["type"].as_str().unwrap().trim_start_matches("response.") {
                    "created" | "in_progress" | "completed" => assert_has(&event["response"], REQUIRED),
                    "output_text.delta" | "output_text.done" => assert_has(&event, "logprobs"),
                    "content_part.added" | "content_part.done" => assert_has(&event["part"], "annotations logprobs"),
                    "function_call_arguments.done" => assert_eq!(event["name"], "weather"),
                    _ => {}
                }
            }
        }
    }
}

#[tokio::test]
async fn a_field_that_was_ignored_is_not_echoed() {
    let relay = Relay::start().await;
    let request = json!({"temperature": 0.5, "store": true, "truncation": "auto"});
    let response = relay.sign_in(Kind::Copilot).await.respond(request).await.ok();
    assert_eq!(
        json!([response["temperature"], response["store"], response["truncation"]]),
        json!([0.5, false, "disabled"])
    );
}

#[tokio::test]
async fn what_was_ignored_is_not_echoed() {
    let relay = Relay::start().await;
    let tools = json!([{"type": "web_search", "external_web_access": true}, {"type": "function", "name": "f"}]);
    let fields =
        json!({"tools": tools, "reasoning": {"effort": "low", "summary": "auto"}, "text": {"verbosity": "low"}});
    let response = relay.sign_in(Kind::Grok).await.using("grok-4").respond(fields).await.ok();
    assert_eq!(response["reasoning"], json!({"effort": null, "summary": "auto"}));
    assert!(
        response["text"]["verbosity"].is_null() && of_type(&response["tools"], "web_search").is_empty(),
        "{response}"
    );
}
