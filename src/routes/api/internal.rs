//! Lets the operator's other services check a project's API key.

use http::StatusCode;
use serde::Deserialize;

use crate::error::{Denial, Result};
use crate::routes::{App, Reply, Request, body, json, pages};
use crate::wire::json::object;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Question {
    hashed_key: String,
}

pub async fn validate_key(app: &App, request: Request) -> Result<Reply> {
    let sent = request.headers().get("x-internal-secret").map_or(&[][..], |value| value.as_bytes());
    if !app.sessions.keyring().is_internal_secret(sent).ok_or_else(pages::not_found)? {
        return Err(Denial::InternalSecret.into());
    }
    let hash = body::json::<Question>(request).await?.hashed_key.to_ascii_lowercase();
    let is_hash = hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
    Ok(match if is_hash { app.gate.validate_key(&hash).await? } else { None } {
        Some(project) => json(StatusCode::OK, &object! {"valid": true, "projectId": project.as_str()}),
        None => json(StatusCode::UNAUTHORIZED, &object! {"valid": false, "error": "Invalid or expired API key"}),
    })
}
