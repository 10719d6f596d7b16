//! Normalizes an upstream's chat reply so that strict SDKs accept it. A correct one passes as it is.

use std::collections::BTreeMap;

use super::{CHUNK, completion, is_news, stamp};
use crate::error::ApiError;
use crate::wire::Result;
use crate::wire::event::Identity;
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, object};
use crate::wire::reply::repeat::{Hole, Shortcut};
use crate::wire::reply::{ByteCounter, Context, Reader, Stage};
use crate::wire::request::field;

const MAX_CALLS: usize = 1024;
const MAX_NAME_BYTES: usize = 4096;
const MAX_ANNOTATION_BYTES: usize = 1 << 20;

/// The members of a delta whose pieces are joined to one text.
const TEXTS: [&str; 5] = ["content", "refusal", "reasoning_content", "reasoning_text", "reasoning"];

pub struct Normalizer {
    next: Box<dyn Stage>,
    identity: Option<Identity>,
    choices: BTreeMap<i64, Choice>,
    /// The chunk with the usage, which goes last.
    usage: Option<String>,
    shortcut: Shortcut,
    kept: ByteCounter,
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
    /// SDKs parse a call's arguments as soon as the next call begins. So the calls from this one on wait for the end,
    /// since the one before began with none, and may yet get some.
    first_deferred: Option<usize>,
    /// How many deltas had something that waits.
    held_back: usize,
}

/// What the upstream has said of a tool call.
struct Call {
    index: Option<i64>,
    id: String,
    name: String,
    /// Whether it is a function's, and none of its arguments have come.
    lacks_arguments: bool,
    /// Its deltas, if it waits. Each is JSON.
    deferred: Vec<String>,
}

impl Normalizer {
    pub fn new(next: Box<dyn Stage>) -> Self {
        Self {
            next,
            identity: None,
            choices: BTreeMap::new(),
            usage: None,
            shortcut: Shortcut::default(),
            kept: ByteCounter::default(),
        }
    }

    /// `received` is the chunk's text, if it came in a stream.
    fn push(&mut self, chunk: Object, received: Option<&str>, context: &mut Context) -> Result<()> {
        let pieces: Vec<_> = chunk.objects("choices").collect();
        let is_for_caller = chunk.has("choices") && chunk.filled("id").is_some() && !chunk.has("prompt_filter_results");
        if pieces.is_empty() && !is_for_caller && !chunk.has("usage") {
            return Ok(());
        }
        let is_plain = matches!(&pieces[..], [only] if !only.has("finish_reason")) && !chunk.has("usage");
        let identity = self.identity.get_or_insert_with(|| context.identity(&chunk, "created"));
        let mut chunk = chunk;
        stamp(&mut chunk, identity, CHUNK);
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
            let chunk = chunk.take().unwrap_or_else(|| empty_chunk(identity));
            let choice = self.choices.entry(index).or_default();
            let before = (choice.beginnings, choice.held_back);
            if !context.plan.translates {
                piece.object_mut("delta").map(|delta| choice.hold_back(delta)).transpose()?;
            }
            let Some(mut chunk) = choice.normalize(theirs, piece, chunk)? else { continue };
            if context.plan.stream && context.plan.caller == context.plan.upstream && choice.first_deferred.is_some() {
                self.kept.add(choice.defer_calls(&mut chunk), context)?;
            }
            // The first chunk of a choice gets a role and that of a call a type, and the next ones must not.
            let can_repeat = is_plain && (choice.beginnings, choice.held_back) == before;
            if let Some(received) = received.filter(|_| can_repeat)
                && let Some(name) = only_text(&chunk)
            {
                self.shortcut.learn(received, &chunk, &[(name, Hole::Text), ("obfuscation", Hole::Padding)]);
            }
            self.next.push(chunk, context)?;
        }
        Ok(())
    }
}

impl Reader for Normalizer {
    fn read_event(&mut self, json: &str, context: &mut Context) -> Result<()> {
        if let Some(repeat) = self.shortcut.find(json) {
            return self.next.push_repeat(&repeat, context);
        }
        self.shortcut.forget();
        self.push(context.parse(json)?, Some(json), context)
    }

