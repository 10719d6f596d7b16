//! A project's `api-keys`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::paging::{Page, Paging};
use super::{SUCCESS, Success};
use crate::clock::{self, Millis, SECOND};
use crate::control::Permitted;
use crate::control::keys::{self, DEFAULT_OVERLAP, Made, NewKey};
use crate::error::{ApiError, Result};
use crate::routes::RequestContext;
use crate::routes::input::TypedBody;
use crate::routes::output::Json;
use crate::store::{ApiKey, Scope};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Create {
    #[schemars(length(min = 1))]
    name: String,
    /// Unix milliseconds, or RFC 3339.
    #[schemars(extend("type" = ["integer", "string", "null"]))]
    expires_at: Option<Value>,
    scopes: Option<Vec<Scope>>,
    rate_limit: Option<i64>,
    cidrs: Option<Vec<String>>,
    /// The SHA-256 fingerprint of a client certificate that it must come with.
    certificate: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Rotate {
    #[schemars(range(max = 31_536_000))]
    overlap_seconds: Option<u32>,
}

impl Rotate {
    pub fn overlap(&self) -> Millis {
        self.overlap_seconds.map_or(DEFAULT_OVERLAP, |seconds| Millis::from(seconds) * SECOND)
    }
}

#[derive(JsonSchema, Serialize)]
pub struct NewApiKey {
    #[serde(flatten)]
    made: Made,
    _warning: &'static str,
}

pub async fn list(context: &RequestContext<'_>, by: Permitted, paging: Paging) -> Result<Json<Page<ApiKey>>> {
    let keys = context.app.store.api_keys(&by.project.id, paging.range()).await?;
    Ok(paging.page(keys, |key| key.id.clone()))
}

pub async fn create(
    context: &RequestContext<'_>,
    by: Permitted,
    TypedBody(create): TypedBody<Create>,
) -> Result<Json<NewApiKey, 201>> {
    let Create { name, expires_at, scopes, rate_limit, cidrs, certificate } = create;
    let time = |given: Value| given.as_i64().or_else(|| clock::parse(given.as_str()?));
    let invalid =
        || ApiError::invalid("expiresAt", "must be Unix milliseconds, or a time such as 2027-01-31T12:00:00Z");
    let expires_at = expires_at.map(|given| time(given).ok_or_else(invalid)).transpose()?;
    let new = NewKey {
        name,
        expires_at,
        scopes,
        rate_limit: rate_limit.unwrap_or(0),
        cidrs: cidrs.unwrap_or_default(),
        certificate,
    };
    keys::create(&context.app.store, &by.authority, &by.project.id, new).await.map(shown_once)
}

pub async fn rotate(
    context: &RequestContext<'_>,
    by: Permitted,
    TypedBody(rotate): TypedBody<Rotate>,
) -> Result<Json<NewApiKey, 201>> {
    keys::rotate(&context.app.store, &by.authority, &by.project.id, context.id(), rotate.overlap())
        .await
        .map(shown_once)
}

pub async fn revoke(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    keys::revoke(&context.app.store, &by.authority, &by.project.id, context.id()).await?;
    Ok(Json(SUCCESS))
}

pub async fn pause(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<ApiKey>> {
    keys::set_paused(&context.app.store, &by.authority, &by.project.id, context.id(), true).await.map(Json)
}

pub async fn resume(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<ApiKey>> {
    keys::set_paused(&context.app.store, &by.authority, &by.project.id, context.id(), false).await.map(Json)
}

fn shown_once(made: Made) -> Json<NewApiKey, 201> {
    Json(NewApiKey { made, _warning: "Save this key now. It is shown only once, and cannot be retrieved again." })
}
