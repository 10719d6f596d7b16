//! A mended Responses stream, as chat chunks.

use super::chat::{Identity, wants_usage};
use super::item::Kind;
use super::{Context, Repeat, Stage, citations, usage};
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, object};
use crate::wire::{ApiError, Result, lossy, sse};

pub struct ToChat {
    next: Box<dyn Stage>,
    identity: Option<Identity>,
    begun: bool,
    /// The output index of each tool call. Chat counts calls alone, so a call's index is its place here.
    calls: Vec<Option<i64>>,
    /// The output index and part of the reasoning that was sent last.
    reasoning: Option<(Option<i64>, Option<i64>)>,
    /// What a stream has before and after the text of each repeat of the last event.
    around_text: Option<(String, String)>,
}

impl ToChat {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self { next, identity: None, begun: false, calls: Vec::new(), reasoning: None, around_text: None }
    }

    fn send(&mut self, delta: Object, finish_reason: Json, context: &mut Context) -> Result<()> {
        let role = (!std::mem::replace(&mut self.begun, true)).then_some("assistant");
        self.next.push(chunk(self.identity.as_ref(), delta.with("role", role), finish_reason), context)
    }

    fn delta<'a>(&mut self, name: &str, event: &Object<'a>) -> Option<Object<'a>> {
        let index = event.int("output_index");
        let text = || event.copy("delta");
        let more_of_call = |kind: &'static str, field: &'static str| {
            let number = self.calls.iter().rposition(|call| *call == index)? as i64;
            Some(object! {"tool_calls": vec![object! {"index": number}.with(kind, object! {}.with(field, text()?))]})
        };
        match name {
            "response.output_text.delta" => Some(object! {"content": text()?}),
            "response.refusal.delta" => Some(object! {"refusal": text()?}),
            "response.function_call_arguments.delta" => more_of_call("function", "arguments"),
            "response.custom_tool_call_input.delta" => more_of_call("custom", "input"),
            "response.reasoning_summary_text.delta" | "response.reasoning_text.delta" => {
                let part = (index, event.int("summary_index"));
                let gap = if self.reasoning.replace(part).is_some_and(|last| last != part) { "\\n\\n" } else { "" };
                let text = format!("{gap}{}", event.filled("delta").unwrap_or_default());
                Some(object! {"reasoning_content": Json::Escaped(text.into())})
            }
            "response.output_item.added" => {
                let item = event.object("item")?;
                let payload = Kind::of_call(&item)?.field;
                let kind = if payload == "input" { "custom" } else { "function" };
                let details = object! {"name": item.copy("name")}.with(payload, "");
                let id = item.copy("call_id").or(item.copy("id"));
                let call = object! {"index": self.calls.len() as i64, "id": id, "type": kind}.with(kind, details);
                self.calls.push(index);
                Some(object! {"tool_calls": vec![call]})
            }
            _ => None,
        }
    }

    /// The chunk for `repeat` as SSE, cut where its text goes. No JSON holds the bare NUL that marks the place.
    fn around(&mut self, repeat: &Repeat) -> Option<(String, String)> {
        let (json, mut written) = (lossy(repeat.json), String::new());
        let mut event = Object::parse(&json)?;
        event.set("delta", Json::Escaped("\0".into()));
        let delta = self.delta(repeat.kind, &event)?;
        sse::write(&mut written, None, &chunk(self.identity.as_ref(), delta, NULL));
        written.split_once('\0').map(|(before, after)| (before.into(), after.into()))
    }

    fn end(&mut self, response: &Object, context: &mut Context) -> Result<()> {
        let details = response.object("incomplete_details").unwrap_or_default();
        let reason = match details.filled("reason") {
            Some("max_output_tokens" | "max_tokens") => "length",
            Some("content_filter") => "content_filter",
            // A call that was interrupted must not be run.
            _ if self.calls.is_empty() || response.is("status", "incomplete") => "stop",
            _ => "tool_calls",
        };
        // All in one delta, since OpenAI's SDKs cannot add to such a list.
        let annotations = citations::for_chat(response);
        if !annotations.is_empty() {
            self.send(object! {"annotations": annotations}, NULL, context)?;
        }
        self.send(Object::default(), reason.into(), context)?;
        let counts = response.object("usage").filter(|_| wants_usage(context));
        let Some((identity, counts)) = self.identity.as_ref().zip(counts) else { return Ok(()) };
        let chunk = identity.chunk().with("choices", EMPTY_LIST).with("usage", usage::rename(counts, usage::NAMES));
        self.next.push(chunk, context)
    }
}

impl Stage for ToChat {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        self.around_text = None;
        let response = || event.object("response").unwrap_or_default();
        match event.filled("type").unwrap_or_default() {
            "response.created" => {
                self.identity.get_or_insert_with(|| Identity::read(&response(), "created_at", context));
                Ok(())
            }
            "response.completed" | "response.incomplete" => self.end(&response(), context),
            name => self.delta(name, &event).map_or(Ok(()), |delta| self.send(delta, NULL, context)),
        }
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        // Here the next stage would only write the chunk out, and all but its text is the same each time.
        let is_direct = context.plan.stream && context.plan.stops.is_empty() && context.started;
        if is_direct && self.around_text.is_none() {
            self.around_text = self.around(repeat);
        }
        match (&self.around_text, repeat.kind) {
            (Some((before, after)), _) => context.out.extend([before, repeat.delta, after]),
            (None, "response.output_text.delta") => {
                self.send(object! {"content": Json::Escaped(repeat.delta.into())}, NULL, context)?;
            }
            (None, _) => self.parse_repeat(repeat, context)?,
        }
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        self.next.finish(context)
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) {
        self.next.fail(error, context);
    }
}

fn chunk<'a>(identity: Option<&'a Identity>, delta: Object<'a>, finish_reason: Json<'a>) -> Object<'a> {
    let choice = object! {"index": 0, "delta": delta, "finish_reason": finish_reason};
    identity.map(Identity::chunk).unwrap_or_default().with("choices", vec![choice])
}
