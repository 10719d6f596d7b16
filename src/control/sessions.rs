//! The operator's switch on end users' sessions.

use serde_json::json;

use super::{Authority, not_found};
use crate::error::Result;
use crate::store::{Event, Store, Whose};
use crate::vault::ProjectId;

/// Gives how many sessions ended.
pub async fn revoke(store: &Store, by: &Authority, project: &ProjectId, whose: Whose<'_>) -> Result<usize> {
    let actor = &by.actor;
    let (mut change, _) = by.begin(store).await?;
    change.project(project).await?.ok_or_else(|| not_found("project"))?;
    let count = change.delete_sessions(project, whose).await?;
    let (action, target) = match whose {
        Whose::Session(id) => ("session.revoke", id),
        Whose::User(id) => ("session.revoke_user", id),
        Whose::Everyone => ("session.revoke_all", project.as_str()),
    };
    if count > 0 {
        change.commit_as(actor, Event::new(project, action, target).with(json!({"sessions": count}))).await?;
    }
    Ok(count)
}
