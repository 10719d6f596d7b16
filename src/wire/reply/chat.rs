//! Mends an upstream's chat reply so that strict SDKs accept it. A correct one passes as it is.

use std::collections::BTreeMap;

use super::repeat::{Repeat, Shape, Tries};
use super::{Context, Stage, stop};
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, object};
use crate::wire::{Api, ApiError, Result};

const MAX_CALLS: usize = 1024;
const MAX_NAME_BYTES: usize = 4096;
const MAX_ANNOTATION_BYTES: usize = 1 << 20;

pub struct Mend {
    next: Box<dyn Stage>,
    identity: Option<Identity>,
    choices: BTreeMap<i64, Choice>,
    /// The chunk with the usage, which goes last.
    usage: Option<String>,
    /// The shape of the last chunk, if it can be repeated: as it came, and as it was mended.
    shapes: Option<(Shape, Shape)>,
    tries: Tries,
}

/// What every chunk of one reply repeats.
pub struct Identity {
    id: String,
    created: i64,
    model: String,
}

#[derive(Default)]
struct Choice {
    /// Whether each of the upstream's choices that make up this one has finished.
    finished: BTreeMap<i64, bool>,
    /// The chunk with the finish reason. It waits for the end, since more may yet come or go wrong.
    ending: Option<String>,
    /// In order of first appearance.
    calls: Vec<Call>,
    /// Counts what is said only once: the role, and each call with its id and its name.
    beginnings: usize,
    /// SDKs cannot join these from several deltas, so a chat caller gets them once, at the end. Each is JSON.
    annotations: Vec<String>,
    signature: Option<String>,
    /// How many deltas had either.
    held_back: usize,
}

/// What the upstream has said of a tool call.
struct Call {
    index: Option<i64>,
    id: String,
    name: String,
}

impl Mend {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self { next, identity: None, choices: BTreeMap::new(), usage: None, shapes: None, tries: Tries::default() }
    }

    /// `None` unless the chunk is for one choice and has no usage or finish reason, which change our state.
    fn shape(&mut self, chunk: &Object, pieces: &[Object]) -> Option<Shape> {
        let [piece] = pieces else { return None };
        if chunk.has("usage") || piece.has("finish_reason") || !self.tries.take() {
            return None;
        }
        let mut piece = piece.clone();
        piece.object_mut("delta")?.objects_mut("tool_calls").for_each(|call| _ = call.object_mut("function"));
        let mut chunk = chunk.clone();
        chunk.set("choices", vec![piece]);
        Shape::of_chunk(&chunk)
    }
}

impl Stage for Mend {
    fn push(&mut self, chunk: Object, context: &mut Context) -> Result<()> {
        let pieces: Vec<_> = chunk.objects("choices").collect();
        self.shapes = None;
        let mut shape = self.shape(&chunk, &pieces);
        let is_news = chunk.has("choices") && chunk.filled("id").is_some() && !chunk.has("prompt_filter_results");
        if pieces.is_empty() && !is_news && !chunk.has("usage") {
            return Ok(());
        }
        let identity = self.identity.get_or_insert_with(|| Identity::read(&chunk, "created", context));
        let mut chunk = chunk;
        identity.stamp(&mut chunk, "chat.completion.chunk");
        if chunk.has("usage") {
            context.count(&mut chunk);
            chunk.set("choices", EMPTY_LIST);
            self.usage = Some(chunk.text());
            if wants_usage(context) {
                chunk.set("usage", NULL);
            }
        } else if pieces.is_empty() {
            return self.next.push(chunk, context);
        }
        let mut chunk = Some(chunk);
        for mut piece in pieces {
            // Asked for one answer, an upstream may still spread it over several choices.
            let theirs = piece.int("index").unwrap_or(0).clamp(0, MAX_CALLS as i64);
            let index = theirs.min(context.plan.choices - 1);
            piece.set("index", index);
            let chunk = chunk.take().unwrap_or_else(|| identity.chunk());
            let choice = self.choices.entry(index).or_default();
            let before = (choice.beginnings, choice.held_back);
            if context.plan.caller == Api::Chat {
                piece.object_mut("delta").map(|delta| choice.hold_back(delta)).transpose()?;
            }
            if let Some(chunk) = choice.mend(theirs, piece, chunk)? {
                // The first chunk of a choice gets a role and that of a call a type, and the next ones must not.
                let shape = shape.take().filter(|_| (choice.beginnings, choice.held_back) == before);
                self.shapes = shape.and_then(|shape| Some((shape, Shape::of_chunk(&chunk)?)));
                self.next.push(chunk, context)?;
            }
        }
        Ok(())
    }

