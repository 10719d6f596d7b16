//! A caller's request, and what is sent upstream for it.
//!
//! Where the upstream speaks the caller's API, the body passes with only what the upstream's rules
//! change. Nothing is dropped silently: a field is sent, named as ignored, or refused.

mod cache_marks;
mod conversation;
mod field;
mod pieces;
mod rules;
mod shape;
mod stateless;
mod to_chat;
mod to_responses;
mod tools;

use bytes::Bytes;

pub use rules::Rules;
pub use shape::weight;

use super::json::{Json, Object, object};
use super::reply::Plan;
use super::{Api, ApiError, Refusal, Result};

/// Fields that tune an answer or label a call, and that can go without changing what is asked.
const TUNING: [&str; 25] = [
    "temperature",
    "top_p",
    "top_k",
    "max_tokens",
    "max_completion_tokens",
    "max_output_tokens",
    "presence_penalty",
    "frequency_penalty",
    "logit_bias",
    "seed",
    "stop",
    "reasoning_effort",
    "reasoning.effort",
    "reasoning.summary",
    "verbosity",
    "text.verbosity",
    "service_tier",
    "user",
    "metadata",
    "safety_identifier",
    "prompt_cache_key",
    "prompt_cache_retention",
    "truncation",
    "stream_options",
    "parallel_tool_calls",
];

/// Fields that the two APIs name differently: chat's name, then that of Responses.
const RENAMED: [(&str, &str); 4] = [
    ("max_tokens", "max_output_tokens"),
    ("max_completion_tokens", "max_output_tokens"),
    ("reasoning_effort", "reasoning.effort"),
    ("verbosity", "text.verbosity"),
];

/// Stands among the rejected fields for `max_tokens`, when the model takes it under its newer name.
const OLD_LIMIT: &str = "max_tokens, by that name";

/// Fields that only hold further ones.
const OPTIONS: [&str; 3] = ["reasoning", "text", "stream_options"];

const MAX_NAMES: usize = 32;

pub struct Request<'a> {
    pub api: Api,
    pub model: String,
    pub stream: bool,
    body: Object<'a>,
    source: &'a Bytes,
}

/// The upstream endpoint that a request is prepared for.
pub struct Target<'a> {
    pub api: Api,
    pub rules: &'a Rules,
    /// Tuning fields that this model has just rejected.
    pub rejected: &'a [&'static str],
    /// Stands for the user, to route the prompt cache.
    pub user: &'a str,
}

pub struct Prepared {
    /// In pieces, to be sent one after the other.
    pub body: Vec<Bytes>,
    /// Whether the upstream is asked to stream.
    pub streams: bool,
    pub cache_key: Option<String>,
    /// The caller's fields that were dropped, by the caller's names.
    pub ignored: Vec<String>,
    /// What the relay added on a guess, and would leave out if that is refused. For [`Target::rejected`].
    pub guess: Option<&'static str>,
    pub plan: Plan,
}

impl<'a> Request<'a> {
    pub fn parse(api: Api, source: &'a Bytes) -> Result<Self> {
        let mut body = field::body(source)?;
        // The relay and the provider must not read two different models out of one body.
        if body.members().filter(|(name, _)| *name == "model").count() > 1 {
            return Err(ApiError::invalid("model", "is given twice"));
        }
        body.retain(|_, value| !value.is_null());
        for name in OPTIONS {
            body.object_mut(name).into_iter().for_each(|options| options.retain(|_, value| !value.is_null()));
        }
        let model = body.str("model").filter(|model| !model.is_empty() && model.len() <= 256);
        let model = model.filter(|model| model.bytes().all(|byte| matches!(byte, b' '..=b'~')));
        let model = model.ok_or_else(|| ApiError::invalid("model", "must be a model id from /v1/models"))?;
        let stream = body.get("stream").map_or(Some(false), Json::bool);
        let stream = stream.ok_or_else(|| ApiError::invalid("stream", "must be true or false"))?;
        match api {
            Api::Chat
                if body.get("messages").is_none_or(|list| !field::is_list(list) || field::is_empty_list(list)) =>
            {
                Err(ApiError::invalid("messages", "must be a list of at least one message"))
            }
            Api::Chat if body.has("previous_response_id") => {
                Err(ApiError::unsupported("previous_response_id", "Send the whole conversation."))
            }
            Api::Embeddings if !body.has("input") => Err(ApiError::invalid("input", "is required")),
            _ => {
                let stream = stream && api != Api::Embeddings;
                Ok(Self { api, model: model.into_owned(), stream, body, source })
            }
        }
    }

