//! The operator that a request comes from.

use crate::control::not_found;
use crate::error::{Denial, Result};
use crate::store::{Actor, Change, Event, Member, Operator, Role, Store};
use crate::vault::ProjectId;

/// Proof of a valid access token.
pub struct LoggedIn {
    pub operator: Operator,
    pub actor: Actor,
    login_id: String,
}

impl LoggedIn {
    pub(super) fn new(operator: Option<Operator>, actor: Actor, login_id: String) -> Result<Self> {
        let operator = operator.filter(|operator| !operator.disabled).ok_or(Denial::OperatorToken)?;
        Ok(Self { actor: Actor { name: operator.name.clone(), ..actor }, operator, login_id })
    }

    pub fn login_id(&self) -> &str {
        &self.login_id
    }

    /// A superadmin is an owner everywhere.
    pub fn role_in(&self, project: &ProjectId, memberships: &[Member]) -> Option<Role> {
        let member = memberships.iter().find(|member| member.project_id == *project);
        if self.operator.superadmin { Some(Role::Owner) } else { member.map(|member| member.role) }
    }

    /// As a transaction sees them, if their login has not ended meanwhile.
    pub async fn reread(&self, change: &mut Change) -> Result<Self> {
        change.login(&self.login_id, self.actor.now).await?.ok_or(Denial::OperatorToken)?;
        Self::new(change.operator(&self.operator.id).await?, self.actor.clone(), self.login_id.clone())
    }

    /// Ends one of their own logins, or with `None` all but this one.
    pub async fn log_out(&self, store: &Store, id: Option<&str>) -> Result<()> {
        let mut change = store.change().await?;
        self.end_logins(&mut change, id).await?;
        Ok(change.commit().await?)
    }

    pub(super) async fn end_logins(&self, change: &mut Change, id: Option<&str>) -> Result<()> {
        let mut logins = change.logins(&self.operator.id, self.actor.now).await?;
        logins.retain(|login| id.map_or(login.id != self.login_id, |id| login.id == id));
        if logins.is_empty() && id.is_some() {
            return Err(not_found("session"));
        }
        for login in &logins {
            change.delete_login(login).await?;
            change.audit(&self.actor, Event::new(None, "operator.logout", &login.id));
        }
        Ok(())
    }
}
