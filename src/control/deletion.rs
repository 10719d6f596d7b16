//! Deleting a project, restoring it within a week, and purging it after that.

use serde_json::json;

use super::approvals::{self, Outcome};
use super::operators::LoggedIn;
use super::{Authority, conflict, not_found};
use crate::clock::Millis;
use crate::error::Result;
use crate::store::{Actor, Change, DeletedProject, Event, Holdings, Risky, Role, Store};
use crate::vault::ProjectId;

/// Gives what went with it.
pub async fn delete(store: &Store, by: &Authority, id: &ProjectId, purge: bool) -> Result<Outcome<Holdings>> {
    if id.is_default() {
        return Err(conflict("the default project cannot be deleted; suspend it instead"));
    }
    let holdings = store.holdings(id, by.actor.now).await?;
    let (mut change, _) = by.begin(store).await?;
    let project = change.project(id).await?.ok_or_else(|| not_found("project"))?;
    let mut change = match approvals::require(store, change, by, id, Risky::DeleteProject { purge }).await? {
        Outcome::Done(change) => change,
        Outcome::Waiting(request) => return Ok(Outcome::Waiting(request)),
    };
    change.delete_project(id, by.actor.now);
    change.audit(
        &by.actor,
        Event::new(id, "project.delete", id.as_str()).with(json!({"name": project.name, "held": holdings})),
    );
    if purge {
        purge_in(&mut change, &by.actor, id);
    }
    Ok(change.commit().await.map(|()| Outcome::Done(holdings))?)
}

/// Those that they could restore.
pub async fn restorable(store: &Store, who: &LoggedIn) -> Result<Vec<DeletedProject>> {
    let (mut deleted, memberships) = (store.deleted_projects().await?, store.memberships(&who.operator.id).await?);
    deleted.retain(|it| who.actor.now < it.purge_at && who.role_in(&it.id, &memberships) == Some(Role::Owner));
    Ok(deleted)
}

/// `who` is `None` for the command line. To anyone but its owners, there is no such project.
pub async fn restore(store: &Store, actor: &Actor, who: Option<&LoggedIn>, id: &ProjectId) -> Result<()> {
    let mut change = store.change().await?;
    let gone = || not_found("deleted project");
    change.deleted_project(id).await?.filter(|deleted| actor.now < deleted.purge_at).ok_or_else(gone)?;
    if let Some(who) = who {
        let memberships = change.memberships(&who.operator.id).await?;
        (who.reread(&mut change).await?.role_in(id, &memberships) == Some(Role::Owner))
            .then_some(())
            .ok_or_else(gone)?;
    }
    change.restore_project(id);
    Ok(change.commit_as(actor, Event::new(id, "project.restore", id.as_str())).await?)
}

/// For a project that has been deleted. `false` if there is none.
pub async fn purge(store: &Store, actor: &Actor, id: &ProjectId) -> Result<bool> {
    let mut change = store.change().await?;
    if change.deleted_project(id).await?.is_none() {
        return Ok(false);
    }
    purge_in(&mut change, actor, id);
    Ok(change.commit().await.map(|()| true)?)
}

/// One step of purging a project whose week is over. Tells whether there was one.
pub async fn purge_due(store: &Store, now: Millis) -> Result<bool> {
    let Some(due) = store.deleted_projects().await?.into_iter().find(|it| it.purge_at <= now) else { return Ok(false) };
    Ok(store.thin_out(&due.id).await? || purge(store, &Actor::system(now), &due.id).await?)
}

fn purge_in(change: &mut Change, actor: &Actor, id: &ProjectId) {
    change.purge_project(id);
    change.audit(actor, Event::new(id, "project.purge", id.as_str()));
}