    /// Puts the model that an alias stands for in its place.
    pub fn set_model(&mut self, model: &str) {
        model.clone_into(&mut self.model);
        self.body.set("model", model.to_owned());
    }

    pub fn prepare(&self, target: &Target) -> Result<Prepared> {
        let mut plan = self.plan(target)?;
        let mut ignored = Vec::new();
        let translated = self.api != target.api;
        let mut body = match target.api {
            Api::Responses if translated => to_responses::translate(self.body.clone(), &mut ignored)?,
            Api::Chat if translated => to_chat::translate(self.body.clone(), &mut ignored)?,
            _ => self.body.clone(),
        };

        let streams = self.stream || translated || target.rules.stream_only;
        if streams {
            body.set("stream", true);
        }
        if streams && target.api == Api::Chat {
            // Always, for the relay's own counts. A caller who did not ask is not sent the extra chunk.
            body.fill("stream_options", object! {});
            body.object_mut("stream_options").into_iter().for_each(|options| options.set("include_usage", true));
        }
        let cache_key = target.rules.cache_key.then(|| stateless::cache_key(&self.body, target.user));
        if let Some(key) = &cache_key {
            body.set("prompt_cache_key", key.clone());
        }
        if (target.rules.stateless || translated) && target.api == Api::Responses {
            ignored.extend(body.is_true("store").then(|| "store".to_owned()));
            plan.tool_names = stateless::rewrite(&mut body, target.rules)?;
        }
        if target.rules.max_completion_tokens || target.rejected.contains(&OLD_LIMIT) {
            rename_limit(&mut body, &mut ignored);
        }
        let wants_marks = target.rules.cache_marks.iter().any(|models| models.matches(&self.model));
        let is_marked = wants_marks && !target.rejected.contains(&cache_marks::MARK) && cache_marks::add(&mut body);
        let guess = is_marked.then_some(cache_marks::MARK);
        let dropped = target.rules.apply(&mut body, &self.model, target.rejected)?;
        let mut dropped = Vec::from_iter(dropped.into_iter().flat_map(|name| self.own_names(name, translated)));
        // Only a token limit can have been named already.
        dropped.retain(|name| !name.starts_with("max_") || !ignored.contains(name));
        ignored.extend(dropped);
        if self.api == Api::Chat && self.body.has("stop") && !body.has("stop") {
            ignored.retain(|name| name != "stop");
            plan.stops = self.stops(plan.choices)?;
        }

        Ok(Prepared { body: pieces::write(&body, self.source), streams, cache_key, ignored, guess, plan })
    }

    /// What the reply needs to know of the request.
    fn plan(&self, target: &Target) -> Result<Plan> {
        let choices = self.body.get("n").map_or(Some(1), Json::int).filter(|n| (1..=128).contains(n));
        let options = self.body.object("stream_options").unwrap_or_default();
        let echoed = ["tools", "tool_choice", "parallel_tool_calls"];
        let echo = || echoed.iter().fold(Object::default(), |echo, name| echo.with(name, self.body.copy(name))).text();
        Ok(Plan {
            caller: self.api,
            upstream: target.api,
            ids_are_dropped: target.rules.drop_item_ids,
            stream: self.stream,
            model: self.model.clone(),
            choices: choices.ok_or_else(|| ApiError::invalid("n", "must be a number from 1 to 128"))?,
            include_usage: options.is_true("include_usage"),
            base64: self.body.is("encoding_format", "base64"),
            echo: if self.api == Api::Responses { echo() } else { String::new() },
            stops: Vec::new(),
            tool_names: Vec::new(),
        })
    }

