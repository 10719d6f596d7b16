//! `/api/webhooks/github`: GitHub's signed deliveries.

use std::borrow::Cow;

use bytes::Bytes;
use http::HeaderMap;
use serde_json::Value;

use super::{SUCCESS, Success};
use crate::control::webhooks::github;
use crate::error::{ApiError, Denial, Result};
use crate::routes::input::Input;
use crate::routes::openapi::Operation;
use crate::routes::output::Json;
use crate::routes::{Request, RequestContext, body};

/// The bytes that were signed.
pub struct Payload(Bytes);

impl Input for Payload {
    async fn read(request: Request) -> Result<Self> {
        Ok(Self(body::small(request).await?))
    }

    fn describe(operation: &mut Operation) {
        operation.takes::<Value>("application/json");
        operation.fails(&[400, 408, 413, 415]);
    }
}

pub async fn receive(
    context: &RequestContext<'_>,
    _: (),
    (headers, Payload(body)): (HeaderMap, Payload),
) -> Result<Json<Success>> {
    let (app, keyring) = (context.app, context.app.sessions.keyring());
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    if !keyring.is_signed_by_github(header("x-hub-signature-256").as_bytes(), &body) {
        return Err(Denial::GithubSignature.into());
    }
    let is_about_authorization = header("x-github-event") == "github_app_authorization";
    let Some(provider) = app.providers.get("github").filter(|_| is_about_authorization) else {
        return Ok(Json(SUCCESS));
    };
    let payload: Value = serde_json::from_slice(&json_of(&body))
        .map_err(|_| ApiError::bad_request("invalid_json", "The payload is not JSON."))?;
    if payload["action"] == "revoked" {
        let number =
            payload["sender"]["id"].as_u64().ok_or_else(|| ApiError::invalid("sender.id", "must be a number"))?;
        let delivery = Some(header("x-github-delivery")).filter(|id| (1..=100).contains(&id.len()));
        let delivery = delivery.ok_or_else(|| ApiError::invalid("X-GitHub-Delivery", "must be the delivery's id"))?;
        github::revoke(&app.store, &keyring, &provider, delivery, number, app.clock.now()).await?;
    }
    Ok(Json(SUCCESS))
}

/// An app can be set to send a form, whose one field is the JSON.
fn json_of(body: &[u8]) -> Cow<'_, [u8]> {
    match form_urlencoded::parse(body).next() {
        Some((name, json)) if name == "payload" => json.into_owned().into_bytes().into(),
        _ => body.into(),
    }
}
