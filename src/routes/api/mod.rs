//! `/api`: for operators, their scripts and their services.

pub mod approvals;
pub mod blocks;
pub mod credentials;
pub mod github;
pub mod internal;
pub mod keys;
pub mod logins;
pub mod members;
mod paging;
pub mod projects;
pub mod records;
pub mod sso;
pub mod webhooks;

use schemars::JsonSchema;
use serde::Serialize;

use super::RequestContext;
use super::access::AsSuperadmin;
use super::output::Json;
use crate::control::operators::LoggedIn;
use crate::control::warnings::Warning;
use crate::error::Result;
use crate::session::Outdated;
use crate::store::Holdings;
use paging::Page;

#[derive(JsonSchema, Serialize)]
pub struct Success {
    success: bool,
    /// How many sessions ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    revoked: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    deleted: Option<Holdings>,
}

const SUCCESS: Success = Success { success: true, revoked: None, deleted: None };

pub async fn notices(context: &RequestContext<'_>, _: LoggedIn, _: ()) -> Result<Json<Page<Outdated>>> {
    Ok(Json(Page { data: context.app.sessions.outdated_versions(), next_cursor: None }))
}

pub async fn warnings(context: &RequestContext<'_>, _: AsSuperadmin, _: ()) -> Result<Json<Page<Warning>>> {
    Ok(Json(Page { data: context.app.warnings().await?, next_cursor: None }))
}
