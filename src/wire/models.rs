//! Reads each provider's list of models, and writes OpenAI's.

use std::collections::HashSet;

use super::json::{Json, Object, object};
use super::{ApiError, Result, Wire};

const MAX_MODELS: usize = 2000;
const MAX_NAME_BYTES: usize = 256;

#[derive(Debug)]
pub struct Model {
    pub id: String,
    /// The wires that the list gives for it. `None` if it does not say.
    pub wires: Option<Vec<Wire>>,
    created: i64,
    owner: String,
}

/// The models that the account can call, once each. An entry that makes no sense is skipped.
pub fn parse(body: &[u8], provider: &str) -> Result<Vec<Model>> {
    let list = str::from_utf8(body).ok().and_then(Object::parse);
    let entries = list.and_then(|list| list.get("data").or(list.get("models"))?.array());
    let entries = entries.ok_or_else(ApiError::unreadable_reply)?;
    let mut seen = HashSet::new();
    let models = entries.iter().filter_map(|entry| Model::read(&entry.object()?, provider));
    Ok(models.filter(|model| seen.insert(model.id.clone())).take(MAX_MODELS).collect())
}

impl Model {
    pub fn object(&self) -> Object<'_> {
        object! {"id": self.id.as_str(), "object": "model", "created": self.created, "owned_by": self.owner.as_str()}
    }

    fn read(entry: &Object, provider: &str) -> Option<Self> {
        let name = |fields: &[&str]| {
            let name = fields.iter().find_map(|field| entry.str(field))?;
            (!name.is_empty() && name.len() <= MAX_NAME_BYTES).then(|| name.into_owned())
        };
        let hidden = entry.str("visibility").is_some_and(|visibility| visibility != "list")
            || entry.get("supported_in_api").and_then(Json::bool) == Some(false)
            // Switching one on accepts its terms, which is for the user to do.
            || entry.object("policy").is_some_and(|policy| policy.has("state") && !policy.is("state", "enabled"));
        Some(Self {
            id: name(&["slug", "id", "model"]).filter(|_| !hidden)?,
            wires: wires(entry),
            created: entry.int("created").unwrap_or(0),
            owner: name(&["owned_by", "vendor"]).unwrap_or_else(|| provider.to_owned()),
        })
    }
}

fn wires(entry: &Object) -> Option<Vec<Wire>> {
    if let Some(backend) = entry.str("api_backend").or(entry.str("apiBackend")) {
        return Some(match backend.as_ref() {
            "responses" => vec![Wire::Responses],
            "chat_completions" | "chatCompletions" => vec![Wire::Chat],
            _ => Vec::new(),
        });
    }
    let endpoints = entry.get("supported_endpoints").and_then(Json::array).unwrap_or_default();
    let listed = |wire: &Wire| endpoints.iter().any(|path| path.str().is_some_and(|path| path == wire.path()));
    let capabilities = entry.object("capabilities").unwrap_or_default();
    match capabilities.str("type").as_deref() {
        Some("embeddings") => Some(vec![Wire::Embeddings]),
        Some("completion") => Some(Vec::new()),
        _ if !endpoints.is_empty() => Some(Wire::ALL.into_iter().filter(listed).collect()),
        Some("chat") => Some(vec![Wire::Chat]),
        _ => None,
    }
}
