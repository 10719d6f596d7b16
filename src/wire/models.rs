//! Reads each provider's list of models. A model serializes as an entry of OpenAI's.

use std::collections::HashSet;

use schemars::JsonSchema;
use serde::Serialize;

use super::json::{Json, Object};
use super::{Api, Result, version};
use crate::error::ApiError;

const MAX_MODELS: usize = 2000;
const MAX_NAME_BYTES: usize = 256;
const MAX_CHOICES: usize = 16;

/// Parts of the names of models that do not chat, for a list that gives nothing but names, as OpenAI's API does.
const NOT_CHAT: [&str; 16] = [
    "embed",
    "rerank",
    "moderation",
    "whisper",
    "transcribe",
    "tts",
    "audio",
    "realtime",
    "dall-e",
    "image",
    "imagine",
    "sora",
    "davinci",
    "babbage",
    "turbo-instruct",
    "computer-use",
];

#[derive(Clone, Debug, Default, JsonSchema, Serialize)]
pub struct Model {
    pub id: String,
    pub created: i64,
    #[serde(rename = "owned_by")]
    owner: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub display_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) context_window: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_output_tokens: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) input_modalities: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    supports_tools: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) reasoning_efforts: Option<Vec<String>>,
    /// The APIs that the list gives for it. `None` if it does not say.
    #[serde(skip)]
    pub apis: Option<Vec<Api>>,
    /// Whether it is on offer. One that is not may still answer to its name.
    #[serde(skip)]
    pub is_listed: bool,
    /// Whether it is told of when asked for by name.
    #[serde(skip)]
    pub is_described: bool,
    /// Switching one on accepts its terms, which is for the user to do.
    #[serde(skip)]
    pub is_switched_off: bool,
    #[serde(skip)]
    pub is_for_api_keys: bool,
    /// The lowest version of the vendor's client that may call it.
    #[serde(skip)]
    least_version: Option<String>,
    /// Lower is preferred.
    #[serde(skip)]
    priority: i64,
}

/// Each model once, in the provider's order of preference. An entry that makes no sense is skipped.
pub fn parse(body: &[u8], provider: &str) -> Result<Vec<Model>> {
    let list = str::from_utf8(body).ok().and_then(Object::parse);
    let entries = list.and_then(|list| list.get("data").or(list.get("models"))?.array());
    let entries = entries.ok_or_else(ApiError::unreadable_reply)?;
    let mut seen = HashSet::new();
    let models = entries.iter().filter_map(|entry| Model::read(&entry.object()?, provider));
    let mut models = Vec::from_iter(models.filter(|model| seen.insert(model.id.clone())).take(MAX_MODELS));
    models.sort_by_key(|model| (!model.is_chat(), model.priority));
    Ok(models)
}

impl Model {
    /// A chat model that the provider's list leaves out, though it is on offer.
    pub fn named(id: &str, display_name: &str, owner: &str) -> Self {
        let display_name = Some(display_name.into());
        Self {
            id: id.into(),
            display_name,
            owner: owner.into(),
            is_listed: true,
            is_described: true,
            ..Self::default()
        }
    }

    pub fn is_chat(&self) -> bool {
        match &self.apis {
            Some(apis) => apis.iter().any(|api| api.is_for_conversations()),
            None => !NOT_CHAT.iter().any(|part| self.id.to_ascii_lowercase().contains(part)),
        }
    }

    /// The client version that it needs, if `declared` is too low.
    pub fn needs_newer(&self, declared: &str) -> Option<&str> {
        self.least_version.as_deref().filter(|least| version::is_below(declared, least))
    }

    pub fn is_known_to_refuse_tools(&self) -> bool {
        self.supports_tools == Some(false)
    }

    pub fn is_known_to_refuse_images(&self) -> bool {
        self.input_modalities.as_ref().is_some_and(|kinds| kinds.iter().all(|kind| kind != "image"))
    }

