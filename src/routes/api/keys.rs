//! A project's `api-keys`.

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::paging::Paging;
use super::success;
use crate::clock::{self, Millis, SECOND};
use crate::control::keys::{self, DEFAULT_OVERLAP, Made, NewKey};
use crate::control::roles::Permitted;
use crate::error::{ApiError, Result};
use crate::routes::{Reply, Request, body, serialized};
use crate::store::{Scope, Store};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Create {
    name: String,
    expires_at: Option<Value>,
    scopes: Option<Vec<Scope>>,
    rate_limit: Option<i64>,
    cidrs: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Rotate {
    overlap_seconds: Option<u32>,
}

pub async fn list(store: &Store, by: &Permitted, request: &Request) -> Result<Reply> {
    let paging = Paging::of(request)?;
    let keys = store.api_keys(&by.project.id, paging.range()).await?;
    Ok(paging.of_next(keys.into_iter().map(|key| (key.id.clone(), key))))
}

pub async fn create(store: &Store, by: &Permitted, request: Request) -> Result<Reply> {
    let Create { name, expires_at, scopes, rate_limit, cidrs } = body::json(request).await?;
    let time = |given: Value| given.as_i64().or_else(|| clock::parse(given.as_str()?));
    let invalid =
        || ApiError::invalid("expiresAt", "must be Unix milliseconds, or a time such as 2027-01-31T12:00:00Z");
    let expires_at = expires_at.map(|given| time(given).ok_or_else(invalid)).transpose()?;
    let new =
        NewKey { name, expires_at, scopes, rate_limit: rate_limit.unwrap_or(0), cidrs: cidrs.unwrap_or_default() };
    Ok(shown_once(&keys::create(store, &by.actor, &by.project.id, new).await?))
}

pub async fn rotate(store: &Store, by: &Permitted, id: &str, request: Request) -> Result<Reply> {
    let Rotate { overlap_seconds } = body::json(request).await?;
    let overlap = overlap_seconds.map_or(DEFAULT_OVERLAP, |seconds| Millis::from(seconds) * SECOND);
    Ok(shown_once(&keys::rotate(store, &by.actor, &by.project.id, id, overlap).await?))
}

pub async fn revoke(store: &Store, by: &Permitted, id: &str) -> Result<Reply> {
    keys::revoke(store, &by.actor, &by.project.id, id).await.map(|()| success())
}

fn shown_once(made: &Made) -> Reply {
    let mut about = json!(made);
    about["_warning"] = "Save this key now. It is shown only once, and cannot be retrieved again.".into();
    serialized(StatusCode::CREATED, &about)
}