    fn stops(&self, choices: i64) -> Result<Vec<String>> {
        let Some(stop) = self.body.get("stop") else { return Ok(Vec::new()) };
        let list = stop.array().unwrap_or_else(|| vec![stop.clone()]);
        let stops: Option<Vec<String>> = list.iter().map(|stop| stop.str().map(Into::into)).collect();
        let stops = stops.filter(|stops| stops.len() <= 16 && stops.iter().all(|stop| stop.len() <= 256));
        let problem = "must be a string or a list of up to 16, each of at most 256 bytes";
        let mut stops = stops.ok_or_else(|| ApiError::invalid("stop", problem))?;
        stops.retain(|stop| !stop.is_empty());
        if choices > 1 && !stops.is_empty() {
            return Err(ApiError::unsupported("n", "With `stop`, make one call for each answer."));
        }
        Ok(stops)
    }

    /// The caller's names for an upstream field. None, if the relay added it.
    fn own_names(&self, upstream: String, translated: bool) -> Vec<String> {
        let twins = RENAMED.iter().filter(|_| translated).filter_map(|&(chat, responses)| match self.api {
            Api::Chat => (responses == upstream).then_some(chat),
            _ => (chat == upstream).then_some(responses),
        });
        let mut names: Vec<String> = twins.map(Into::into).collect();
        if names.is_empty() && !TUNING.contains(&upstream.as_str()) {
            return vec![upstream];
        }
        if upstream == "max_completion_tokens" {
            names.push("max_tokens".into());
        }
        names.push(upstream);
        names.retain(|name| field::has_path(&self.body, name));
        names
    }
}

/// Puts chat's token limit under its newer name, which wins if both are given.
fn rename_limit(chat: &mut Object, ignored: &mut Vec<String>) {
    let Some(old) = chat.take("max_tokens") else { return };
    match chat.get("max_completion_tokens") {
        None => chat.set("max_completion_tokens", old),
        Some(new) if new.int() != old.int() => ignored.push("max_tokens".into()),
        Some(_) => {}
    }
}

/// The tuning field of `sent` that the upstream refused to take, if that is why it refused the call.
pub fn rejected_field(sent: &[Bytes], refusal: &Refusal) -> Option<&'static str> {
    let named: Vec<_> = TUNING.into_iter().filter(|name| refusal.rejects(name)).collect();
    let sent = if named.is_empty() { return None } else { sent.concat() };
    let body = field::body(&sent).ok()?;
    let found = named.into_iter().find(|name| field::has_path(&body, name))?;
    Some(if found == "max_tokens" && refusal.error.message.contains("max_completion_tokens") {
        OLD_LIMIT
    } else {
        found
    })
}

/// The names of the fields of a body that was sent, and of the options inside them.
pub fn field_names(sent: &[Bytes]) -> Vec<String> {
    let sent = sent.concat();
    let body = field::body(&sent).unwrap_or_default();
    let mut names = Vec::new();
    for (name, value) in body.members().take(MAX_NAMES) {
        names.push(name.to_owned());
        if let Some(options) = OPTIONS.contains(&name).then(|| value.object()).flatten() {
            names.extend(options.members().take(MAX_NAMES).map(|(option, _)| format!("{name}.{option}")));
        }
    }
    names
}

/// The names are the caller's own text, so each is cut down to what is safe in a header or a log.
pub fn list_names(names: &[String]) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '-') { c } else { '_' };
    let names = names.iter().take(MAX_NAMES).map(|name| String::from_iter(name.chars().take(64).map(safe)));
    Vec::from_iter(names).join(", ")
}

#[cfg(test)]
mod tests;
