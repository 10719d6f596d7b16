//! A caller's marks for caching stay where they were set, and never make a call dearer than it is without.

use crate::support::*;

fn text(text: &str, mark: Value) -> Value {
    json!({"type": "text", "text": text, "cache_control": mark})
}

#[tokio::test]
async fn a_mark_on_a_part_stays_on_it_with_its_lifetime() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Anthropic).await;
    let marked = text("large", json!({"type": "ephemeral", "ttl": "1h"}));
    let content = json!([marked, {"type": "text", "text": "question"}]);
    let turns = json!([{"role": "user", "content": content}]);
    user.chat(json!({"messages": turns})).await.ok();
    assert_eq!(relay.last_sent(Kind::Anthropic)["messages"], turns);
    user.respond(json!({"input": turns})).await.ok();
    assert_eq!(relay.last_sent(Kind::Anthropic)["messages"], turns);
}

#[tokio::test]
async fn a_mark_that_cannot_be_carried_is_named_and_leaves_the_relays_own() {
    let relay = Relay::start().await;
    let mark = json!({"type": "ephemeral"});
    let user = relay.sign_in(Kind::Anthropic).await;
    let tools = json!([{"type": "function", "function": {"name": "f"}, "cache_control": mark}]);
    for (fields, ignored) in [(json!({"tools": tools}), "tools.cache_control"), (json!({"cache_control": mark}), "")] {
        assert_eq!(user.chat(fields).await.header("x-relay-ignored-params"), ignored);
        assert_eq!(relay.last_sent(Kind::Anthropic)["messages"][0]["content"][0], text("hello", mark.clone()));
    }
    let tools = json!([{"name": "f", "input_schema": {}, "cache_control": mark}]);
    relay.sign_in(Kind::Copilot).await.message(json!({"tools": tools})).await.ok();
    assert_eq!(relay.last_sent(Kind::Copilot)["messages"][0]["copilot_cache_control"], mark);
}

#[tokio::test]
async fn a_mark_on_one_of_two_calls_does_not_part_them() {
    let relay = Relay::start().await;
    let calls = json!([
        {"type": "tool_use", "id": "a", "name": "f", "input": {}, "cache_control": {"type": "ephemeral"}},
        {"type": "tool_use", "id": "b", "name": "f", "input": {}},
    ]);
    let results = ["a", "b"].map(|id| json!({"type": "tool_result", "tool_use_id": id, "content": id}));
    let messages = json!([{"role": "assistant", "content": calls}, {"role": "user", "content": results}]);
    let reply = relay.sign_in(Kind::Copilot).await.message(json!({"messages": messages})).await.ok();
    assert_eq!(reply["content"][0]["text"], "Results: a, b");
}
