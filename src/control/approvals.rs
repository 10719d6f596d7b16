//! A second pair of eyes. Each risky action calls [`require`] once it has made its own checks. To approve is to do the
//! action again, as the second person, so every one of those checks is made again too.

use serde_json::json;

use super::operators::invitations;
use super::operators::links::{Delivery, Link};
use super::projects::{self, Edit};
use super::roles::Permission;
use super::{Authority, Permitted, conflict, deletion, forbidden, keys, members, not_found, sessions};
use crate::clock::{DAY, Millis};
use crate::config::Settings;
use crate::error::Result;
use crate::store::{ActorKind, Approval, Change, Event, Offer, Range, Risky, Role, Store, Whose};
use crate::vault::{self, ProjectId};

const LIFETIME: Millis = DAY;
const MAX_OPEN: usize = 50;

pub enum Outcome<T> {
    Done(T),
    Waiting(Box<Approval>),
}

impl<T> Outcome<T> {
    /// For the command line and for an approver, neither of whom waits.
    pub fn done(self) -> Result<T> {
        if let Self::Done(value) = self { Ok(value) } else { Err(conflict("this now waits for approval")) }
    }
}

/// Gives the transaction back if the action may go ahead. Else commits a request for it, so it must have no writes yet.
pub(super) async fn require(
    store: &Store,
    mut change: Change,
    by: &Authority,
    project: &ProjectId,
    action: Risky,
) -> Result<Outcome<Change>> {
    let actor = &by.actor;
    let is_required = change.project(project).await?.is_some_and(|project| project.require_approval);
    let open = change.approvals(project, actor.now).await?;
    if let Some(id) = &by.approves {
        let request = open.iter().find(|request| request.id == *id).ok_or_else(|| not_found("request"))?;
        check_pair(&mut change, by, request).await?;
        change.delete_approval(request);
        change.audit(actor, event("approval.approve", request));
        return Ok(Outcome::Done(change));
    }
    if !is_required {
        return Ok(Outcome::Done(change));
    }
    if actor.kind == ActorKind::Cli {
        change.audit(actor, Event::new(project, "approval.override", "").with(json!({"action": action})));
        return Ok(Outcome::Done(change));
    }
    if let Some(same) = open.iter().find(|request| request.action == action && request.requested_by.id == actor.id) {
        return Ok(Outcome::Waiting(Box::new(same.clone())));
    }
    if open.len() >= MAX_OPEN {
        return Err(conflict(format!("{MAX_OPEN} requests wait already; reject some first")));
    }
    let request = Approval {
        id: format!("apr_{}", vault::new_id(actor.now).to_lowercase()),
        project_id: project.clone(),
        action,
        affects: store.holdings(project, actor.now).await?,
        requested_by: by.creator(),
        expires_at: actor.now + LIFETIME,
    };
    change.add_approval(&request);
    change.commit_as(actor, event("approval.request", &request)).await?;
    Ok(Outcome::Waiting(Box::new(request)))
}

/// Does what was asked for. If that is an invitation, gives its link.
pub async fn approve(
    store: &Store,
    settings: &Settings,
    delivery: &Delivery,
    by: Permitted,
    id: &str,
) -> Result<Option<Link>> {
    let (project, request) = (&by.project.id, find(store, &by, id).await?);
    let by = &by.authority.approving(&request.id, permission(&request.action));
    match request.action {
        Risky::DeleteProject { purge } => _ = deletion::delete(store, by, project, purge).await?.done()?,
        Risky::RevokeAllSessions => _ = sessions::revoke(store, by, project, Whose::Everyone).await?.done()?,
        Risky::MakeOwner { member_id, email, .. } => {
            members::set_role(store, by, project, &member_id, Role::Owner, Some(&email)).await?.done()?;
        }
        Risky::InviteOwner { email, lifetime } => {
            let offer = Offer::Membership { project_id: project.clone(), role: Role::Owner };
            return invitations::invite(store, delivery, by, &email, offer, lifetime).await?.done().map(Some);
        }
        Risky::SwitchApprovalOff => {
            let edit = Edit { require_approval: Some(false), ..Edit::default() };
            projects::update(store, settings, by, project, edit).await?.done()?;
        }
    }
    Ok(None)
}

