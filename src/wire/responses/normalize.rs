//! Normalizes a Responses stream: ids stay put, no step of an item is skipped, and the last event holds
//! all the output. A correct stream passes as it is.

use std::collections::BTreeMap;

use super::item::{ANNOTATION_ADDED, Item, Kind, Step};
use super::object::complete;
use super::tools;
use crate::clock::SECOND;
use crate::error::ApiError;
use crate::wire::json::{EMPTY_LIST, Json, Object, Text, object};
use crate::wire::reply::repeat::{Hole, Shortcut};
use crate::wire::reply::{self, ByteCounter, Context, Reader, Stage};
use crate::wire::request::tools::unwrap_input;
use crate::wire::{Api, REASONING_ID, Result, refusal};

const MAX_ITEMS: usize = 4096;

const HOLES: [(&str, Hole); 4] =
    [("delta", Hole::Text), ("obfuscation", Hole::Padding), ("sequence_number", Hole::Number), ("item_id", Hole::Id)];

pub struct Normalizer {
    next: Box<dyn Stage>,
    /// A JSON object of what every response object must hold. `None` before `response.created`.
    required: Option<String>,
    items: BTreeMap<i64, Item>,
    /// Where items went that came under the index of another.
    moved: BTreeMap<i64, i64>,
    /// The arguments so far of each call that stands for a custom tool's, which can be unwrapped only at its end.
    wrapped: BTreeMap<i64, String>,
    /// A JSON object of the request's fields, for a Responses caller.
    asked: String,
    kept: ByteCounter,
    shortcut: Shortcut,
    /// The item, the kind of text and the part that a repeat adds to.
    growing: Option<(i64, &'static Kind, i64)>,
}

impl Normalizer {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self {
            next,
            required: None,
            items: BTreeMap::new(),
            moved: BTreeMap::new(),
            wrapped: BTreeMap::new(),
            asked: String::new(),
            kept: ByteCounter::default(),
            shortcut: Shortcut::default(),
            growing: None,
        }
    }

    /// `received` is the event's text, if it came in an upstream's stream.
    pub fn push(&mut self, event: Object, received: Option<&str>, context: &mut Context) -> Result<()> {
        // The provider's own signals, such as `keepalive` and `codex.rate_limits`, trip the SDKs.
        let name = event.filled("type").and_then(|name| name.strip_prefix("response."));
        let Some(name) = name.filter(|name| *name != "metadata") else { return Ok(()) };
        if self.required.is_none() {
            self.begin(&event, context)?;
        }
        match name {
            "created" | "in_progress" | "queued" => self.announce(event, "in_progress", context),
            "completed" | "incomplete" | "failed" => self.end(event, context),
            "output_item.added" | "output_item.done" => {
                let item = restored(event.object("item").ok_or_else(ApiError::unreadable_reply)?, context);
                let index = self.place(&event, &item);
                match name {
                    "output_item.added" => self.add_item(index, item, event, context),
                    _ => self.finish_item(index, Some(item), event, "completed", context),
                }
            }
            _ => self.continue_item(event, received, context),
        }
    }

    fn begin(&mut self, event: &Object, context: &mut Context) -> Result<()> {
        let first = event.object("response").unwrap_or_default();
        let required = object! {
            "id": first.copy("id").unwrap_or_else(|| format!("resp_{}", context.id).into()),
            "object": "response",
            "created_at": first.copy("created_at").unwrap_or(context.created().into()),
            "model": first.copy("model").unwrap_or(context.plan.model.as_str().into()),
        };
        self.required = Some(required.text());
        if context.plan.caller == Api::Responses {
            self.asked = std::mem::take(&mut context.plan.echo);
            self.kept.add(self.asked.len(), context)?;
        }
        if event.is("type", "response.created") {
            return Ok(());
        }
        self.announce(object! {"type": "response.created"}, "in_progress", context)
    }

    /// Passes on an event that carries the response object.
    fn announce(&mut self, event: Object, status: &'static str, context: &mut Context) -> Result<()> {
        let required = Object::parse(self.required.as_deref().unwrap_or("{}")).unwrap_or_default();
        let mut response = event.object("response").unwrap_or_default();
        for (name, value) in required.members() {
            if name == "id" || !response.has(name) {
                response.set(name, value.clone());
            }
        }
        response.fill("status", status);
        let done = self.items.values().filter(|item| item.is_done);
        response.set("output", done.map(|item| Json::raw(&item.json)).collect::<Vec<_>>());
        if context.plan.caller == Api::Responses {
            let asked = Object::parse(&self.asked).unwrap_or_default();
            if !context.plan.aliases.is_empty() {
                response.set("tools", asked.copy("tools").unwrap_or(EMPTY_LIST));
                response.take("tool_choice");
            }
            if status == "completed" {
                response.fill("completed_at", (context.now + context.elapsed) / SECOND);
            }
            complete(&mut response, &asked);
        }
        let mut event = event;
        event.set("response", response);
        self.next.push(event, context)
    }