    fn take_repeats<'a>(&mut self, mut bytes: &'a [u8], context: &mut Context) -> Result<&'a [u8]> {
        let (Some((came, mended)), mut json) = (&self.shapes, Vec::new()) else { return Ok(bytes) };
        while let Some(rest) = came.recast(bytes, mended, &mut json).filter(|_| !context.done) {
            self.next.push_repeat(&Repeat { json: &json, ..Repeat::default() }, context)?;
            (bytes, self.tries) = (rest, Tries::default());
        }
        Ok(bytes)
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if self.choices.is_empty() || self.choices.values().any(|choice| choice.finished.values().any(|done| !done)) {
            return Err(ApiError::incomplete_reply());
        }
        for (index, choice) in &self.choices {
            let annotations = Vec::from_iter(choice.annotations.iter().map(|text| Json::raw(text)));
            let held = object! {
                "annotations": Some(annotations).filter(|list| !list.is_empty()),
                "reasoning_opaque": choice.signature.as_deref().map(Json::raw),
            };
            if let Some(identity) = self.identity.as_ref().filter(|_| !held.is_empty()) {
                let mut piece = object! {"index": *index, "delta": held};
                piece.set("finish_reason", NULL);
                self.next.push(identity.chunk().with("choices", vec![piece]), context)?;
            }
            let mut chunk = Object::parse(choice.ending.as_deref().unwrap_or("{}")).unwrap_or_default();
            chunk.objects_mut("choices").try_for_each(|piece| mend_finish(piece, !choice.calls.is_empty()))?;
            self.next.push(chunk, context)?;
        }
        let usage = self.usage.as_deref().filter(|_| wants_usage(context));
        if let Some(chunk) = usage.and_then(Object::parse) {
            self.next.push(chunk, context)?;
        }
        self.next.finish(context)
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) {
        self.next.fail(error, context);
    }
}

impl Choice {
    fn hold_back(&mut self, delta: &mut Object) -> Result<()> {
        if delta.filled("reasoning_opaque").is_some() {
            self.signature = delta.take("reasoning_opaque").as_ref().map(Json::text);
            self.held_back += 1;
        }
        if delta.objects("annotations").next().is_some() {
            self.annotations.extend(delta.objects("annotations").map(|annotation| annotation.text()));
            delta.take("annotations");
            self.held_back += 1;
            if self.annotations.len() > MAX_CALLS || self.annotations.concat().len() > MAX_ANNOTATION_BYTES {
                return Err(ApiError::reply_too_large());
            }
        }
        Ok(())
    }

    /// Gives the chunk to pass on now, if `piece` holds more than the finish reason.
    fn mend<'a>(&mut self, theirs: i64, mut piece: Object<'a>, mut chunk: Object<'a>) -> Result<Option<Object<'a>>> {
        piece.fill("delta", Object::default());
        let mut is_news = false;
        if let Some(delta) = piece.object_mut("delta") {
            // SDKs join each string to the one before it, so what is repeated must go.
            if self.beginnings == 0 {
                self.beginnings += 1;
                if delta.filled("role").is_none() {
                    delta.set("role", "assistant");
                }
            } else {
                delta.take("role");
            }
            delta.objects_mut("tool_calls").try_for_each(|call| self.number(call))?;
            is_news = delta.members().any(|(_, value)| !value.is_null() && value.escaped() != Some(""));
        }
        let finishes = piece.filled("finish_reason").is_some();
        *self.finished.entry(theirs).or_default() |= finishes;
        if finishes && (self.ending.is_none() || !piece.is("finish_reason", "stop")) {
            let mut last = piece.clone();
            mend_finish(&mut last, false)?;
            if is_news {
                last.take("logprobs");
                last.set("delta", Object::default());
            }
            chunk.set("choices", vec![last]);
            self.ending = Some(chunk.text());
        }
        piece.set("finish_reason", NULL);
        chunk.set("choices", vec![piece]);
        Ok((is_news || !finishes).then_some(chunk))
    }

    /// Numbers calls from 0 in order of first appearance. A new id under an old index is a new call.
    fn number(&mut self, call: &mut Object) -> Result<()> {
        // Parsed in place, so that the chunk's shape reaches the arguments.
        call.object_mut("function");
        let kind = if call.has("custom") { "custom" } else { "function" };
        let (index, id) = (call.int("index"), call.filled("id").unwrap_or_default().to_owned());
        let name = call.object(kind).and_then(|details| details.filled("name").map(String::from)).unwrap_or_default();
        let known = self.calls.iter().rposition(|known| match index {
            None => id.is_empty() || id == known.id,
            Some(_) => index == known.index && (id.is_empty() || name.is_empty() || id == known.id),
        });
        let number = known.unwrap_or(self.calls.len());
        if number == MAX_CALLS || id.len() > MAX_NAME_BYTES || name.len() > MAX_NAME_BYTES {
            return Err(ApiError::reply_too_large());
        }
        if known.is_none() {
            self.beginnings += 1;
            self.calls.push(Call { index, id: String::new(), name: String::new() });
            call.fill("type", "function");
        }
        let known = &mut self.calls[number];
        if !id.is_empty() && !known.id.is_empty() {
            call.take("id");
        } else if !id.is_empty() {
            self.beginnings += 1;
            known.id = id;
        }
        if !name.is_empty() && name == known.name {
            call.object_mut(kind).and_then(|details| details.take("name"));
        } else if !name.is_empty() {
            self.beginnings += 1;
            known.name = name;
        }
        call.set("index", number as i64);
        Ok(())
    }
}

