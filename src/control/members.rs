//! A project's members.

use serde_json::json;

use super::{Authority, conflict, not_found};
use crate::error::Result;
use crate::store::{Event, Member, Role, Store};
use crate::vault::ProjectId;

/// `None` removes them. Gives the member as they were.
pub async fn set_role(
    store: &Store,
    by: &Authority,
    project: &ProjectId,
    operator_id: &str,
    role: Option<Role>,
) -> Result<Member> {
    let (mut change, rank) = by.begin(store).await?;
    let members = change.members(project).await?;
    let member = members.iter().find(|member| member.id == operator_id).ok_or_else(|| not_found("member"))?;
    if !rank.may_manage(member.role.max(role.unwrap_or(member.role))) {
        return Err(by.deny_managing(store, change).await);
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
