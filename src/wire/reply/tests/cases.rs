use super::*;

fn said(text: &str, finish: &str) -> Said {
    Said { text: text.into(), finish: finish.into(), ..Said::default() }
}

#[test]
fn a_failure_after_some_text_is_never_an_answer() {
    let error = json!({"code": "server_is_overloaded", "message": "Busy."});
    let (responses, chat) =
        (sse(&[created(), delta("output_text", 0, "Hel")]), sse(&[chunk(json!({"content": "Hel"}), None)]));
    let cases = [
        (Api::Responses, sse(&[json!({"type": "response.failed", "response": {"error": error}})]), 503),
        (Api::Responses, sse(&[json!({"type": "error", "error": error})]), 503),
        (Api::Responses, sse(&[json!({"type": "error", "code": "context_length_exceeded", "message": "Long."})]), 400),
        (Api::Responses, sse(&[json!({"type": "response.completed", "response": {"status": "failed"}})]), 502),
        (Api::Responses, sse(&[json!({"type": "response.completed", "response": {"error": error}})]), 503),
        (
            Api::Chat,
            sse(&[chunk(json!({}), Some("stop")), json!({"choices": [{"index": 1, "finish_reason": "error"}]})]),
            502,
        ),
        (Api::Chat, sse(&[chunk(json!({}), Some("stop")), json!({"choices": [{"index": 1, "delta": {}}]})]), 502),
        (Api::Responses, String::new(), 502),
        (Api::Responses, sse(&[json!("[DONE]")]), 502),
        (Api::Responses, sse(&[completed()]).trim_end().into(), 502),
        (Api::Responses, sse(&[json!("{broken"), completed()]), 502),
        (Api::Chat, sse(&[json!({"error": {"code": 429, "message": "Slow."}})]), 429),
        (Api::Chat, "event: error\ndata: Broken.\n\n".into(), 502),
        (Api::Chat, sse(&[chunk(json!({}), Some("error")), json!("[DONE]")]), 502),
        (Api::Chat, String::new(), 502),
        (Api::Chat, sse(&[json!("[DONE]")]), 502),
    ];
    for (upstream, ending, status) in cases {
        let body = format!("{}{ending}", if upstream == Api::Chat { &chat } else { &responses });
        for caller in [Api::Chat, Api::Responses] {
            assert_eq!(unstreamed(upstream, caller, &body).unwrap_err().status, status, "{body}");
        }
        let chunks = streamed(&plan(upstream, Api::Chat, true), &body);
        assert_eq!(Said::of_chunks(&chunks), said("Hel", ""));
        assert!(chunks.last().unwrap()["error"]["message"].is_string(), "{body}");
        let events = streamed(&plan(upstream, Api::Responses, true), &body);
        assert_eq!(Said::of_events(&events), said("Hel", "failed"));
        let error = &events[events.len() - 2];
        assert_eq!((&error["type"], &error["code"]), (&json!("error"), &error["error"]["code"]));
    }
}

#[test]
fn a_200_that_holds_no_answer_is_an_error() {
    for body in [
        "",
        "  ",
        "{}",
        "<html>Hello</html>",
        r#"{"choices":[]}"#,
        r#"{"choices":[{"mess"#,
        r#"{"error":"no"}"#,
        "data: [DONE]\n\n",
        r#"{"choices":[{"message":{}}]}"#,
        r#"{"status":"error","output":[]}"#,
    ] {
        for (upstream, caller) in [
            (Api::Chat, Api::Chat),
            (Api::Responses, Api::Chat),
            (Api::Responses, Api::Responses),
            (Api::Embeddings, Api::Embeddings),
        ] {
            assert_eq!(unstreamed(upstream, caller, body).unwrap_err().status, 502, "{body}");
        }
    }
}

#[test]
fn an_answer_that_was_cut_short_says_why_and_keeps_its_text() {
    for (reason, finish) in [("max_output_tokens", "length"), ("content_filter", "content_filter")] {
        let ending = json!({"type": "response.incomplete", "response": {"incomplete_details": {"reason": reason}}});
        let body = sse(&[created(), delta("output_text", 0, "Hel"), ending]);
        assert_eq!(Said::in_every_way(Api::Responses, &body), said("Hel", finish));
        assert_eq!(
            Said::in_every_way(Api::Chat, &sse(&[chunk(json!({"content": "Hel"}), Some(finish))])),
            said("Hel", finish)
        );
    }
}

