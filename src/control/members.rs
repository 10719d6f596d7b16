//! A project's members, and those who are invited to be.

use serde_json::json;

use super::operators::invitations::{self, Link};
use super::roles::Permitted;
use super::{conflict, not_found};
use crate::clock::Millis;
use crate::error::Result;
use crate::store::{Event, Invitation, Member, Offer, Role, Store};

pub async fn invite(store: &Store, by: &Permitted, email: &str, role: Role, lifetime: Millis) -> Result<Link> {
    let replaced = store.invitations_to(&by.project.id, &email.trim().to_ascii_lowercase(), by.actor.now).await?;
    if !by.may_manage(role) || replaced.iter().any(|earlier| is_above(earlier, by)) {
        return Err(by.cannot_manage(store).await);
    }
    let offer = Offer::Membership { project_id: by.project.id.clone(), role };
    invitations::invite(store, &by.actor, email, offer, lifetime, by.is_superadmin).await
}

pub async fn withdraw(store: &Store, by: &Permitted, id: &str) -> Result<()> {
    let invitation = store.invitation_by_id(&by.project.id, id, by.actor.now).await?;
    let invitation = invitation.ok_or_else(|| not_found("invitation"))?;
    if is_above(&invitation, by) {
        return Err(by.cannot_manage(store).await);
    }
    let mut change = store.change().await?;
    change.delete_invitation(&invitation).await?.then_some(()).ok_or_else(|| not_found("invitation"))?;
    Ok(change
        .commit_as(&by.actor, Event::new(&by.project.id, "invitation.withdraw", id).with(json!(invitation)))
        .await?)
}

/// `None` removes them. Gives the member as they were.
pub async fn set_role(store: &Store, by: &Permitted, operator_id: &str, role: Option<Role>) -> Result<Member> {
    let project = &by.project.id;
    let mut change = store.change().await?;
    let members = change.members(project).await?;
    let member = members.iter().find(|member| member.id == operator_id).ok_or_else(|| not_found("member"))?;
    if !by.may_manage(member.role.max(role.unwrap_or(member.role))) {
        drop(change);
        return Err(by.cannot_manage(store).await);
    }
    if role != Some(Role::Owner) && is_last_owner(&members, operator_id) {
        return Err(conflict("this is the project's last owner; make another first"));
    }
    if role != Some(member.role) {
        change.set_role(project, operator_id, role, by.actor.now).await?;
        let event = Event::new(project, if role.is_some() { "member.update" } else { "member.remove" }, operator_id);
        change
            .commit_as(&by.actor, event.with(json!({"email": member.email, "from": member.role, "to": role})))
            .await?;
    }
    Ok(member.clone())
}

pub(super) fn is_last_owner(members: &[Member], operator_id: &str) -> bool {
    members.iter().filter(|member| member.role == Role::Owner).map(|owner| owner.id.as_str()).eq([operator_id])
}

fn is_above(invitation: &Invitation, by: &Permitted) -> bool {
    matches!(invitation.offer, Offer::Membership { role, .. } if !by.may_manage(role))
}