    fn read_reply(&mut self, mut reply: Object, context: &mut Context) -> Result<()> {
        context.count(&mut reply);
        let reply = completion::normalize(reply, context)?;
        if context.plan.stream || context.plan.translates {
            self.push(completion::as_chunk(reply), None, context)
        } else {
            context.answer(&reply)
        }
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        if self.choices.is_empty() || self.choices.values().any(|choice| choice.finished.values().any(|done| !done)) {
            return Err(ApiError::incomplete_reply());
        }
        let identity = self.identity.as_ref().ok_or_else(ApiError::incomplete_reply)?;
        for (index, choice) in &self.choices {
            let annotations = Vec::from_iter(choice.annotations.iter().map(|text| Json::raw(text)));
            let mut chunk = Object::parse(choice.ending.as_deref().unwrap_or("{}")).unwrap_or_default();
            chunk
                .objects_mut("choices")
                .try_for_each(|piece| completion::normalize_finish(piece, !choice.calls.is_empty()))?;
            // Clients parse the arguments, and "" is no JSON. A call that was cut short stays as it is.
            let is_complete = chunk.objects("choices").any(|piece| piece.is("finish_reason", "tool_calls"));
            let mut deltas = Vec::new();
            for (number, call) in (0..).zip(&choice.calls) {
                deltas.extend(call.deferred.iter().map(|json| object! {"tool_calls": vec![Json::raw(json)]}));
                if is_complete && call.lacks_arguments {
                    let arguments = object! {"index": number, "function": object! {"arguments": "{}"}};
                    deltas.push(object! {"tool_calls": vec![arguments]});
                }
            }
            deltas.push(object! {
                "annotations": field::if_any(annotations),
                "reasoning_opaque": choice.signature.as_deref().map(Json::raw),
            });
            for delta in deltas.into_iter().filter(|delta| !delta.is_empty()) {
                let piece = object! {"index": *index, "delta": delta, "finish_reason": NULL};
                self.next.push(empty_chunk(identity).with("choices", vec![piece]), context)?;
            }
            self.next.push(chunk, context)?;
        }
        let usage = self.usage.as_deref().filter(|_| wants_usage(context));
        if let Some(chunk) = usage.and_then(Object::parse) {
            self.next.push(chunk, context)?;
        }
        self.next.finish(context)
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        self.next.fail(error, context)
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

    /// Takes the deltas of the calls that wait out of a normalized chunk, and gives their size.
    fn defer_calls(&mut self, chunk: &mut Object) -> usize {
        let Some(delta) = chunk.objects_mut("choices").find_map(|piece| piece.object_mut("delta")) else { return 0 };
        let mut calls = Vec::from_iter(delta.objects("tool_calls"));
        let number = |call: &Object| call.int("index").unwrap_or(0) as usize;
        let mut bytes = 0;
        for call in calls.extract_if(.., |call| Some(number(call)) >= self.first_deferred) {
            let json = call.text();
            bytes += json.len();
            self.calls[number(&call)].deferred.push(json);
            self.held_back += 1;
        }
        match field::if_any(calls) {
            Some(calls) => delta.set("tool_calls", calls),
            None => drop(delta.take("tool_calls")),
        }
        bytes
    }

    /// Gives the chunk to pass on now, if `piece` holds more than the finish reason.
    fn normalize<'a>(
        &mut self,
        theirs: i64,
        mut piece: Object<'a>,
        mut chunk: Object<'a>,
    ) -> Result<Option<Object<'a>>> {
        piece.fill("delta", Object::default());
        let mut says_more = false;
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
            says_more = delta.members().any(|(_, value)| is_news(value));
        }
        let finishes = piece.filled("finish_reason").is_some();
        *self.finished.entry(theirs).or_default() |= finishes;
        if finishes && (self.ending.is_none() || !piece.is("finish_reason", "stop")) {
            let mut last = piece.clone();
            completion::normalize_finish(&mut last, false)?;
            if says_more {
                last.take("logprobs");
                last.set("delta", Object::default());
            }
            chunk.set("choices", vec![last]);
            self.ending = Some(chunk.text());
        }
        piece.set("finish_reason", NULL);
        chunk.set("choices", vec![piece]);
        Ok((says_more || !finishes).then_some(chunk))
    }

    /// Numbers calls from 0 in order of first appearance. A new id under an old index is a new call.
    fn number(&mut self, call: &mut Object) -> Result<()> {
        // Parsed in place, so that the short cut sees its members' names unescaped.
        call.object_mut("function");
        let kind = if call.has("custom") { "custom" } else { "function" };
        let index = call.int("index");
        let id = call.filled("id").unwrap_or_default().to_owned();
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
            if self.calls.last().is_some_and(|last| last.lacks_arguments) {
                self.first_deferred.get_or_insert(number);
            }
            self.calls.push(Call {
                index,
                id: String::new(),
                name: String::new(),
                lacks_arguments: kind == "function",
                deferred: Vec::new(),
            });
            call.fill("type", "function");
        }
        let known = &mut self.calls[number];
        known.lacks_arguments &= call.object(kind).is_none_or(|details| details.filled("arguments").is_none());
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

fn empty_chunk(identity: &Identity) -> Object<'_> {
    object! {"id": identity.id.as_str(), "object": CHUNK, "created": identity.created, "model": identity.model.as_str()}
}

fn wants_usage(context: &Context) -> bool {
    context.plan.include_usage || !context.plan.stream || context.plan.translates
}

/// The member that holds a chunk's text, if more of one text is all that the chunk says.
fn only_text(chunk: &Object) -> Option<&'static str> {
    let delta = chunk.objects("choices").next()?.object("delta")?;
    let mut news = delta.members().filter(|(_, value)| is_news(value) && !field::is_empty_list(value));
    let (Some((name, _)), None) = (news.next(), news.next()) else { return None };
    if name != "tool_calls" {
        return TEXTS.into_iter().find(|text| *text == name && delta.filled(name).is_some());
    }
    let calls = Vec::from_iter(delta.objects(name));
    let [call] = &calls[..] else { return None };
    let has_arguments = !call.has("custom") && call.object("function")?.filled("arguments").is_some();
    has_arguments.then_some("arguments")
}