    fn end(&mut self, mut event: Object, context: &mut Context) -> Result<()> {
        if let Some(response) = event.object_mut("response") {
            context.count(response);
        }
        let response = event.object("response").unwrap_or_default();
        let is_bad = !matches!(response.filled("status"), None | Some("completed" | "incomplete"));
        if is_bad || event.is("type", "response.failed") || reply::is_error(&response) {
            return Err(refusal::from_event(object! {"error": response.copy("error")}, context.now));
        }
        let complete = event.is("type", "response.completed") && !response.is("status", "incomplete");
        let status = if complete { "completed" } else { "incomplete" };

        let listed: Vec<_> = response.objects("output").map(|item| restored(item, context)).collect();
        // Places in the list are the stream's indexes only if it has the same items in those places.
        let is_at = |item: &Item| listed.get(item.index as usize).is_some_and(|listed| item.is(listed));
        let reliable = self.items.values().all(is_at);
        let mut last: BTreeMap<_, _> = (0..).zip(listed).filter(|_| reliable).collect();
        let mut indexes: Vec<_> = self.items.keys().chain(last.keys()).copied().collect();
        indexes.sort_unstable();
        for index in indexes {
            self.finish_item(index, last.remove(&index), object! {}, status, context)?;
        }
        event.set("type", format!("response.{status}"));
        self.announce(event, status, context)?;
        self.next.finish(context)
    }

    fn add_item(&mut self, index: i64, item: Object, mut event: Object, context: &mut Context) -> Result<()> {
        if self.items.contains_key(&index) {
            return Ok(());
        }
        let is_reasoning = item.is("type", "reasoning");
        let id = match item.filled("id") {
            // An id that no call can look up may as well tell what it was the id of.
            Some(id) if is_reasoning && context.plan.ids_are_dropped && !id.starts_with(REASONING_ID) => {
                format!("{REASONING_ID}{id}")
            }
            Some(id) => id.to_owned(),
            None if is_reasoning => format!("{REASONING_ID}{}{index}", context.id),
            None if item.is("type", "custom_tool_call") => format!("ctc_{}{index}", context.id),
            None => format!("{}_{}{index}", if item.has("call_id") { "fc" } else { "msg" }, context.id),
        };
        let (state, item) = Item::add(index, id, item);
        self.kept.add(state.json.len(), context)?;
        self.items.insert(index, state);
        if self.items.len() > MAX_ITEMS {
            return Err(ApiError::reply_too_large());
        }
        event.set("type", "response.output_item.added");
        event.set("output_index", index);
        let mut event = event;
        event.set("item", item);
        self.next.push(event, context)
    }

    fn finish_item(
        &mut self,
        index: i64,
        item: Option<Object>,
        event: Object,
        status: &'static str,
        context: &mut Context,
    ) -> Result<()> {
        if let Some(item) = &item {
            self.add_item(index, item.clone(), object! {}, context)?;
        }
        let Some(state) = self.items.get_mut(&index).filter(|state| !state.is_done) else { return Ok(()) };
        let added = std::mem::take(&mut state.json);
        let streamed = state.streamed_bytes();
        let mut item = item.unwrap_or_else(|| Object::parse(&added).unwrap_or_default());
        if let Some(arguments) = self.wrapped.remove(&index).filter(|_| item.filled("input").is_none()) {
            item.set("input", unwrap_input(Text(arguments.into())));
        }
        state.finish(item, status, &mut |event| self.next.push(event, context))?;
        self.kept.add(state.json.len().saturating_sub(added.len() + streamed), context)?;

        let mut event = event;
        event.set("type", "response.output_item.done");
        event.set("output_index", index);
        event.set("item", Json::raw(&state.json));
        self.next.push(event, context)
    }

