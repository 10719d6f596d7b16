//! A mended chat stream, as the bare bones of a Responses stream: items, deltas and the ending. The stage
//! after this one adds the steps between them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::item::ANNOTATION_ADDED;
use super::{Context, Held, Stage, citations, usage};
use crate::wire::json::{Json, Object, object, unescape};
use crate::wire::{ApiError, Result};

const TEXT: &str = "response.output_text.delta";

pub struct ToResponses {
    next: Box<dyn Stage>,
    begun: bool,
    items: i64,
    /// The type and output index of the message or reasoning under way.
    open: Option<(&'static str, i64)>,
    /// The event name for each part of that item.
    parts: Vec<&'static str>,
    /// The provider's signature of the reasoning under way, as JSON.
    signature: Option<String>,
    /// The output index for each tool call's index.
    calls: BTreeMap<i64, i64>,
    /// The id and the arguments so far of each call whose name has not come yet.
    unnamed: BTreeMap<i64, (String, String)>,
    held: Held,
    finish_reason: Option<String>,
    usage: Option<String>,
    /// The characters of text in all, and of those in earlier messages. Chat's citations count from the very start.
    characters: i64,
    characters_before: i64,
    /// The last list of bare URLs, as JSON, and whether any citation has been sent.
    cited_urls: Option<String>,
    has_cited: bool,
}

impl ToResponses {
    pub fn new(held: Held, next: Box<dyn Stage>) -> Self {
        let (parts, calls, unnamed) = Default::default();
        Self {
            next,
            begun: false,
            items: 0,
            open: None,
            parts,
            signature: None,
            calls,
            unnamed,
            held,
            finish_reason: None,
            usage: None,
            characters: 0,
            characters_before: 0,
            cited_urls: None,
            has_cited: false,
        }
    }

    fn delta(&mut self, delta: &Object, context: &mut Context) -> Result<()> {
        let reasoning = ["reasoning_text", "reasoning_content", "reasoning"].iter().find_map(|name| delta.filled(name));
        self.text("reasoning", "response.reasoning_summary_text.delta", reasoning, context)?;
        if delta.filled("reasoning_opaque").is_some() {
            self.enter("reasoning", context)?;
            self.signature = delta.get("reasoning_opaque").map(Json::text);
        }
        self.text("message", TEXT, delta.filled("content"), context)?;
        for part in delta.objects("content") {
            self.text("message", TEXT, part.filled("text"), context)?;
        }
        for annotation in delta.objects("annotations") {
            self.cite(citations::for_responses(&annotation, self.characters_before), context)?;
        }
        self.text("message", "response.refusal.delta", delta.filled("refusal"), context)?;
        delta.objects("tool_calls").try_for_each(|call| self.call(&call, context))
    }

    fn text(
        &mut self,
        item: &'static str,
        name: &'static str,
        text: Option<&str>,
        context: &mut Context,
    ) -> Result<()> {
        let Some(text) = text else { return Ok(()) };
        let index = self.enter(item, context)?;
        let part = self.part(name);
        if name == TEXT {
            self.characters += unescape(text).chars().count() as i64;
        }
        let event = object! {
            "type": name,
            "output_index": index,
            "content_index": (item == "message").then_some(part),
            "delta": Json::Escaped(text.into()),
            "logprobs": (name == TEXT).then_some(Json::Raw("[]")),
        };
        self.next.push(event, context)
    }

    fn cite(&mut self, citation: Option<Object>, context: &mut Context) -> Result<()> {
        let Some(citation) = citation else { return Ok(()) };
        self.has_cited = true;
        let index = self.enter("message", context)?;
        let event = object! {"type": ANNOTATION_ADDED, "output_index": index, "content_index": self.part(TEXT), "annotation": citation};
        self.next.push(event, context)
    }

    /// The number of the part, in the item under way, that events of this name grow.
    fn part(&mut self, name: &'static str) -> i64 {
        if !self.parts.contains(&name) {
            self.parts.push(name);
        }
        self.parts.iter().position(|part| *part == name).unwrap_or(0) as i64
    }

