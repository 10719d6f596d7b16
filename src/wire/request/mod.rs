//! A caller's request, and what is sent upstream for it.
//!
//! Where the upstream speaks the caller's API, the body passes. Otherwise the caller's folder reads it as a
//! [`Conversation`](super::conversation::Conversation), and the upstream's folder writes that. Either way the
//! upstream's rules then apply. Nothing is dropped silently: a field is sent, named as ignored, or refused.

mod body;
pub(super) mod field;
pub(super) mod names;
mod order;
mod rejected;
pub(super) mod rules;
mod settings;
mod shape;
pub(super) mod tools;

use std::collections::HashSet;

use bytes::Bytes;

pub(super) use rejected::{FOREIGN_REASONING, OLD_LIMIT};
pub use rejected::{field_names, list_names, rejected_field};
pub use rules::Rules;
pub(super) use settings::{SettingNames, Settings};
pub use shape::weight;

use super::conversation::{Format, Setting};
use super::json::{Json, Object};
use super::reply::Plan;
use super::{Action, Api, Result, Rope, embeddings, signature};
use body::BodyWriter;

use crate::error::ApiError;

/// Fields that only hold further ones.
const OPTIONS: [&str; 3] = ["reasoning", "text", "stream_options"];

pub struct Request<'a> {
    pub api: Api,
    pub action: Action,
    pub model: String,
    pub stream: bool,
    /// The most that the model can write, if that is known and either end speaks Messages.
    pub model_limit: Option<i64>,
    /// The values of the caller's `anthropic-beta` header.
    pub betas: Vec<String>,
    /// The API that the body is written in. Cursor sends a Responses body to the chat endpoint.
    body_api: Api,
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
    pub body: Rope,
    /// Whether the upstream is asked to stream.
    pub streams: bool,
    pub cache_key: Option<String>,
    /// For the upstream's `anthropic-beta` header.
    pub betas: Vec<String>,
    /// The caller's fields that were dropped, by the caller's names.
    pub ignored: Vec<String>,
    /// What the relay added on a guess, and would leave out if that is refused. For [`Target::rejected`].
    pub guess: Option<&'static str>,
    pub plan: Plan,
}

/// The upstream's request while it is being made.
pub(super) struct Draft<'a> {
    pub target: &'a Target<'a>,
    /// The API that the caller's body is written in, and that body.
    pub caller_api: Api,
    caller_body: &'a Object<'a>,
    source: &'a [u8],
    pub model_limit: Option<i64>,
    pub body: BodyWriter<'a>,
    pub plan: Plan,
    pub ignored: Vec<String>,
    /// The upstream's name and the caller's, for each field that they name differently.
    pub renamed: Vec<(&'static str, &'static str)>,
    pub guess: Option<&'static str>,
    /// Whether the list of turns declares tools, beside those in `tools`.
    pub turns_have_tools: bool,
}