    /// Passes on an event from inside an item.
    fn continue_item(&mut self, mut event: Object, received: Option<&str>, context: &mut Context) -> Result<()> {
        // With no index, the id tells which item it is, and so a repeat could not have another.
        let received = received.filter(|_| event.int("output_index").is_some() && !event.has("name"));
        let index = self.index(&event);
        let streamed = event.filled("type").and_then(|name| Kind::of_event(name, &event));
        if let Some((kind, _)) = streamed.filter(|_| !self.items.contains_key(&index)) {
            if !matches!(kind.item, "message" | "reasoning") {
                // A call cannot be told without its name, which comes when it is done.
                return Ok(());
            }
            self.add_item(index, object! {"type": kind.item, "id": event.copy("item_id")}, object! {}, context)?;
        }
        let Some(item) = self.items.get_mut(&index) else { return self.next.push(event, context) };
        if let Some((kind, step)) = streamed {
            if item.is_done {
                return Ok(());
            }
            if kind.item == "function_call" && item.is_of_type("custom_tool_call") {
                let more = event.filled("delta").unwrap_or_default();
                self.wrapped.entry(index).or_default().push_str(more);
                return self.kept.add(more.len(), context);
            }
            if kind.item == "function_call" && step == Step::TextDone && event.filled("arguments").is_none() {
                // The item's end tells whether there were none, and makes this event again.
                return Ok(());
            }
            let keep = context.plan.caller == Api::Responses;
            let parts = item.part_count();
            item.advance(kind, step, &mut event, keep, &mut |event| self.next.push(event, context))?;
            let kept = event.filled("delta").filter(|_| keep && step == Step::Growing).map_or(0, str::len);
            self.kept.add(kept + 64 * (item.part_count() - parts), context)?;
            event.set("output_index", index);
        }
        let annotates = event.is("type", ANNOTATION_ADDED) && !item.is_done;
        if annotates {
            let size = item.annotate(&mut event, &mut |event| self.next.push(event, context))?;
            self.kept.add(size + 64, context)?;
        }
        let mut event = restored(event, context);
        if streamed.is_some() || annotates || event.has("item_id") {
            event.set("item_id", Json::Escaped(item.id.as_str().into()));
        }
        if let Some((kind, Step::Growing)) = streamed
            && let Some(received) = received.filter(|_| event.filled("delta").is_some())
        {
            event.set("sequence_number", 0);
            self.shortcut.learn(received, &event, &HOLES);
            self.growing = Some((index, kind, kind.number(&event)));
        }
        self.next.push(event, context)
    }

    /// The item that an event is about: by its index, which is the one thing Copilot keeps stable, else
    /// by its id, else the one under way.
    fn index(&self, event: &Object) -> i64 {
        if let Some(index) = event.int("output_index") {
            return self.moved.get(&index).copied().unwrap_or(index);
        }
        let item = event.object("item").unwrap_or_default();
        let id = event.filled("item_id").or(item.filled("id"));
        let is_it = |known: &&Item| id.map_or(!known.is_done, |id| id == known.id);
        self.items.values().rev().find(is_it).map_or_else(|| self.free_index(), |known| known.index)
    }

    /// As [`Self::index`], but another item under a finished one's index gets its own.
    fn place(&mut self, event: &Object, item: &Object) -> i64 {
        let index = self.index(event);
        if self.items.get(&index).is_none_or(|known| !known.is_done || known.is(item)) {
            return index;
        }
        let free = self.free_index();
        self.moved.insert(event.int("output_index").unwrap_or(index), free);
        free
    }

    fn free_index(&self) -> i64 {
        self.items.keys().next_back().map_or(0, |last| last.saturating_add(1))
    }
}

impl Reader for Normalizer {
    fn read_event(&mut self, json: &str, context: &mut Context) -> Result<()> {
        if let Some(repeat) = self.shortcut.find(json)
            && let Some((index, kind, part)) = self.growing
            && let Some(item) = self.items.get_mut(&index)
        {
            let keep = context.plan.caller == Api::Responses;
            item.part(kind, part).grow(repeat.text, keep);
            self.kept.add(if keep { repeat.text.len() } else { 0 }, context)?;
            return self.next.push_repeat(&repeat, context);
        }
        self.shortcut.forget();
        self.push(context.parse(json)?, Some(json), context)
    }

    fn read_reply(&mut self, mut reply: Object, context: &mut Context) -> Result<()> {
        context.count(&mut reply);
        if is_running(&reply) && !context.plan.stream && !context.plan.translates {
            return context.answer(&reply);
        }
        self.push(as_event(reply)?, None, context)
    }

    /// The last event ends a complete answer, so one that gets here is not.
    fn finish(&mut self, _: &mut Context) -> Result<()> {
        Err(ApiError::incomplete_reply())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.next.fail(error, context)
    }
}

/// Whether a non-streaming reply is the receipt for a call in the background.
fn is_running(response: &Object) -> bool {
    response.is_true("background") && (response.is("status", "queued") || response.is("status", "in_progress"))
}

/// A non-streaming reply as the last event of a stream.
fn as_event(response: Object) -> Result<Object> {
    match response.filled("status") {
        Some("queued" | "in_progress") => Err(ApiError::incomplete_reply()),
        None if response.objects("output").next().is_none() => Err(ApiError::unreadable_reply()),
        _ => Ok(object! {"type": "response.completed", "response": response}),
    }
}

/// For a caller of another API, that API's writer does this.
fn restored<'a>(mut call: Object<'a>, context: &Context) -> Object<'a> {
    if context.plan.caller == Api::Responses && !context.plan.aliases.is_empty() {
        tools::restore(&mut call, &context.plan.aliases);
    }
    call
}