impl Identity {
    /// From the first event that has a part of the answer, or else from the request.
    pub fn read(event: &Object, created: &str, context: &Context) -> Self {
        let text = |name| event.str(name).filter(|text| !text.is_empty()).map(String::from);
        Self {
            id: text("id").unwrap_or_else(|| format!("chatcmpl-{}", context.id)),
            created: event.int(created).filter(|time| *time > 0).unwrap_or(context.created()),
            model: text("model").unwrap_or_else(|| context.plan.model.clone()),
        }
    }

    pub fn chunk(&self) -> Object<'_> {
        object! {
            "id": self.id.as_str(),
            "object": "chat.completion.chunk",
            "created": self.created,
            "model": self.model.as_str(),
        }
    }

    fn stamp(&self, reply: &mut Object, kind: &'static str) {
        for (name, value) in [("id", &self.id), ("model", &self.model)] {
            if !reply.is(name, value) {
                reply.set(name, value.clone());
            }
        }
        reply.set("object", kind);
        reply.set("created", self.created);
    }
}

pub fn wants_usage(context: &Context) -> bool {
    let plan = &context.plan;
    plan.include_usage || !plan.stream || plan.caller != Api::Chat
}

pub fn mend_whole<'a>(mut reply: Object<'a>, context: &Context) -> Result<Object<'a>> {
    Identity::read(&reply, "created", context).stamp(&mut reply, "chat.completion");
    let mut choices: Vec<_> = reply.objects("choices").collect();
    if choices.is_empty() || choices.iter().any(|choice| !choice.has("message")) {
        return Err(ApiError::unreadable_reply());
    }
    let says_nothing = |choice: &Object| {
        let says = |message: Object| message.filled("content").is_some() || message.has("tool_calls");
        !choice.has("finish_reason") && !choice.object("message").is_some_and(says)
    };
    if choices.iter().all(says_nothing) {
        return Err(ApiError::incomplete_reply());
    }
    if context.plan.choices == 1 {
        let rest = choices.split_off(1);
        rest.into_iter().for_each(|other| merge(&mut choices[0], &other));
        choices[0].set("index", 0);
    }
    for (index, choice) in (0..).zip(&mut choices) {
        choice.fill("index", index);
        let message = choice.object_mut("message").ok_or_else(ApiError::unreadable_reply)?;
        message.fill("role", "assistant");
        message.fill("content", NULL);
        let called = message.objects_mut("tool_calls").map(|call| call.fill("type", "function")).count() > 0;
        mend_finish(choice, called)?;
        stop::cut_whole(choice, &context.plan.stops);
    }
    reply.set("choices", choices);
    Ok(reply)
}

/// A mended whole reply as the one chunk of a stream.
pub fn as_chunk(mut reply: Object) -> Object {
    for choice in reply.objects_mut("choices") {
        let mut delta = choice.take("message").and_then(|message| message.object()).unwrap_or_default();
        (0..).zip(delta.objects_mut("tool_calls")).for_each(|(index, call)| call.set("index", index));
        choice.set("delta", delta);
    }
    reply
}

/// Claude, through Copilot, puts the text in one choice and each tool call in another.
fn merge<'a>(choice: &mut Object<'a>, other: &Object<'a>) {
    let is_bland = |choice: &Object| matches!(choice.filled("finish_reason"), None | Some("stop"));
    if let Some(reason) = other.copy("finish_reason").filter(|_| is_bland(choice) || other.is("finish_reason", "error"))
    {
        choice.set("finish_reason", reason);
    }
    let (Some(message), Some(mut more)) = (choice.object_mut("message"), other.object("message")) else {
        return;
    };
    more.retain(|name, value| match (message.get_mut(name), value) {
        (Some(Json::Escaped(text)), Json::Escaped(rest)) if name == "content" => {
            text.to_mut().push_str(rest);
            false
        }
        (Some(calls), _) => {
            if let Some((calls, rest)) = calls.array_mut().zip(value.array()) {
                calls.extend(rest);
            }
            false
        }
        (None, _) => !value.is_null(),
    });
    message.retain(|name, _| !more.has(name));
    message.append(more);
}

fn mend_finish(choice: &mut Object, called: bool) -> Result<()> {
    match choice.filled("finish_reason") {
        Some("error") => {
            let message = "The provider failed while it was answering.";
            return Err(ApiError::bad_gateway("provider_error", message));
        }
        Some("stop") if called => choice.set("finish_reason", "tool_calls"),
        _ => {}
    }
    Ok(())
}