impl Draft<'_> {
    pub fn ignore(&mut self, name: &str) {
        if self.ignored.last().is_none_or(|last| last != name) {
            self.ignored.push(name.into());
        }
    }

    /// A search of the caller's body, which spares most requests a parse of their turns.
    pub fn source_has(&self, text: &str) -> bool {
        memchr::memmem::find(self.source, text.as_bytes()).is_some()
    }

    /// Whether some signature in the caller's body may have to be changed or left out.
    pub fn must_check_signatures(&self) -> bool {
        self.target.rejected.contains(&FOREIGN_REASONING) || self.source_has(signature::TAG)
    }

    /// Whether the model wants marks for caching.
    pub fn takes_cache_marks(&self) -> bool {
        self.target.rules.cache_marks.iter().any(|models| models.matches(&self.plan.model))
    }

    /// A caller who has set a mark knows better than the relay where they go. One on a tool does not count, as it is not carried.
    pub fn has_own_cache_marks(&self) -> bool {
        let has_mark = |(name, value): (&str, &Json)| {
            name == "cache_control"
                || name != "tools" && matches!(value, Json::Raw(text) if text.contains("cache_control\""))
        };
        self.caller_body.members().any(has_mark)
    }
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
        let model = model.into_owned();
        let stream = field::optional_bool(&body, "stream")?.unwrap_or(false) && api != Api::Embeddings;
        let is_misplaced = api == Api::Chat && !body.has("messages") && body.has("input");
        let body_api = if is_misplaced { Api::Responses } else { api };
        match body_api.codec() {
            Some(codec) => (codec.check)(&body)?,
            None if api == Api::Embeddings => embeddings::check(&body)?,
            None => drop(field::string(&body, "prompt")?),
        }
        Ok(Self {
            api,
            action: Action::Answer,
            model,
            stream,
            model_limit: None,
            betas: Vec::new(),
            body_api,
            body,
            source,
        })
    }

    /// Makes it a request for something other than an answer, which never streams.
    pub fn set_action(&mut self, action: Action) {
        self.action = action;
        if action != Action::Answer {
            self.stream = false;
            self.body.take("stream");
        }
    }

    /// Puts the model that an alias stands for in its place.
    pub fn set_model(&mut self, model: &str) {
        model.clone_into(&mut self.model);
        self.body.set("model", model.to_owned());
    }

    /// Whether any message or tool result holds an image.
    pub fn has_images(&self) -> bool {
        self.body_api.codec().is_some_and(|codec| (codec.has_images)(&self.body))
    }

    pub fn has_tools(&self) -> bool {
        self.body.objects("tools").next().is_some()
    }

    /// Whether a person's prompt starts this call, and not a follow-up such as a tool result.
    pub fn follows_user(&self) -> bool {
        self.body_api.codec().is_none_or(|codec| (codec.follows_user)(&self.body))
    }

    pub fn prepare(&self, target: &Target) -> Result<Prepared> {
        let mut draft = Draft {
            target,
            caller_api: self.body_api,
            caller_body: &self.body,
            source: self.source,
            model_limit: self.model_limit,
            body: BodyWriter::new(self.source),
            plan: self.plan(target)?,
            ignored: Vec::new(),
            renamed: Vec::new(),
            guess: None,
            turns_have_tools: false,
        };
        let mut fields = self.body.clone();
        let must_stream = draft.plan.translates || target.rules.stream_only;
        let streams = self.stream || must_stream && self.action == Action::Answer;
        if let Some((caller, upstream)) = self.body_api.codec().zip(target.api.codec()) {
            settings::lower_limit(&mut fields, caller.settings, &mut draft);
            fields = if draft.plan.translates {
                let conversation = (caller.read_request)(fields, &mut draft.ignored)?;
                let conversation = tools::adapt(conversation, &mut draft)?;
                draft.plan.wants_reasoning = conversation.wants_reasoning;
                draft.plan.wants_json = matches!(conversation.format, Some(Format::Json | Format::Schema { .. }));
                (upstream.write_request)(conversation, &mut draft)?
            } else {
                (upstream.pass_request)(fields, &mut draft)?
            };
            if streams {
                fields.set("stream", true);
            }
            (upstream.apply_rules)(&mut fields, &mut draft)?;
        } else {
            embeddings::apply_rules(&mut fields, target.rules)?;
        }

        if self.is_in_background() && !draft.plan.aliases.is_empty() {
            let advice = "Its calls could not get their names back. Declare only functions, with plain names.";
            return Err(ApiError::unsupported("background", advice));
        }
        let cache_key = target.rules.cache_key.then(|| names::cache_key(&self.body, target.user));
        if let Some(key) = &cache_key {
            fields.set("prompt_cache_key", key.clone());
        }
        for dropped in rules::drop_fields(&mut fields, &draft)? {
            draft.ignored.extend(self.callers_names(dropped, &draft.renamed));
        }
        self.take_over_stop(&mut draft)?;
        let mut betas = self.betas.clone();
        betas.retain(|beta| !draft.plan.translates && target.rules.betas.iter().any(|known| known.matches(beta)));
        if betas.len() < self.betas.len() {
            draft.ignore("anthropic-beta");
        }

        let Draft { body, mut plan, mut ignored, guess, .. } = draft;
        let mut seen = HashSet::new();
        ignored.retain(|name| seen.insert(name.clone()));
        plan.echo = self.echo(&seen);
        Ok(Prepared { body: body.finish(&fields), streams, cache_key, betas, ignored, guess, plan })
    }

    /// What the reply needs to know of the request.
    fn plan(&self, target: &Target) -> Result<Plan> {
        let choices = self.body.get("n").map_or(Some(1), Json::int).filter(|n| (1..=128).contains(n));
        let options = self.body.object("stream_options").unwrap_or_default();
        let needs_events = self.api.codec().is_some_and(|codec| (codec.needs_events)(&self.body, target.rules));
        let translates =
            self.api != target.api || self.body_api != self.api || needs_events && self.action == Action::Answer;
        Ok(Plan {
            ids_are_dropped: target.rules.drop_item_ids,
            stream: self.stream,
            model: self.model.clone(),
            choices: choices.ok_or_else(|| ApiError::invalid("n", "must be a number from 1 to 128"))?,
            include_usage: options.is_true("include_usage"),
            base64: self.body.is("encoding_format", "base64"),
            translates,
            // The events of a call in the background keep their numbers, by which a caller can take the stream up again.
            is_unchanged: self.action != Action::Answer
                || self.api == Api::Images
                || self.stream && self.is_in_background() && !translates,
            ..Plan::between(self.api, target.api)
        })
    }

    fn is_in_background(&self) -> bool {
        self.api == Api::Responses && self.body.is_true("background")
    }

    /// The fields that the reply repeats. One that was ignored had no effect, and so is not among them.
    fn echo(&self, ignored: &HashSet<String>) -> String {
        let names = self.api.codec().map_or(&[][..], |codec| codec.echoed);
        let mut echo = names.iter().fold(Object::default(), |echo, name| echo.with(name, self.body.copy(name)));
        for path in ignored {
            field::take_path(&mut echo, path);
            if let Some(kind) = path.strip_prefix("tools.").filter(|_| echo.has("tools")) {
                echo.set("tools", Vec::from_iter(echo.objects("tools").filter(|tool| !tool.is("type", kind))));
            }
        }
        if echo.is_empty() { String::new() } else { echo.text() }
    }

    /// The relay itself applies stop sequences that the upstream does not take.
    fn take_over_stop(&self, draft: &mut Draft) -> Result<()> {
        let name = self.api.codec().and_then(|codec| settings::name_of(Setting::Stop, codec.settings));
        let Some(name) = name.filter(|name| draft.ignored.iter().any(|ignored| ignored == name)) else { return Ok(()) };
        let Some(stop) = self.body.get(name) else { return Ok(()) };
        draft.ignored.retain(|ignored| ignored != name);

        let list = stop.array().unwrap_or_else(|| vec![stop.clone()]);
        let stops: Option<Vec<String>> = list.iter().map(|stop| stop.str().map(Into::into)).collect();
        let stops = stops.filter(|stops| stops.len() <= 16 && stops.iter().all(|stop| stop.len() <= 256));
        let problem = "must be a string or a list of up to 16, each of at most 256 bytes";
        let mut stops = stops.ok_or_else(|| ApiError::invalid(name, problem))?;
        stops.retain(|stop| !stop.is_empty());
        if draft.plan.choices > 1 && !stops.is_empty() {
            return Err(ApiError::unsupported("n", "With `stop`, make one call for each answer."));
        }
        draft.plan.stops = stops;
        Ok(())
    }

    /// The caller's names for an upstream field. None, if the relay added it.
    fn callers_names(&self, upstream: String, renamed: &[(&str, &str)]) -> Vec<String> {
        let twins = renamed.iter().filter(|(theirs, _)| *theirs == upstream);
        let mut names = Vec::from_iter(twins.map(|(_, callers)| callers.to_string()));
        if names.is_empty() && !rejected::TUNING.contains(&upstream.as_str()) {
            return vec![upstream];
        }
        names.push(upstream);
        names.retain(|name| field::has_path(&self.body, name));
        names
    }
}

#[cfg(test)]
mod tests;
