//! `/v1/models`: the models that both the account and the project allow.

use http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::RequestContext;
use super::input::Query;
use super::output::Json;
use crate::control::Admitted;
use crate::error::{ApiError, Result};
use crate::wire::codex;
use crate::wire::models::Model;

pub const DEFAULT: &str = "default";

#[derive(JsonSchema, Serialize)]
pub struct ModelList {
    object: &'static str,
    data: Vec<ListedModel>,
    /// The chat models again, as Codex reads them. Only with `client_version`.
    #[serde(skip_serializing_if = "Option::is_none")]
    models: Option<Box<RawValue>>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Asker {
    /// Codex sends its version.
    client_version: Option<String>,
}

#[derive(JsonSchema, Serialize)]
#[schemars(rename = "Model")]
pub struct ListedModel {
    object: &'static str,
    #[serde(flatten)]
    model: Model,
    #[serde(flatten)]
    for_anthropic: Option<AnthropicFields>,
}

/// What Anthropic's SDKs require of a model. Only with the header `anthropic-version`.
#[derive(JsonSchema, Serialize)]
struct AnthropicFields {
    r#type: &'static str,
    lifecycle: &'static str,
    created_at: String,
}

pub async fn list(
    context: &RequestContext<'_>,
    mut admitted: Admitted,
    (headers, Query(asker)): (HeaderMap, Query<Asker>),
) -> Result<Json<ModelList>> {
    let models = context.app.sessions.models(&mut admitted.caller).await?;
    let mut for_codex = None;
    if asker.client_version.is_some() {
        let listing = context.app.sessions.model_listing(&mut admitted.caller).await?;
        for_codex = RawValue::from_string(codex::catalog(offered(&models, &admitted), &listing)).ok();
    }
    let data = offered(&models, &admitted).map(|model| listed(model, &headers)).collect();
    Ok(Json(ModelList { object: "list", data, models: for_codex }))
}

pub async fn get(
    context: &RequestContext<'_>,
    mut admitted: Admitted,
    headers: HeaderMap,
) -> Result<Json<ListedModel>> {
    let id = percent_encoding::percent_decode_str(context.id()).decode_utf8_lossy();
    let models = context.app.sessions.models(&mut admitted.caller).await?;
    let mut described = models.iter().filter(|model| model.is_described && admitted.allows_model(&model.id));
    let model = match id.as_ref() {
        DEFAULT => default_model(&models, &admitted)?,
        id => described.find(|model| model.id == id).ok_or_else(|| {
            ApiError::new(StatusCode::NOT_FOUND, "model_not_found", "This account has no such model. See /v1/models.")
        })?,
    };
    Ok(Json(listed(model, &headers)))
}

fn listed(model: &Model, headers: &HeaderMap) -> ListedModel {
    let mut model = model.clone();
    let mut for_anthropic = None;
    if headers.contains_key("anthropic-version") {
        model.display_name.get_or_insert_with(|| model.id.clone());
        let created_at = jiff::Timestamp::from_second(model.created).unwrap_or_default().to_string();
        for_anthropic = Some(AnthropicFields { r#type: "model", lifecycle: "active", created_at });
    }
    ListedModel { object: "model", model, for_anthropic }
}

fn offered<'a>(models: &'a [Model], admitted: &Admitted) -> impl Iterator<Item = &'a Model> {
    models.iter().filter(|model| model.is_listed && admitted.allows_model(&model.id))
}

/// The first chat model that the account and the project allow, unless the provider has one of that very name.
pub fn default_model<'a>(models: &'a [Model], admitted: &Admitted) -> Result<&'a Model> {
    let own = offered(models, admitted).find(|model| model.id == DEFAULT);
    if let Some(model) = own.or_else(|| offered(models, admitted).find(|model| model.is_chat())) {
        return Ok(model);
    }
    let (status, code, message) = match models.iter().any(|model| model.is_listed && model.is_chat()) {
        true => (StatusCode::FORBIDDEN, "model_not_allowed", "This app allows none of this account's chat models."),
        false => (StatusCode::NOT_FOUND, "model_not_found", "The provider lists no chat model for this account."),
    };
    Err(ApiError::new(status, code, message).into())
}
