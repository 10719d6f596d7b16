//! A project's members.

use serde_json::json;

use super::approvals::{self, Outcome};
use super::{Authority, conflict, not_found};
use crate::error::Result;
use crate::store::{Event, Member, Risky, Role, Store};
use crate::vault::ProjectId;

/// `confirmed` is the member's address, typed again. Promoting one who is not verified needs it.
pub async fn set_role(
    store: &Store,
    by: &Authority,
    project: &ProjectId,
    operator_id: &str,
    role: Role,
    confirmed: Option<&str>,
) -> Result<Outcome<Member>> {
    edit(store, by, project, operator_id, Some(role), confirmed).await
}

pub async fn remove(store: &Store, by: &Authority, project: &ProjectId, operator_id: &str) -> Result<()> {
    edit(store, by, project, operator_id, None, None).await.map(drop)
}

/// An owner who is disabled does not count.
pub(super) fn is_last_owner(members: &[Member], operator_id: &str) -> bool {
    let owners = members.iter().filter(|member| member.role == Role::Owner && !member.disabled);
    owners.map(|owner| owner.id.as_str()).eq([operator_id])
}

async fn edit(
    store: &Store,
    by: &Authority,
    project: &ProjectId,
    operator_id: &str,
    role: Option<Role>,
    confirmed: Option<&str>,
) -> Result<Outcome<Member>> {
    let (mut change, rank) = by.begin(store).await?;
    let members = change.members(project).await?;
    let member = members.iter().find(|member| member.id == operator_id).ok_or_else(|| not_found("member"))?;
    let is_leaving = role.is_none() && by.actor.id == operator_id;
    if !is_leaving && !rank.may_manage(member.role.max(role.unwrap_or(member.role))) {
        return Err(by.deny_managing(store, change).await);
    }
    if role != Some(Role::Owner) && is_last_owner(&members, operator_id) {
        return Err(conflict("this is the project's last owner; make another first"));
    }
    if role.is_some() && member.from_sso {
        return Err(conflict("this role comes from single sign-on; change it at the provider"));
    }
    if role > Some(member.role) && rank.is_from_sso && by.actor.id == operator_id {
        return Err(by.deny_keeping(store, change).await);
    }
    let is_confirmed = confirmed.is_some_and(|email| email.trim().eq_ignore_ascii_case(&member.email));
    if role > Some(member.role) && !member.verified && !is_confirmed {
        let inviter = member.invited_by.as_deref().unwrap_or("a project's admin");
        return Err(conflict(format!(
            "nothing was changed: this address is not verified, and {inviter}, who invited it, may hold the account. \
             Ask {} directly, then repeat this with ?confirm= and their address",
            member.email
        )));
    }
    if role == Some(Role::Owner) && (member.role != Role::Owner || by.approves.is_some()) {
        let action =
            Risky::MakeOwner { member_id: member.id.clone(), email: member.email.clone(), verified: member.verified };
        change = match approvals::require(store, change, by, project, action).await? {
            Outcome::Done(change) => change,
            Outcome::Waiting(request) => return Ok(Outcome::Waiting(request)),
        };
    }
    if role != Some(member.role) {
        change.set_role(project, operator_id, role, None, by.actor.now).await?;
        let event = Event::new(project, if role.is_some() { "member.update" } else { "member.remove" }, operator_id);
        let details = json!({"email": member.email, "verified": member.verified, "from": member.role, "to": role});
        change.audit(&by.actor, event.with(details));
    }
    change.commit().await?;
    Ok(Outcome::Done(Member { role: role.unwrap_or(member.role), ..member.clone() }))
}
