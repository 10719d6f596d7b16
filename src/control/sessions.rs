//! The operator's switch on end users' sessions.

use serde_json::json;

use super::not_found;
use crate::error::Result;
use crate::store::{Actor, Event, Store, Whose};
use crate::vault::ProjectId;

/// Gives how many sessions ended.
pub async fn revoke(store: &Store, actor: &Actor, project: &ProjectId, whose: Whose<'_>) -> Result<usize> {
    let mut change = store.change().await?;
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
