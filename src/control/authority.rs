//! The right to do something. It is checked when a request's headers come, and again in the transaction that uses it,
//! since the body can come much later.

use std::time::Instant;

use serde_json::{Value, json};

use super::operators::LoggedIn;
use super::roles::Permission;
use super::{forbidden, keys, not_found, projects};
use crate::clock::Millis;
use crate::error::{Denial, Error, Result};
use crate::store::{Actor, ApiKey, Change, Creator, Event, Member, Project, Role, Store};
use crate::vault::ProjectId;

/// Whoever has shown a credential to the admin API. An end user's JWT is none.
pub enum Principal {
    Operator(Box<LoggedIn>),
    Key(Box<ApiKey>, Actor),
}

/// What every function that changes something for an operator takes.
pub struct Authority {
    pub actor: Actor,
    basis: Basis,
    checked_at: Instant,
    /// The request that it is used to approve.
    pub(super) approves: Option<String>,
}

enum Basis {
    /// The command line, which has the database itself.
    Host,
    Superadmin(Box<LoggedIn>),
    InProject(Principal, ProjectId, Permission),
}

/// How far an authority reaches.
#[derive(Clone, Copy)]
pub struct Rank {
    /// `None` for an API key.
    pub role: Option<Role>,
    /// A superadmin or the command line, and so no tenant.
    pub owns_relay: bool,
    /// The role is the identity provider's to take away, so they cannot use it to give themselves one that would stay.
    pub is_from_sso: bool,
}

/// Proof that a principal has a permission in a project. Only [`Principal::permit`] makes one.
pub struct Permitted {
    pub project: Project,
    pub authority: Authority,
    pub rank: Rank,
}

impl Principal {
    pub async fn permit(self, store: &Store, id: &ProjectId, permission: Permission) -> Result<Permitted> {
        let project = projects::get(store, id).await?;
        let memberships = match &self {
            Self::Operator(who) => store.memberships(&who.operator.id).await?,
            Self::Key(..) => Vec::new(),
        };
        match self.rank(&project, &memberships, permission) {
            Ok(rank) => {
                let authority = Authority::new(self.actor().clone(), Basis::InProject(self, id.clone(), permission));
                Ok(Permitted { project, authority, rank })
            }
            Err(lack) => Err(self.deny_in(store, id, &memberships, permission, lack).await),
        }
    }

    /// For what is not about one project, which no API key can do.
    pub async fn operator(self, store: &Store) -> Result<LoggedIn> {
        match self {
            Self::Operator(who) => Ok(*who),
            Self::Key(key, actor) => {
                let lack = "this needs an operator, not an API key";
                Err(deny(store, &actor, Some(&key.project_id), json!({"wanted": "operator"}), lack).await)
            }
        }
    }

    pub async fn superadmin(self, store: &Store) -> Result<Authority> {
        match self.operator(store).await? {
            who if who.operator.superadmin => Ok(Authority::new(who.actor.clone(), Basis::Superadmin(Box::new(who)))),
            who => Err(needs_superadmin(store, &who.actor).await),
        }
    }

    pub fn actor(&self) -> &Actor {
        match self {
            Self::Operator(who) => &who.actor,
            Self::Key(_, actor) => actor,
        }
    }

    /// Or else what they lack.
    fn rank(
        &self,
        project: &Project,
        memberships: &[Member],
        permission: Permission,
    ) -> std::result::Result<Rank, String> {
        match (self, permission.needs()) {
            (Self::Operator(who), (least, _)) => match who.role_in(&project.id, memberships) {
                role if role >= Some(least) => Ok(Rank {
                    role,
                    owns_relay: who.operator.superadmin,
                    is_from_sso: who.owes_role_to_sso(&project.id, memberships),
                }),
                _ => Err(needs_role(least)),
            },
            (Self::Key(..), (least, None)) => Err(format!("{}, and no API key can do it", needs_role(least))),
            (Self::Key(key, _), (_, Some(scope))) if key.project_id != project.id || !key.scopes.contains(&scope) => {
                Err(format!("this needs a key of this project with the scope {}", scope.name()))
            }
            (Self::Key(..), _) if project.suspended => Err("the project is suspended".into()),
            (Self::Key(..), _) => Ok(Rank { role: None, owns_relay: false, is_from_sso: false }),
        }
    }

    /// The same principal as the transaction sees them, with their memberships.
    async fn reread(&self, change: &mut Change, now: Millis) -> Result<(Self, Vec<Member>)> {
        match self {
            Self::Operator(who) => {
                let who = Box::new(who.reread(change).await?);
                let memberships = change.memberships(&who.operator.id).await?;
                Ok((Self::Operator(who), memberships))
            }
            Self::Key(key, actor) => {
                let mut all = change.api_keys(&key.project_id).await?.into_iter();
                let key = all
                    .find(|other| other.id == key.id && keys::is_live(other, now) && !other.paused)
                    .ok_or(Denial::UnknownKey)?;
                Ok((Self::Key(Box::new(key), actor.clone()), Vec::new()))
            }
        }
    }

