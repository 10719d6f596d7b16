//! Typed events, as a stream of chunks or as one completion for a chat caller.

use super::output::Stream;
use super::write_request::write_call;
use super::{CHUNK, SIGNATURE, stamp};
use crate::wire::conversation::{ToolKind, ToolName};
use crate::wire::event::{Channel, Citation, Event, Identity, StopReason};
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, Text, object};
use crate::wire::reply::{ByteCounter, Context, Plan, Stage, Writer, restore, usage};
use crate::wire::request::field;
use crate::wire::signature::Signatures;
use crate::wire::{Result, openai};

#[derive(Default)]
struct ChunkWriter {
    /// What every chunk starts with: all but its choices.
    head: String,
    calls: Vec<ToolKind>,
    signed: Signed,
    annotations: Annotations,
}

#[derive(Default)]
struct CompletionWriter {
    identity: Identity,
    text: String,
    refusal: String,
    reasoning: String,
    signed: Signed,
    calls: Vec<Call>,
    annotations: Annotations,
    kept: ByteCounter,
}

struct Call {
    id: String,
    kind: ToolKind,
    name: String,
    input: String,
}

/// Each as JSON. They go out together at the end, since OpenAI's SDKs cannot add to such a list.
#[derive(Default)]
struct Annotations(Vec<String>, ByteCounter);

/// The signatures go out as one at the end, since SDKs would join several.
#[derive(Default)]
struct Signed(Signatures, ByteCounter);

pub fn new(plan: &Plan) -> Box<dyn Writer> {
    restore::before(if plan.stream { Box::<ChunkWriter>::default() } else { Box::<CompletionWriter>::default() }, plan)
}