#[test]
fn text_is_told_once_whichever_events_carry_it() {
    let ending = |output| json!({"type": "response.completed", "response": {"output": output}});
    let (added, done) = (item("added", 0, message("")), item("done", 0, message("hi")));
    let text_done = json!({"type": "response.output_text.done", "output_index": 0, "text": "hi"});
    for body in [
        sse(&[created(), done.clone(), ending(json!([]))]),
        sse(&[done.clone(), ending(Value::Null)]),
        sse(&[created(), added.clone(), text_done, done.clone(), ending(json!([message("hi")]))]),
        sse(&[created(), added, delta("output_text", 0, "hi"), done, ending(json!([message("hi")])), json!("rubbish")]),
        sse(&[created(), ending(json!([message("hi")]))]),
        sse(&[delta("output_text", 0, ""), item("done", 0, message("hi")), completed()]),
        sse(&[delta("output_text", 0, "h"), item("done", 0, message("hi")), completed()]),
        sse(&[item("done", 0, message("hi")), ending(json!([{"type": "reasoning"}, message("hi")]))]),
        json!({"status": "completed", "output": [message("hi")]}).to_string(),
    ] {
        assert_eq!(Said::in_every_way(Api::Responses, &body), said("hi", "stop"), "{body}");
    }
}

#[test]
fn interleaved_calls_after_reasoning_count_from_zero_and_stay_whole() {
    let arguments = |index, text| delta("function_call_arguments", index, text);
    let body = sse(&[
        created(),
        delta("reasoning_summary_text", 0, "why"),
        item("added", 1, call("a", "")),
        item("added", 2, call("b", "")),
        arguments(1, "{\"a\""),
        arguments(2, "{\"b\""),
        arguments(1, ":1}"),
        arguments(2, ":2}"),
        item("done", 2, call("b", "{\"b\":2}")),
        item("done", 1, call("a", "{\"a\":1}")),
        item("done", 2, call("c", "{}")),
        completed(),
    ]);
    let calls = [("a", "{\"a\":1}"), ("b", "{\"b\":2}"), ("c", "{}")]
        .map(|(id, arguments)| (id.into(), arguments.into()))
        .into();
    assert_eq!(
        Said::in_every_way(Api::Responses, &body),
        Said { reasoning: "why".into(), calls, ..said("", "tool_calls") }
    );
    assert_eq!(unstreamed(Api::Responses, Api::Chat, &body).unwrap()["choices"][0]["message"]["content"], Value::Null);
}

#[test]
fn chat_calls_are_renumbered_by_first_appearance() {
    let piece = |index: Option<i64>, id: Option<&str>, arguments| {
        chunk(
            json!({"tool_calls": [{"index": index, "id": id, "function": {"name": id.map(|_| "f"), "arguments": arguments}}]}),
            None,
        )
    };
    for (first, second) in [(Some(1), Some(2)), (Some(5), Some(0)), (Some(0), Some(0)), (None, None)] {
        let pieces = [
            piece(first, Some("a"), "{"),
            piece(first, None, "}"),
            piece(second, Some("b"), "["),
            piece(second, None, "]"),
        ];
        let body = sse(&pieces) + &sse(&[chunk(json!({}), Some("stop")), chunk(json!({}), Some("tool_calls"))]);
        let calls = vec![("a".into(), "{}".into()), ("b".into(), "[]".into())];
        assert_eq!(Said::in_every_way(Api::Chat, &body), Said { calls, ..said("", "tool_calls") });
    }
}

#[test]
fn a_non_streaming_reply_spread_over_choices_is_merged_and_completed() {
    let call = |id| json!({"message": {"content": null, "tool_calls": [{"id": id, "function": {"name": "f", "arguments": "{}"}}]}, "finish_reason": "tool_calls"});
    let body =
        json!({"own": 1, "choices": [{"message": {"content": "hi"}, "finish_reason": "stop"}, call("a"), call("b")]})
            .to_string();
    let calls = vec![("a".into(), "{}".into()), ("b".into(), "{}".into())];
    assert_eq!(Said::in_every_way(Api::Chat, &body), Said { calls, ..said("hi", "tool_calls") });
    let reply = unstreamed(Api::Chat, Api::Chat, &body).unwrap();
    let top = ["id", "object", "created", "model", "own"].map(|name| reply[name].clone());
    assert_eq!(
        (json!(top), list(&reply["choices"]).count()),
        (json!(["chatcmpl-ID", "chat.completion", 5, "asked", 1]), 1)
    );
}

