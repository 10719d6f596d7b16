//! The operator's switch on end users' sessions.

use serde_json::json;

use super::approvals::{self, Outcome};
use super::{Authority, not_found};
use crate::error::Result;
use crate::store::{Event, Risky, Store, Whose};
use crate::vault::ProjectId;

/// Gives how many sessions ended.
pub async fn revoke(store: &Store, by: &Authority, project: &ProjectId, whose: Whose<'_>) -> Result<Outcome<usize>> {
    let actor = &by.actor;
    let (mut change, _) = by.begin(store).await?;
    change.project(project).await?.ok_or_else(|| not_found("project"))?;
    if matches!(whose, Whose::Everyone) {
        change = match approvals::require(store, change, by, project, Risky::RevokeAllSessions).await? {
            Outcome::Done(change) => change,
            Outcome::Waiting(request) => return Ok(Outcome::Waiting(request)),
        };
    }
    let mut details = json!({});
    if let Whose::Session(id) = whose {
        details["userId"] = change.user_of_session(project, id).await?.into();
    }
    let count = change.delete_sessions(project, whose).await?;
    details["sessions"] = count.into();
    let (action, target) = match whose {
        Whose::Session(id) => ("session.revoke", id),
        Whose::User(id) => ("session.revoke_user", id),
        Whose::Everyone => ("session.revoke_all", project.as_str()),
    };
    if count > 0 {
        change.audit(actor, Event::new(project, action, target).with(details));
    }
    Ok(change.commit().await.map(|()| Outcome::Done(count))?)
}
