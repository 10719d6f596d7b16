//! Lets the operator's other services check a project's API key.

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::routes::RequestContext;
use crate::routes::access::Service;
use crate::routes::input::TypedBody;
use crate::routes::output::{Either, Json};
use crate::store::{ApiKey, Scope};
use crate::vault::ProjectId;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Question {
    hashed_key: String,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ValidKey {
    valid: bool,
    project_id: ProjectId,
    scopes: Vec<Scope>,
    /// The networks that it may be used from. Empty allows any.
    #[schemars(with = "Vec<String>")]
    cidrs: Vec<IpNet>,
    /// The SHA-256 of the client certificate that it must come with, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    certificate: Option<String>,
}

#[derive(JsonSchema, Serialize)]
pub struct InvalidKey {
    valid: bool,
    error: &'static str,
}

pub async fn validate_key(
    context: &RequestContext<'_>,
    _: Service,
    TypedBody(question): TypedBody<Question>,
) -> Result<Either<Json<ValidKey>, Json<InvalidKey, 401>>> {
    let hash = question.hashed_key.to_ascii_lowercase();
    let is_hash = hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
    let key = if is_hash { context.app.gate.validate_key(&hash).await? } else { None };
    Ok(match key {
        Some(ApiKey { project_id, scopes, cidrs, certificate, .. }) => {
            Either::Left(Json(ValidKey { valid: true, project_id, scopes, cidrs, certificate }))
        }
        None => Either::Right(Json(InvalidKey { valid: false, error: "Invalid or expired API key" })),
    })
}
