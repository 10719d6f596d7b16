//! The operator that a request comes from.

use super::sso::Grants;
use crate::clock::Millis;
use crate::control::not_found;
use crate::error::{Denial, Result};
use crate::store::{Actor, Change, Event, Member, Operator, Role, Store};
use crate::vault::ProjectId;

/// Proof of a valid access token.
pub struct LoggedIn {
    /// With `superadmin` as it holds for this token.
    pub operator: Operator,
    pub actor: Actor,
    credential: Credential,
    is_own_superadmin: bool,
}

#[derive(Clone)]
pub(super) enum Credential {
    /// The provider's roles hold only if the login came through it, or a password would outlast off-boarding there.
    Login { id: String, by_sso: bool },
    /// An access token of the provider's, which brings its own roles.
    Provider { grants: Grants, issued_at: Millis, has_account: bool },
}

impl LoggedIn {
    pub(super) fn new(operator: Option<Operator>, actor: Actor, credential: Credential) -> Result<Self> {
        let mut operator = operator.filter(|operator| !operator.disabled).ok_or(Denial::OperatorToken)?;
        let is_own_superadmin = operator.superadmin;
        operator.superadmin |= match &credential {
            Credential::Login { by_sso, .. } => *by_sso && operator.superadmin_by_sso,
            Credential::Provider { issued_at, .. } if *issued_at < operator.reset_at => {
                return Err(Denial::OperatorToken.into());
            }
            Credential::Provider { grants, .. } => grants.superadmin,
        };
        Ok(Self { actor: Actor { name: operator.name.clone(), ..actor }, operator, credential, is_own_superadmin })
    }

    /// Empty for a provider's token.
    pub fn login_id(&self) -> &str {
        if let Credential::Login { id, .. } = &self.credential { id } else { "" }
    }

    /// A superadmin is an owner everywhere.
    pub fn role_in(&self, project: &ProjectId, memberships: &[Member]) -> Option<Role> {
        let member = memberships.iter().find(|member| member.project_id == *project);
        let given = match &self.credential {
            _ if self.operator.superadmin => Some(Role::Owner),
            Credential::Login { by_sso, .. } => member.and_then(Member::role_by_sso).filter(|_| *by_sso),
            Credential::Provider { grants, .. } => grants.role_in(project),
        };
        given.max(member.and_then(|member| member.own_role))
    }

    /// Whether they would have a lower role without the provider.
    pub fn owes_role_to_sso(&self, project: &ProjectId, memberships: &[Member]) -> bool {
        let own = memberships.iter().find(|member| member.project_id == *project).and_then(|member| member.own_role);
        !self.is_own_superadmin && own < self.role_in(project, memberships)
    }

    /// The projects that they have a role in, in the order of their ids. `None` is all.
    pub fn projects(&self, memberships: &[Member]) -> Option<Vec<ProjectId>> {
        let mut ids = Vec::from_iter(memberships.iter().map(|member| member.project_id.clone()));
        if let Credential::Provider { grants, .. } = &self.credential {
            ids.extend(grants.projects().cloned());
        }
        ids.retain(|id| self.role_in(id, memberships).is_some());
        ids.sort_by(|one, other| one.as_str().cmp(other.as_str()));
        ids.dedup();
        (!self.operator.superadmin).then_some(ids)
    }

    /// As a transaction sees them, if their login has not ended meanwhile.
    pub async fn reread(&self, change: &mut Change) -> Result<Self> {
        let operator = match &self.credential {
            Credential::Provider { has_account: false, .. } => Some(self.operator.clone()),
            Credential::Login { id, .. } if change.login(id, self.actor.now).await?.is_none() => None,
            _ => change.operator(&self.operator.id).await?,
        };
        Self::new(operator, self.actor.clone(), self.credential.clone())
    }

    /// Ends one of their own logins, or with `None` all but this one.
    pub async fn log_out(&self, store: &Store, id: Option<&str>) -> Result<()> {
        let mut change = store.change().await?;
        self.end_logins(&mut change, id).await?;
        Ok(change.commit().await?)
    }

    pub(super) async fn end_logins(&self, change: &mut Change, id: Option<&str>) -> Result<()> {
        let mut logins = change.logins(&self.operator.id, self.actor.now).await?;
        logins.retain(|login| id.map_or(login.id != self.login_id(), |id| login.id == id));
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