    /// An outsider's denial is filed at their own project, or at the relay, so that no tenant writes in another's log.
    async fn deny_in(
        &self,
        store: &Store,
        asked: &ProjectId,
        memberships: &[Member],
        wanted: Permission,
        lack: String,
    ) -> Error {
        let own = match self {
            Self::Operator(who) => who.role_in(asked, memberships).map(|_| asked),
            Self::Key(key, _) => Some(&key.project_id),
        };
        let details =
            if own == Some(asked) { json!({"wanted": wanted}) } else { json!({"wanted": wanted, "in": asked}) };
        deny(store, self.actor(), own, details, &lack).await
    }
}

impl Authority {
    pub fn host(actor: Actor) -> Self {
        Self::new(actor, Basis::Host)
    }

    fn new(actor: Actor, basis: Basis) -> Self {
        Self { actor, basis, checked_at: Instant::now(), approves: None }
    }

    /// From now on it is held to the permission that the request needs.
    pub(super) fn approving(mut self, id: &str, needed: Permission) -> Self {
        if let Basis::InProject(_, _, permission) = &mut self.basis {
            *permission = needed;
        }
        Self { approves: Some(id.into()), ..self }
    }

    pub(super) fn creator(&self) -> Creator {
        let unverified = self.operator().is_some_and(|who| !who.operator.verified);
        Creator { id: self.actor.id.clone(), name: self.actor.name.clone(), unverified }
    }

    pub(super) fn operator(&self) -> Option<&LoggedIn> {
        match &self.basis {
            Basis::Superadmin(who) | Basis::InProject(Principal::Operator(who), ..) => Some(who),
            _ => None,
        }
    }

    /// Begins a transaction in which the right still holds.
    pub(super) async fn begin(&self, store: &Store) -> Result<(Change, Rank)> {
        let mut change = store.change().await?;
        let relay_owner = Rank { role: Some(Role::Owner), owns_relay: true, is_from_sso: false };
        match &self.basis {
            Basis::Host => Ok((change, relay_owner)),
            Basis::Superadmin(who) if who.reread(&mut change).await?.operator.superadmin => Ok((change, relay_owner)),
            Basis::Superadmin(_) => {
                drop(change);
                Err(needs_superadmin(store, &self.actor).await)
            }
            Basis::InProject(principal, id, permission) => {
                let now = self.actor.now + self.checked_at.elapsed().as_millis() as Millis;
                let (principal, memberships) = principal.reread(&mut change, now).await?;
                let project = change.project(id).await?.ok_or_else(|| not_found("project"))?;
                match principal.rank(&project, &memberships, *permission) {
                    Ok(rank) => Ok((change, rank)),
                    Err(lack) => {
                        drop(change);
                        Err(principal.deny_in(store, id, &memberships, *permission, lack).await)
                    }
                }
            }
        }
    }

    /// Gives up the transaction, for a member who asks for more than their rank allows.
    pub(super) async fn deny(&self, store: &Store, change: Change, wanted: &str, lack: &str) -> Error {
        drop(change);
        let project = if let Basis::InProject(_, id, _) = &self.basis { Some(id) } else { None };
        deny(store, &self.actor, project, json!({"wanted": wanted}), lack).await
    }

    pub(super) async fn deny_keeping(&self, store: &Store, change: Change) -> Error {
        self.deny(
            store,
            change,
            "manageMembers",
            "your role comes from single sign-on, so you cannot give yourself one",
        )
        .await
    }

    pub(super) async fn deny_managing(&self, store: &Store, change: Change) -> Error {
        self.deny(store, change, "manageAdmins", &needs_role(Permission::ManageAdmins.needs().0)).await
    }
}

impl Rank {
    /// Whether they may invite, change or remove someone of this role.
    pub(super) fn may_manage(self, role: Role) -> bool {
        role < Role::Admin || self.role >= Some(Permission::ManageAdmins.needs().0)
    }
}

fn needs_role(least: Role) -> String {
    format!("this needs the role {least} in this project")
}

async fn needs_superadmin(store: &Store, actor: &Actor) -> Error {
    deny(store, actor, None, json!({"wanted": "superadmin"}), "this needs the role superadmin").await
}

async fn deny(store: &Store, actor: &Actor, project: Option<&ProjectId>, details: Value, lack: &str) -> Error {
    let event = Event::new(project, "access.deny", "").denied().with(details);
    store.audit_folded(actor, event).await.map_or_else(Into::into, |()| forbidden("forbidden", lack))
}
