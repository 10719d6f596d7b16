//! What translation repairs is repaired too where the caller and the upstream speak the same API.

use crate::support::*;

const LONG_ID: &str = "call_0123456789012345678901234567890123456789012345678901234567890123456789";

#[tokio::test]
async fn a_chat_call_is_repaired_and_its_other_fields_pass() {
    let relay = Relay::start().await;
    let user_says = json!({"role": "user", "content": "hello"});
    let call = |id, arguments| json!({"role": "assistant", "tool_calls": [{"id": id, "type": "function", "function": {"name": "f", "arguments": arguments}}]});
    let result = |id| json!({"role": "tool", "tool_call_id": id, "content": "ok"});
    for (kind, model) in [(Kind::Copilot, "claude-sonnet"), (Kind::Platform, "gpt-5.5"), (Kind::XaiApi, "grok-4.6")] {
        let user = relay.sign_in(kind).await.using(model);
        for messages in [
            json!([user_says, call("c", "{}"), user_says, result("c")]),
            json!([user_says, call("c", ""), result("c")]),
            json!([user_says, call(LONG_ID, "{}"), result(LONG_ID)]),
        ] {
            assert_eq!(user.chat(json!({"messages": messages, "seed": 7, "own": true})).await.said(), "Results: ok");
            let sent = relay.last_sent(kind);
            let call = &sent["messages"][1]["tool_calls"][0];
            assert_eq!(
                (&call["function"]["arguments"], &sent["seed"], &sent["own"]),
                (&json!("{}"), &json!(7), &json!(true))
            );
            assert!(call["id"] == sent["messages"][2]["tool_call_id"] && call["id"].as_str().unwrap().len() <= 64);
        }
        let tools = json!([{"type": "function", "function": {"name": "a.b"}}]);
        let reply = user.chat(json!({"tools": tools, "seed": 7})).await.ok();
        assert_eq!(reply["choices"][0]["message"]["tool_calls"][0]["function"]["name"], "a.b");
        let sent = relay.last_sent(kind);
        assert!(sent["tools"][0]["function"]["name"] != "a.b" && sent["seed"] == 7, "{sent}");
        assert_eq!(user.chat(json!({"tools": tools, "n": 2})).await.expect(400)["error"]["param"], "n");
    }
}

#[tokio::test]
async fn a_responses_call_is_repaired_where_responses_are_stored_too() {
    let relay = Relay::start().await;
    let tools = json!([{"type": "function", "name": "a.b"}]);
    let input = json!([
        {"type": "function_call", "call_id": LONG_ID, "name": "a.b", "arguments": ""},
        {"type": "function_call_output", "call_id": LONG_ID, "output": "ok"},
    ]);
    for kind in [Kind::Platform, Kind::XaiApi] {
        let user = relay.sign_in(kind).await;
        assert_eq!(
            of_type(&user.respond(json!({"tools": tools})).await.ok()["output"], "function_call")[0]["name"],
            "a.b"
        );
        user.respond(json!({"tools": tools, "input": input})).await.ok();
        let sent = relay.last_sent(kind);
        assert!(!sent.to_string().contains("a.b") && !sent.to_string().contains(LONG_ID), "{sent}");
        assert_eq!(
            (&sent["input"][0]["arguments"], &sent["input"][0]["name"]),
            (&json!("{}"), &sent["tools"][0]["name"])
        );
        let refusal = user.respond(json!({"tools": tools, "background": true})).await.expect(400);
        assert_eq!(refusal["error"]["param"], "background");
    }
}

#[tokio::test]
async fn a_messages_call_is_repaired_for_claude() {
    let relay = Relay::start().await;
    let tools = json!([{"name": "a.b", "input_schema": {}}]);
    let messages = json!([
        {"role": "user", "content": "hello"},
        {"role": "assistant", "content": [{"type": "tool_use", "id": "functions.f:0", "name": "a.b", "input": {}}]},
        {"role": "user", "content": [{"type": "text", "text": "So:"}, {"type": "tool_result", "tool_use_id": "functions.f:0", "content": "ok"}]},
    ]);
    for (kind, model) in [(Kind::Copilot, "claude-opus-5.5"), (Kind::Anthropic, "claude-opus-5-5")] {
        let user = relay.sign_in(kind).await.using(model);
        assert_eq!(user.message(json!({"tools": tools})).await.ok()["content"][0]["name"], "a.b");
        let events = Value::from(user.message(json!({"tools": tools, "stream": true})).await.events());
        assert_eq!(of_type(&events, "content_block_start")[0]["content_block"]["name"], "a.b");
        assert_eq!(
            user.message(json!({"tools": tools, "messages": messages})).await.ok()["content"][0]["text"],
            "Results: ok"
        );
    }
}

#[tokio::test]
async fn each_call_of_a_chat_stream_has_its_arguments_before_the_next_begins() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    user.hello().await.ok();
    let begin = |index: u8, id| json!({"index": index, "id": id, "function": {"name": "f", "arguments": ""}});
    let grow = |index: u8, text| json!({"index": index, "function": {"arguments": text}});
    for (calls, first) in [
        (vec![begin(0, "a"), begin(1, "b"), grow(1, "[2]")], "{}"),
        (vec![begin(0, "a"), begin(1, "b"), grow(1, "[2]"), grow(0, "[1]")], "[1]"),
    ] {
        let mut chunks =
            Vec::from_iter(calls.iter().map(|call| json!({"choices": [{"delta": {"tool_calls": [call]}}]})));
        chunks.push(json!({"choices": [{"finish_reason": "tool_calls"}]}));
        relay.of(Kind::Copilot).script("/chat/completions", Reply::events(&chunks));
        let events = user.chat(json!({"stream": true})).await.events();
        let got =
            events.iter().map(|chunk| &chunk["choices"][0]["delta"]["tool_calls"][0]).filter(|call| call.is_object());
        let got = Value::from_iter(got.map(|call| json!([call["index"], call["function"]["arguments"]])));
        assert_eq!(got, json!([[0, ""], [0, first], [1, ""], [1, "[2]"]]));
    }
}

#[tokio::test]
async fn a_result_in_several_blocks_or_with_only_an_error_flag_keeps_its_meaning() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let call = |id| json!({"type": "tool_use", "id": id, "name": "f", "input": {}});
    let results = json!([
        {"type": "tool_result", "tool_use_id": "a", "content": [{"type": "text", "text": "1"}, {"type": "text", "text": "2"}]},
        {"type": "tool_result", "tool_use_id": "b", "is_error": true},
    ]);
    let messages =
        json!([{"role": "assistant", "content": [call("a"), call("b")]}, {"role": "user", "content": results}]);
    assert_eq!(user.message(json!({"messages": messages})).await.ok()["content"][0]["text"], "Results: 1\n2, Error");
}