impl ChunkWriter {
    /// `delta` is the JSON of the delta's members, in pieces. `finish_reason` is JSON too.
    #[inline(always)]
    fn send(&self, delta: &[&str], finish_reason: &str, context: &mut Context) {
        let out = &mut context.out;
        out.push_str(&self.head);
        out.push_str(r#""choices":[{"index":0,"delta":{"#);
        delta.iter().for_each(|piece| out.push_str(piece));
        if !std::mem::replace(&mut context.started, true) {
            out.extend([if delta.is_empty() { "" } else { "," }, r#""role":"assistant""#]);
        }
        out.push_str(r#"},"finish_reason":"#);
        out.push_str(finish_reason);
        out.push_str("}]}\n\n");
    }

    fn send_delta(&self, channel: Channel, text: &str, context: &mut Context) {
        let start = match channel {
            Channel::Text => r#""content":""#,
            Channel::Refusal => r#""refusal":""#,
            Channel::Reasoning => r#""reasoning_content":""#,
            Channel::Call(number) => {
                let Some(kind) = self.calls.get(number) else { return };
                let details = object! {}.with(kind.input_name(), Text::escaped(text));
                return self.send_call(object! {"index": number as i64}.with(kind.name(), details), context);
            }
        };
        self.send(&[start, text, "\""], "null", context);
    }

    fn send_call(&self, call: Object, context: &mut Context) {
        self.send(&[r#""tool_calls":["#, &call.text(), "]"], "null", context);
    }
}

impl Writer for ChunkWriter {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()> {
        self.signed.note(&event, context)?;
        match event {
            Event::Start(identity) => {
                let mut members = object! {};
                stamp(&mut members, &identity, CHUNK);
                self.head = "data: {".into();
                members.write_members(&mut self.head);
                self.head.push(',');
            }
            Event::Delta(channel, text) => self.send_delta(channel, text, context),
            Event::Signature(_) => {}
            Event::Citation(citation) => self.annotations.add(citation, context)?,
            Event::Call { id, kind, name } => {
                let call = write_call(Text::escaped(id), ToolName::new(kind, Text::escaped(name)), Text::default());
                self.send_call(call.with("index", self.calls.len() as i64), context);
                self.calls.push(kind);
            }
            Event::End(reason, usage) => {
                if let Some(list) = self.annotations.list() {
                    self.send(&[r#""annotations":"#, &list.text()], "null", context);
                }
                if let Some(signature) = &self.signed.0.joined() {
                    self.send(&["\"", SIGNATURE, "\":\"", signature, "\""], "null", context);
                }
                self.send(&[], &finish_reason(reason).text(), context);
                if let Some(usage) = usage.filter(|_| context.plan.include_usage) {
                    let mut rest = String::new();
                    object! {"choices": EMPTY_LIST, "usage": usage::write(usage, &usage::CHAT)}
                        .write_members(&mut rest);
                    // A provider's own counts are copied as they came, which may be on several lines.
                    context.out.extend([&self.head, &rest.replace(['\n', '\r'], ""), "}\n\n"]);
                }
                Stream.finish(context)?;
            }
            Event::Failure(error) => Stream.fail(error, context)?,
        }
        Ok(())
    }
}

impl CompletionWriter {
    fn message(&self) -> Object<'_> {
        let text = |text| Text::escaped(text).if_any();
        let calls = self.calls.iter().map(|call| {
            let tool = ToolName::new(call.kind, Text::escaped(&call.name));
            write_call(Text::escaped(&call.id), tool, Text::escaped(&call.input))
        });
        object! {
            "role": "assistant",
            "content": text(&self.text).map_or(NULL, Json::from),
            "refusal": text(&self.refusal).map_or(NULL, Json::from),
            "reasoning_content": text(&self.reasoning),
            "annotations": self.annotations.list(),
            "tool_calls": field::if_any(calls),
        }
        .with(SIGNATURE, self.signed.0.joined().map(|joined| Text(joined.into())))
    }
}

impl Writer for CompletionWriter {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()> {
        self.signed.note(&event, context)?;
        match event {
            Event::Start(identity) => self.identity = identity,
            Event::Delta(channel, text) => {
                match channel {
                    Channel::Text => self.text.push_str(text),
                    Channel::Refusal => self.refusal.push_str(text),
                    Channel::Reasoning => self.reasoning.push_str(text),
                    Channel::Call(number) => {
                        self.calls.get_mut(number).into_iter().for_each(|call| call.input.push_str(text))
                    }
                }
                self.kept.add(text.len(), context)?;
            }
            Event::Citation(citation) => self.annotations.add(citation, context)?,
            Event::Call { id, kind, name } => {
                self.calls.push(Call { id: id.into(), kind, name: name.into(), input: String::new() });
                self.kept.add(id.len() + name.len(), context)?;
            }
            Event::End(reason, usage) => {
                let choice = object! {"index": 0, "message": self.message(), "logprobs": NULL, "finish_reason": finish_reason(reason)};
                let mut completion = object! {};
                stamp(&mut completion, &self.identity, "chat.completion");
                let usage = usage.map(|usage| usage::write(usage, &usage::CHAT));
                context.answer(&completion.with("choices", vec![choice]).with("usage", usage))?;
            }
            Event::Signature(_) | Event::Failure(_) => {}
        }
        Ok(())
    }
}

impl Signed {
    fn note(&mut self, event: &Event, context: &mut Context) -> Result<()> {
        let (Event::Delta(Channel::Reasoning, text) | Event::Signature(text)) = *event else { return Ok(()) };
        match event {
            Event::Delta(..) => self.0.add_text(text),
            _ if context.plan.signs_each_part() => self.0.add(text),
            _ => {
                self.0 = Signatures::default();
                self.0.add(text);
            }
        }
        self.1.add(text.len(), context)
    }
}

impl Annotations {
    fn add(&mut self, citation: Citation, context: &mut Context) -> Result<()> {
        let json = object! {"type": "url_citation", "url_citation": openai::write_citation(citation, 0)}.text();
        self.1.add(json.len(), context)?;
        self.0.push(json);
        Ok(())
    }

    fn list(&self) -> Option<Json<'_>> {
        field::if_any(self.0.iter().map(|json| Json::raw(json))).map(Json::Array)
    }
}

fn finish_reason(reason: StopReason) -> Json<'static> {
    Json::from(match reason {
        // A call that was interrupted must not be run.
        StopReason::Complete | StopReason::Sequence(_) | StopReason::Other(_) => "stop",
        StopReason::ToolCalls => "tool_calls",
        StopReason::Length => "length",
        StopReason::ContentFilter => "content_filter",
    })
}