    fn call(&mut self, call: &Object, context: &mut Context) -> Result<()> {
        let (kind, details, field, name) = match call.object("custom") {
            Some(custom) => ("custom_tool_call", custom, "input", "response.custom_tool_call_input.delta"),
            None => {
                let function = call.object("function").unwrap_or_default();
                ("function_call", function, "arguments", "response.function_call_arguments.delta")
            }
        };
        let number = call.int("index").unwrap_or(0);
        let mut text = Cow::from(details.filled(field).unwrap_or_default());
        if !self.calls.contains_key(&number) {
            let (id, early) =
                self.unnamed.entry(number).or_insert_with(|| (format!("call_{}{number}", context.id), String::new()));
            call.filled("id").into_iter().for_each(|given| given.clone_into(id));
            early.push_str(&text);
            self.held.add(text.len())?;
            let Some((id, early)) = details.filled("name").and_then(|_| self.unnamed.remove(&number)) else {
                return Ok(());
            };
            let item = object! {"type": kind, "call_id": Json::Escaped(id.into()), "name": details.copy("name")};
            let index = self.add(item, context)?;
            self.calls.insert(number, index);
            text = early.into();
        }
        if text.is_empty() {
            return Ok(());
        }
        let delta = Json::Escaped(text);
        self.next
            .push(object! {"type": name, "output_index": self.calls.get(&number).copied(), "delta": delta}, context)
    }

    /// The index of the item of this type that is under way, or of a new one.
    fn enter(&mut self, item: &'static str, context: &mut Context) -> Result<i64> {
        if let Some((_, index)) = self.open.filter(|(open, _)| *open == item) {
            return Ok(index);
        }
        let index = self.add(object! {"type": item}, context)?;
        self.open = Some((item, index));
        Ok(index)
    }

    fn add(&mut self, item: Object, context: &mut Context) -> Result<i64> {
        self.close(context)?;
        self.items += 1;
        let event = object! {"type": "response.output_item.added", "output_index": self.items - 1, "item": item};
        self.next.push(event, context).map(|()| self.items - 1)
    }

    fn close(&mut self, context: &mut Context) -> Result<()> {
        let Some((kind, index)) = self.open.take() else { return Ok(()) };
        self.parts.clear();
        self.characters_before = self.characters;
        let signature = self.signature.take();
        let item = object! {"type": kind, "encrypted_content": signature.as_deref().map(Json::raw)};
        self.next.push(object! {"type": "response.output_item.done", "output_index": index, "item": item}, context)
    }
}

impl Stage for ToResponses {
    fn push(&mut self, chunk: Object, context: &mut Context) -> Result<()> {
        if !std::mem::replace(&mut self.begun, true) {
            for name in ["response.created", "response.in_progress"] {
                let response = object! {"created_at": chunk.copy("created"), "model": chunk.copy("model")};
                self.next.push(object! {"type": name, "response": response}, context)?;
            }
        }
        self.usage = chunk.get("usage").map(Json::text).or(self.usage.take());
        self.cited_urls = chunk.get("citations").map(Json::text).or(self.cited_urls.take());
        for choice in chunk.objects("choices") {
            self.delta(&choice.object("delta").unwrap_or_default(), context)?;
            self.finish_reason = choice.filled("finish_reason").map(Into::into).or(self.finish_reason.take());
        }
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if !self.unnamed.is_empty() {
            return Err(ApiError::unreadable_reply());
        }
        let urls = self.cited_urls.take().filter(|_| !self.has_cited && self.characters > 0).unwrap_or_default();
        for url in Json::parse(&urls).and_then(Json::into_array).unwrap_or_default() {
            self.cite(citations::of_url(url), context)?;
        }
        // The ending closes a message itself, and marks it as complete or not.
        if self.signature.is_some() {
            self.close(context)?;
        }
        let reason = match self.finish_reason.as_deref() {
            Some("stop" | "tool_calls" | "function_call" | "end_turn" | "stop_sequence" | "tool_use" | "eos") => None,
            Some("length" | "max_tokens") => Some("max_output_tokens"),
            other => other,
        };
        let counts = self.usage.as_deref().and_then(Object::parse);
        let response = object! {
            "incomplete_details": reason.map(|reason| object! {"reason": reason}),
            "usage": counts.map(|counts| usage::rename(counts, usage::NAMES.map(|(chat, responses)| (responses, chat)))),
        };
        let name = if reason.is_some() { "response.incomplete" } else { "response.completed" };
        self.next.push(object! {"type": name, "response": response}, context)
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) {
        self.next.fail(error, context);
    }
}