/// By its maker, or by anyone with the right to approve it.
pub async fn reject(store: &Store, by: Permitted, id: &str) -> Result<()> {
    let request = find(store, &by, id).await?;
    let is_own = request.requested_by.id == by.authority.actor.id;
    let by = if is_own { by.authority } else { by.authority.approving(id, permission(&request.action)) };
    let (mut change, _) = by.begin(store).await?;
    change.delete_approval(&request);
    Ok(change.commit_as(&by.actor, event("approval.reject", &request)).await?)
}

fn permission(action: &Risky) -> Permission {
    match action {
        Risky::DeleteProject { .. } => Permission::DeleteProject,
        Risky::RevokeAllSessions => Permission::RevokeSessions,
        Risky::MakeOwner { .. } | Risky::InviteOwner { .. } => Permission::ManageAdmins,
        Risky::SwitchApprovalOff => Permission::ChangeSettings,
    }
}

async fn find(store: &Store, by: &Permitted, id: &str) -> Result<Approval> {
    let open = store.approvals(&by.project.id, Range::ALL, by.authority.actor.now).await?;
    open.into_iter().find(|request| request.id == id).ok_or_else(|| not_found("request"))
}

/// Whether the maker still has the right, and the approver is someone else.
async fn check_pair(change: &mut Change, by: &Authority, request: &Approval) -> Result<()> {
    let lapsed = || conflict("whoever asked for this no longer has the right to it; reject it, and ask again");
    let maker = &request.requested_by.id;
    let mut makers = possible_holders(change, maker).await?;
    if maker.starts_with("key_") {
        let all = change.api_keys(&request.project_id).await?;
        let key = all.iter().find(|key| key.id == *maker && keys::is_live(key, by.actor.now) && !key.paused);
        // Whoever had a key is likely to have been given the one that replaced it.
        let mut next = Some(key.ok_or_else(lapsed)?);
        while let Some(key) = next {
            makers.extend(possible_holders(change, &key.created_by.id).await?);
            next = all.iter().find(|earlier| earlier.replaced_by.as_ref() == Some(&key.id));
        }
    } else if let Some(operator) = change.operator(maker).await? {
        let members = change.members(&request.project_id).await?;
        let role = members.iter().find(|member| member.id == *maker).map(|member| member.role);
        let has_right =
            operator.superadmin || operator.superadmin_by_sso || role >= Some(permission(&request.action).needs().0);
        has_right.then_some(()).ok_or_else(lapsed)?;
    }
    let approvers = possible_holders(change, &by.actor.id).await?;
    if approvers.is_empty() || approvers.iter().any(|id| makers.contains(id)) {
        let why =
            "this needs a second person: not its maker, and no unverified account that the same person could hold";
        return Err(forbidden("same_person", why));
    }
    Ok(())
}

/// The account's id, and while it is unverified its inviter's, and so on up. Empty if there is no such account.
async fn possible_holders(change: &mut Change, id: &str) -> Result<Vec<String>> {
    let (mut ids, mut next) = (Vec::new(), change.operator(id).await?);
    while let Some(operator) = next.take().filter(|operator| !ids.contains(&operator.id)) {
        if let Some(inviter) = operator.invited_by.filter(|_| !operator.verified) {
            next = change.operator_by_email(&inviter).await?;
        }
        ids.push(operator.id);
    }
    Ok(ids)
}

fn event<'a>(action: &'static str, request: &'a Approval) -> Event<'a> {
    let details = json!({"action": request.action, "requestedBy": request.requested_by.id});
    Event::new(&request.project_id, action, &request.id).with(details)
}