#[test]
fn refusals_and_custom_tools_cross_both_ways() {
    let refused = Said { refusal: "no".into(), ..said("", "stop") };
    assert_eq!(Said::in_every_way(Api::Responses, &sse(&[created(), delta("refusal", 0, "no"), completed()])), refused);
    assert_eq!(Said::in_every_way(Api::Chat, &sse(&[chunk(json!({"refusal": "no"}), Some("stop"))])), refused);

    let custom = json!({"type": "custom_tool_call", "call_id": "a", "name": "g", "input": "raw"});
    let chat = unstreamed(Api::Responses, Api::Chat, &sse(&[item("done", 0, custom), completed()])).unwrap();
    assert_eq!(
        chat["choices"][0]["message"]["tool_calls"],
        json!([{"id": "a", "type": "custom", "custom": {"name": "g", "input": "raw"}}])
    );
    let back = unstreamed(Api::Chat, Api::Responses, &chat.to_string()).unwrap();
    assert_eq!((&back["output"][0]["type"], &back["output"][0]["input"]), (&json!("custom_tool_call"), &json!("raw")));
}

#[test]
fn usage_comes_last_and_alone_and_only_when_asked_for() {
    let mut last = chunk(json!({}), Some("stop"));
    last["usage"] = json!({"prompt_tokens": 2, "completion_tokens": 1, "total_tokens": 3});
    for (upstream, body) in [(Api::Responses, sse(&[created(), completed()])), (Api::Chat, sse(&[last]))] {
        let asked = streamed(&plan(upstream, Api::Chat, true), &body);
        let [.., finish, usage, done] = asked.as_slice() else { panic!("{asked:?}") };
        assert_eq!(
            (&finish["usage"], &usage["choices"], &usage["usage"]["prompt_tokens"], done),
            (&Value::Null, &json!([]), &json!(2), &json!("[DONE]"))
        );
        assert_eq!(
            streamed(&Plan { include_usage: false, ..plan(upstream, Api::Chat, true) }, &body).len(),
            asked.len() - 1
        );
    }
}

#[test]
fn a_surrogate_pair_split_over_two_deltas_is_joined() {
    let body = sse(&[created(), delta("output_text", 0, "HIGH"), delta("output_text", 0, "LOW"), completed()]);
    let body = body.replace("HIGH", "\\ud83d").replace("LOW", "\\ude42");
    assert_eq!(Said::of_chat(&unstreamed(Api::Responses, Api::Chat, &body).unwrap()).text, "🙂");
    assert_eq!(Said::of_response(&unstreamed(Api::Responses, Api::Responses, &body).unwrap()).text, "🙂");
    let with_stop = Plan { stops: vec!["x".into()], ..plan(Api::Responses, Api::Chat, true) };
    assert_eq!(Said::of_chunks(&streamed(&with_stop, &body)).text, "🙂");
}

#[test]
fn an_assembled_reply_is_capped_and_a_chat_stream_is_not() {
    let (piece, end) = (sse(&[delta("output_text", 0, &"x".repeat(1 << 20))]), sse(&[completed()]));
    for (caller, stream, fits) in [(Api::Chat, false, false), (Api::Responses, false, false), (Api::Chat, true, true)] {
        let (_, error) =
            run(&plan(Api::Responses, caller, stream), [piece.as_bytes(); 33].into_iter().chain([end.as_bytes()]));
        assert_eq!(error, (!fits).then(ApiError::reply_too_large));
    }
}

#[test]
fn odd_chat_streams_reach_responses_whole_or_marked_incomplete() {
    let piece = |function: Value| chunk(json!({"tool_calls": [{"index": 0, "function": function}]}), None);
    let parts = chunk(json!({"content": [{"type": "text", "text": "hi"}]}), None);
    let body = sse(&[
        parts,
        piece(json!({"arguments": "{"})),
        piece(json!({"name": "f", "arguments": "}"})),
        chunk(json!({}), Some("overheated")),
    ]);
    let response = unstreamed(Api::Chat, Api::Responses, &body).unwrap();
    let calls = vec![("call_ID0".into(), "{}".into())];
    assert_eq!(
        (Said::of_response(&response), &response["output"][1]["name"]),
        (Said { calls, ..said("hi", "overheated") }, &json!("f"))
    );
}

