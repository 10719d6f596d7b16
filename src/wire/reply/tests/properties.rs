use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};

use super::*;

/// An answer in the pieces that it is sent in.
#[derive(Clone, Debug)]
struct Script {
    reasoning: Vec<String>,
    text: Vec<String>,
    calls: usize,
    /// Pieces of arguments, each for one of the calls.
    arguments: Vec<(Index, String)>,
    cut_short: bool,
    /// Whether deltas have every member that OpenAI's have, and so can be taken for repeats.
    in_full: bool,
    /// Whether each has another `item_id`, as Copilot's have.
    ids_change: bool,
}

fn pieces() -> impl Strategy<Value = Vec<String>> {
    vec("[ab \"\\\\\n\r\u{0}é雪🙂\u{2028}]{1,4}", 0..6)
}

fn script() -> impl Strategy<Value = Script> {
    (pieces(), pieces(), 0..4_usize, vec((any::<Index>(), "[{}a:é]{1,3}"), 0..8), any::<[bool; 3]>()).prop_map(
        |(reasoning, text, calls, arguments, [cut_short, in_full, ids_change])| Script {
            ids_change,
            reasoning,
            text,
            calls,
            arguments,
            cut_short,
            in_full,
        },
    )
}

impl Script {
    /// Each call's pieces make a JSON object.
    fn arguments(&self) -> impl Iterator<Item = (usize, &str)> {
        let pieces = self.arguments.iter().filter(|_| self.calls > 0);
        let each = |piece| (0..self.calls).map(move |call| (call, piece));
        each(r#"{"a":""#)
            .chain(pieces.map(|(call, piece)| (call.index(self.calls), piece.as_str())))
            .chain(each(r#""}"#))
    }

    fn message_events(&self) -> Vec<Value> {
        let mut blocks = vec![
            (json!({"type": "thinking", "thinking": ""}), ("thinking_delta", "thinking"), self.reasoning.clone()),
            (json!({"type": "text", "text": ""}), ("text_delta", "text"), self.text.clone()),
        ];
        blocks.extend((0..self.calls).map(|call| {
            let pieces = self.arguments().filter(|(its, _)| *its == call).map(|(_, piece)| piece.to_owned());
            let start = json!({"type": "tool_use", "id": call.to_string(), "name": "f", "input": {}});
            (start, ("input_json_delta", "partial_json"), pieces.collect())
        }));
        let mut events = vec![json!({"type": "message_start", "message": {"id": "msg_1", "model": "m"}})];
        for (index, (start, (kind, member), pieces)) in blocks.into_iter().enumerate() {
            events.push(json!({"type": "content_block_start", "index": index, "content_block": start}));
            let delta =
                |piece| json!({"type": "content_block_delta", "index": index, "delta": {"type": kind, member: piece}});
            events.extend(pieces.into_iter().map(delta));
            events.push(json!({"type": "content_block_stop", "index": index}));
        }
        let reason = match self.said().finish.as_str() {
            "length" => "max_tokens",
            "tool_calls" => "tool_use",
            _ => "end_turn",
        };
        events.extend([
            json!({"type": "message_delta", "delta": {"stop_reason": reason}}),
            json!({"type": "message_stop"}),
        ]);
        events
    }

    fn said(&self) -> Said {
        let of = |call| self.arguments().filter(|(its, _)| *its == call).map(|(_, piece)| piece).collect();
        let finish = if self.cut_short {
            "length"
        } else if self.calls > 0 {
            "tool_calls"
        } else {
            "stop"
        };
        let calls = (0..self.calls).map(|call| (call.to_string(), of(call))).collect();
        Said {
            text: self.text.concat(),
            reasoning: self.reasoning.concat(),
            calls,
            finish: finish.into(),
            ..Said::default()
        }
    }

    fn body(&self, upstream: Api) -> String {
        if upstream == Api::Messages {
            return sse(&self.message_events());
        }
        let mut events = Vec::new();
        if upstream == Api::Chat {
            let call = |call: Value| chunk(json!({"tool_calls": [call]}), None);
            events.extend(self.reasoning.iter().map(|piece| chunk(json!({"reasoning_content": piece}), None)));
            events.extend(self.text.iter().map(|piece| chunk(json!({"content": piece}), None)));
            events.extend(
                (0..self.calls).map(|n| call(json!({"index": n + 1, "id": n.to_string(), "function": {"name": "f"}}))),
            );
            events.extend(
                self.arguments().map(|(n, piece)| call(json!({"index": n + 1, "function": {"arguments": piece}}))),
            );
            events.push(chunk(json!({}), Some(&self.said().finish)));
            return sse(&events);
        }
        let text_at = usize::from(!self.reasoning.is_empty());
        let calls_at = text_at + usize::from(!self.text.is_empty());
        let delta = |kind, index: usize, text: &str| {
            let mut event = delta(kind, index, text);
            let (id, part) = match kind {
                "output_text" => ("msg_1".to_owned(), "content_index"),
                "reasoning_summary_text" => ("rs_1".to_owned(), "summary_index"),
                _ => (format!("fc_{}", index - calls_at), "other"),
            };
            let id = if self.ids_change { format!("{text}{text}=") } else { id };
            let rest = json!({"item_id": id, part: 0, "sequence_number": text.len(), "obfuscation": text});
            event
                .as_object_mut()
                .unwrap()
                .extend(rest.as_object().filter(|_| self.in_full).cloned().unwrap_or_default());
            event
        };
        events.push(created());
        events.extend(self.reasoning.iter().map(|piece| delta("reasoning_summary_text", 0, piece)));
        events.extend(self.text.iter().map(|piece| delta("output_text", text_at, piece)));
        events.extend((0..self.calls).map(|n| item("added", calls_at + n, call(&n.to_string(), ""))));
        events.extend(self.arguments().map(|(n, piece)| delta("function_call_arguments", calls_at + n, piece)));
        let incomplete =
            json!({"type": "response.incomplete", "response": {"incomplete_details": {"reason": "max_output_tokens"}}});
        events.push(if self.cut_short { incomplete } else { completed() });
        sse(&events)
    }
}

fn api() -> impl Strategy<Value = Api> {
    prop_oneof![Just(Api::Chat), Just(Api::Responses), Just(Api::Messages)]
}

#[test]
fn repeated_deltas_of_each_kind_skip_the_parser() {
    let three = || vec!["a".to_owned(), "é\n".into(), String::new()];
    let call = any::<Index>().new_tree(&mut TestRunner::deterministic()).unwrap().current();
    let arguments = three().into_iter().map(|piece| (call, piece)).collect();
    let script = Script {
        reasoning: three(),
        text: three(),
        calls: 1,
        arguments,
        cut_short: false,
        in_full: true,
        ids_change: false,
    };
    let changing = Script { ids_change: true, ..script.clone() };
    for (upstream, script, expected) in [
        (Api::Responses, &script, [2, 3, 5, 6, 9, 10, 11, 12].as_slice()),
        (Api::Messages, &script, &[3, 4, 8, 9, 13, 14, 15, 16]),
        (Api::Responses, &changing, &[2, 3, 6, 9, 10, 11, 12]),
        (Api::Chat, &script, &[2, 4, 5, 8, 9, 10, 11]),
    ] {
        let compact = script.body(upstream);
        for body in [compact.replace("\":", "\": ").replace(",\"", ", \""), compact] {
            let mut translator = Translator::new(plan(upstream, upstream, true), "ID".into(), 0);
            translator.reader = (upstream.codec().unwrap().reader)(Box::new(RepeatMarker));
            let mut repeats = Vec::new();
            for (number, event) in body.split_inclusive("\n\n").enumerate() {
                translator.push(event.as_bytes()).unwrap();
                if !translator.take().is_empty() {
                    repeats.push(number);
                }
            }
            assert_eq!(repeats, expected, "{body}");
        }
    }
}

/// Writes something for a repeat, and nothing for any other event.
struct RepeatMarker;

impl Stage for RepeatMarker {
    fn push(&mut self, _: Object, _: &mut Context) -> Result<()> {
        Ok(())
    }

    fn push_repeat(&mut self, _: &Repeat, context: &mut Context) -> Result<()> {
        context.out.push('r');
        Ok(())
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        Ok(())
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_non_streaming_reply_is_the_stream_put_together(script in script(), upstream in api()) {
        let body = script.body(upstream);
        prop_assert_eq!(Said::in_every_way(upstream, &body), script.said());
        prop_assert_eq!(Said::of_message_events(&streamed(&plan(upstream, Api::Messages, true), &body)), script.said());
        let message = unstreamed(upstream, Api::Messages, &body).unwrap();
        prop_assert_eq!(Said::of_message(&message), script.said());
        prop_assert_eq!(Said::in_every_way(Api::Messages, &message.to_string()), script.said());
    }

    #[test]
    fn any_split_and_any_line_ending_give_the_same_output(
        script in script(), upstream in api(), caller in api(), stream: bool, cuts in vec(any::<Index>(), 0..30), ending in "\n|\r|\r\n",
    ) {
        let (plan, body) = (plan(upstream, caller, stream), script.body(upstream));
        let expected = run(&plan, [body.as_bytes()]);
        let body = body.replace('\n', &ending).into_bytes();
        let mut cuts: Vec<_> = cuts.iter().map(|cut| cut.index(body.len())).chain([0, body.len()]).collect();
        cuts.sort_unstable();
        prop_assert_eq!(&run(&plan, cuts.windows(2).map(|cut| &body[cut[0]..cut[1]])), &expected);
        prop_assert_eq!(&run(&plan, body.chunks(1)), &expected);
    }

    #[test]
    fn the_short_cut_gives_what_parsing_gives(script in script(), upstream in api(), caller in api(), stream: bool) {
        let (plan, body) = (plan(upstream, caller, stream), script.body(upstream));
        prop_assert_eq!(run(&plan, [body.as_bytes()]), run(&plan, [without_repeats(&body).as_bytes()]));
    }

    #[test]
    fn a_stream_that_ends_early_is_always_an_error(script in script(), upstream in api(), caller in api(), stream: bool, cut: Index) {
        let body = script.body(upstream).into_bytes();
        prop_assert!(run(&plan(upstream, caller, stream), [&body[..cut.index(body.len())]]).1.is_some());
    }

    #[test]
    fn stop_ends_the_text_at_the_same_place_however_it_was_split(text in vec("[abé]{1,3}", 0..8), stops in vec("[abé]{1,4}", 1..4), upstream in api()) {
        let all = text.concat();
        let first_hit = (0..=all.len()).filter_map(|end| all.get(..end)).find_map(|start| stops.iter().filter_map(|stop| start.strip_suffix(stop)).min());
        let expected = Said { text: first_hit.unwrap_or(&all).into(), finish: first_hit.map_or("length", |_| "stop").into(), ..Said::default() };

        let body = Script { reasoning: Vec::new(), text, calls: 0, arguments: Vec::new(), cut_short: true, in_full: true, ids_change: false }.body(upstream);
        let to_messages = Plan { stops: stops.clone(), translates: true, ..plan(upstream, Api::Messages, true) };
        prop_assert_eq!(&Said::of_message_events(&streamed(&to_messages, &body)), &expected);
        let plan = |upstream, stream| Plan { stops: stops.clone(), ..plan(upstream, Api::Chat, stream) };
        prop_assert_eq!(&Said::of_chunks(&streamed(&plan(upstream, true), &body)), &expected);
        for (upstream, body) in [(upstream, body.clone()), (Api::Chat, unstreamed(upstream, Api::Chat, &body).unwrap().to_string())] {
            let (reply, _) = run(&plan(upstream, false), [body.as_bytes()]);
            prop_assert_eq!(&Said::of_chat(&serde_json::from_str(&reply).unwrap()), &expected);
        }
    }
}