    fn read(entry: &Object, provider: &str) -> Option<Self> {
        let capabilities = entry.object("capabilities").unwrap_or_default();
        let limits = capabilities.object("limits").unwrap_or_default();
        let supports = capabilities.object("supports");
        let apis = apis(entry, &capabilities);
        let is_switched_off =
            entry.object("policy").is_some_and(|policy| policy.has("state") && !policy.is("state", "enabled"));
        let is_hidden =
            entry.is_true("hidden") || entry.str("visibility").is_some_and(|visibility| visibility != "list");
        // Copilot's picker is for chat, and so never has an embedding model.
        let is_in_picker = !is_false(entry, "model_picker_enabled") || apis == Some(vec![Api::Embeddings]);
        // Copilot names what a model supports, and leaves out the rest.
        let seen_by_copilot = supports.as_ref().map(|supports| match supports.is_true("vision") {
            true => vec!["text".into(), "image".into()],
            false => vec!["text".into()],
        });
        let supports_tools = supports.as_ref().map(|supports| supports.is_true("tool_calls"));
        let efforts = choices(entry, &["supported_reasoning_levels", "reasoning_efforts", "reasoningEfforts"]);
        // Elsewhere `model` may be anything, such as a local server's file.
        let xai_name = name(entry, &["model", "modelId"]).filter(|_| provider == "xai" || !entry.has("id"));
        Some(Self {
            id: name(entry, &["slug"]).or(xai_name).or(name(entry, &["id"]))?,
            apis,
            is_listed: !is_hidden && !is_switched_off && is_in_picker,
            is_described: !is_hidden && !is_switched_off,
            is_switched_off,
            is_for_api_keys: !is_false(entry, "supported_in_api") && !is_false(entry, "supportedInApi"),
            priority: if entry.is_true("is_chat_default") {
                i64::MIN
            } else {
                entry.int("priority").unwrap_or(i64::MAX)
            },
            least_version: name(entry, &["minimal_client_version"]),
            created: entry.int("created").unwrap_or(0),
            owner: name(entry, &["owned_by", "vendor"]).unwrap_or_else(|| provider.to_owned()),
            display_name: name(entry, &["display_name", "name"]),
            context_window: count(entry, &["context_window", "contextWindow", "context_length", "max_input_tokens"])
                .or(count(&limits, &["max_context_window_tokens"])),
            max_output_tokens: count(
                entry,
                &["max_output_tokens", "max_completion_tokens", "maxCompletionTokens", "max_tokens"],
            )
            .or(count(&limits, &["max_output_tokens"])),
            input_modalities: choices(entry, &["input_modalities", "inputModalities"]).or(seen_by_copilot),
            supports_tools: supports_tools.or(entry.is_true("supports_parallel_tool_calls").then_some(true)),
            reasoning_efforts: efforts.or(supports.and_then(|supports| choices(&supports, &["reasoning_effort"]))),
        })
    }
}

fn is_false(entry: &Object, field: &str) -> bool {
    entry.get(field).and_then(Json::bool) == Some(false)
}

fn name(entry: &Object, fields: &[&str]) -> Option<String> {
    fields.iter().find_map(|field| short_text(entry.get(field)?))
}

fn short_text(value: &Json) -> Option<String> {
    value.str().filter(|text| !text.is_empty() && text.len() <= MAX_NAME_BYTES).map(Into::into)
}

fn count(entry: &Object, fields: &[&str]) -> Option<i64> {
    fields.iter().find_map(|field| entry.int(field).filter(|count| *count > 0))
}

/// A list of words, each of which may stand in an object with its description.
fn choices(entry: &Object, fields: &[&str]) -> Option<Vec<String>> {
    let list = fields.iter().find_map(|field| entry.get(field)?.array())?;
    let word = |choice: &Json| short_text(choice).or_else(|| name(&choice.object()?, &["effort", "value", "id"]));
    Some(list.iter().filter_map(word).take(MAX_CHOICES).collect())
}

fn apis(entry: &Object, capabilities: &Object) -> Option<Vec<Api>> {
    if let Some(backend) = entry.str("api_backend").or(entry.str("apiBackend")) {
        return Some(match backend.as_ref() {
            "responses" => vec![Api::Responses],
            "chat_completions" | "chatCompletions" => vec![Api::Chat],
            "messages" => vec![Api::Messages],
            _ => Vec::new(),
        });
    }
    let endpoints = entry.get("supported_endpoints").and_then(Json::array).unwrap_or_default();
    let listed = |api: &Api| {
        endpoints.iter().any(|path| path.str().is_some_and(|path| path.trim_start_matches("/v1") == api.path()))
    };
    match capabilities.str("type").as_deref() {
        Some("embeddings") => Some(vec![Api::Embeddings]),
        Some("image") => Some(vec![Api::Images]),
        Some("completion") => Some(Vec::new()),
        _ if !endpoints.is_empty() => Some(Api::ALL.into_iter().filter(listed).collect()),
        Some("chat") => Some(vec![Api::Chat]),
        _ => None,
    }
}