#[test]
fn text_that_repeats_an_event_gives_what_parsing_each_event_gives() {
    let pieces = ["One", " \"two\"\n", "", "é\u{1}", " STOP", " four"];
    let mut events = vec![created(), item("added", 0, message(""))];
    events.extend(pieces.map(|piece| delta("output_text", 0, piece)));
    events.extend(["a", "b"].map(|text| json!({"type": "response.output_text.odd", "output_index": 3, "delta": text})));
    events.extend([delta("refusal", 2, "no"), delta("output_text", 1, "other"), delta("output_text", 1, " item")]);
    events.extend([
        item("done", 0, message(&(pieces.concat() + " unsent"))),
        delta("output_text", 0, "late"),
        completed(),
    ]);
    let compact = sse(&events).replace("output_text.odd", r"output_text.d\u0065lta");
    for (stream, stops) in [(true, None), (true, Some("STOP")), (false, None)] {
        let plan = Plan { stops: Vec::from_iter(stops.map(Into::into)), ..plan(Api::Responses, Api::Chat, stream) };
        let (text, error) = run(&plan, [compact.as_bytes()]);
        assert!(error.is_none() && text.contains("unsent") == stops.is_none(), "{text}");
        assert_eq!(text, run(&plan, [without_repeats(&compact).as_bytes()]).0);
    }
}

#[test]
fn a_call_with_no_arguments_gets_an_empty_object_unless_it_was_cut_short() {
    let start = json!({"type": "tool_use", "id": "a", "name": "f", "input": {}});
    for (finish, reason, arguments) in [("tool_calls", "tool_use", "{}"), ("length", "max_tokens", "")] {
        let chat = json!({"tool_calls": [{"index": 0, "id": "a", "function": {"name": "f"}}]});
        let cut_short =
            json!({"type": "response.incomplete", "response": {"incomplete_details": {"reason": "max_output_tokens"}}});
        let done = json!({"type": "response.function_call_arguments.done", "output_index": 0, "arguments": ""});
        let messages = [
            json!({"type": "message_start", "message": {}}),
            json!({"type": "content_block_start", "index": 0, "content_block": start}),
            json!({"type": "content_block_stop", "index": 0}),
            json!({"type": "message_delta", "delta": {"stop_reason": reason}}),
            json!({"type": "message_stop"}),
        ];
        for (upstream, body) in [
            (Api::Chat, sse(&[chunk(chat.clone(), Some(finish))])),
            (Api::Chat, json!({"choices": [{"message": chat, "finish_reason": finish}]}).to_string()),
            (
                Api::Responses,
                sse(&[item("added", 0, call("a", "")), done, if finish == "length" { cut_short } else { completed() }]),
            ),
            (Api::Messages, sse(&messages)),
        ] {
            let calls = vec![("a".into(), arguments.into())];
            assert_eq!(Said::in_every_way(upstream, &body), Said { calls, ..said("", finish) }, "{body}");
        }
    }
}

#[test]
fn a_messages_stream_that_fails_or_stops_early_is_never_an_answer() {
    let start = sse(&[
        json!({"type": "message_start", "message": {}}),
        json!({"type": "content_block_start", "index": 0, "content_block": {"type": "text", "text": "Hel"}}),
    ]);
    let overloaded = json!({"type": "error", "error": {"type": "overloaded_error", "message": "Overloaded"}});
    for (ending, status) in
        [(sse(&[overloaded]), 503), (sse(&[json!({"type": "message_stop"})]), 502), (String::new(), 502)]
    {
        let body = format!("{start}{ending}");
        for caller in [Api::Chat, Api::Responses, Api::Messages] {
            assert_eq!(unstreamed(Api::Messages, caller, &body).unwrap_err().status, status);
        }
        let events = streamed(&plan(Api::Messages, Api::Messages, true), &body);
        assert_eq!(
            (Said::of_message_events(&events), &events.last().unwrap()["type"]),
            (said("Hel", ""), &json!("error"))
        );
    }
}
