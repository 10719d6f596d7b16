//! Who may do what in a project. This one table decides it, for the API and for what the console offers.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use super::operators::logins::LoggedIn;
use super::{forbidden, projects};
use crate::error::{Error, Result};
use crate::store::{Actor, ApiKey, Event, Project, Role, Scope, Store};
use crate::vault::ProjectId;

#[derive(Clone, Copy, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Permission {
    See,
    SeeUsage,
    SeeSessions,
    RevokeSessions,
    ChangeSettings,
    ChangeKeys,
    ReadAudit,
    ManageMembers,
    /// Admins and owners, and those who are to become one.
    ManageAdmins,
    DeleteProject,
}

/// The least role for each, and the scope that gives it to an API key, if one does.
const TABLE: [(Permission, Role, Option<Scope>); 10] = [
    (Permission::See, Role::Viewer, None),
    (Permission::SeeUsage, Role::Viewer, Some(Scope::UsageRead)),
    (Permission::SeeSessions, Role::Member, None),
    (Permission::RevokeSessions, Role::Member, Some(Scope::SessionsRevoke)),
    (Permission::ChangeSettings, Role::Admin, None),
    (Permission::ChangeKeys, Role::Admin, None),
    (Permission::ReadAudit, Role::Admin, Some(Scope::AuditRead)),
    (Permission::ManageMembers, Role::Admin, None),
    (Permission::ManageAdmins, Role::Owner, None),
    (Permission::DeleteProject, Role::Owner, None),
];

/// Whoever has shown a credential to the admin API. An end user's JWT is none.
pub enum Principal {
    Operator(Box<LoggedIn>),
    Key(Box<ApiKey>, Actor),
}

/// Proof that a principal has a permission in a project. Only [`Principal::permit`] makes one.
pub struct Permitted {
    pub project: Project,
    pub actor: Actor,
    /// `None` for an API key.
    role: Option<Role>,
    pub(super) is_superadmin: bool,
}

pub fn permissions(role: Role) -> Vec<Permission> {
    TABLE.iter().filter(|(_, least, _)| role >= *least).map(|(permission, ..)| *permission).collect()
}

impl Permission {
    pub fn needs(self) -> (Role, Option<Scope>) {
        TABLE
            .iter()
            .find(|(permission, ..)| *permission == self)
            .map_or((Role::Owner, None), |(_, role, scope)| (*role, *scope))
    }
}

impl Principal {
    pub async fn permit(self, store: &Store, id: &ProjectId, permission: Permission) -> Result<Permitted> {
        let project = projects::get(store, id).await?;
        let (least, scope) = permission.needs();
        let (actor, role, is_superadmin, lack) = match self {
            Self::Operator(who) => {
                let role = who.role_in(store, id).await?;
                (who.actor, role, who.operator.superadmin, (role < Some(least)).then(|| needs_role(least)))
            }
            Self::Key(key, actor) => {
                let lack = match scope {
                    None => Some(format!("{}, and no API key can do it", needs_role(least))),
                    Some(scope) if key.project_id != *id || !key.scopes.contains(&scope) => {
                        Some(format!("this needs a key of this project with the scope {}", scope.name()))
                    }
                    Some(_) => project.suspended.then(|| "the project is suspended".into()),
                };
                (actor, None, false, lack)
            }
        };
        match lack {
            Some(lack) => Err(deny(store, &actor, Some(id), permission, lack).await),
            None => Ok(Permitted { project, actor, role, is_superadmin }),
        }
    }

    /// For what is not about one project, which no API key can do.
    pub async fn operator(self, store: &Store, superadmin: bool) -> Result<LoggedIn> {
        match self {
            Self::Operator(who) if who.operator.superadmin || !superadmin => Ok(*who),
            Self::Operator(who) => {
                Err(deny(store, &who.actor, None, "superadmin", "this needs the role superadmin".into()).await)
            }
            Self::Key(key, actor) => Err(deny(
                store,
                &actor,
                Some(&key.project_id),
                "operator",
                "this needs an operator, not an API key".into(),
            )
            .await),
        }
    }
}

impl Permitted {
    pub fn role(&self) -> Option<Role> {
        self.role
    }

    /// Whether they may invite, change or remove someone of this role.
    pub(super) fn may_manage(&self, role: Role) -> bool {
        role < Role::Admin || self.role >= Some(Permission::ManageAdmins.needs().0)
    }

    pub(super) async fn cannot_manage(&self, store: &Store) -> Error {
        let permission = Permission::ManageAdmins;
        deny(store, &self.actor, Some(&self.project.id), permission, needs_role(permission.needs().0)).await
    }
}

fn needs_role(least: Role) -> String {
    format!("this needs the role {least} in this project")
}

async fn deny(
    store: &Store,
    actor: &Actor,
    project: Option<&ProjectId>,
    wanted: impl Serialize,
    lack: String,
) -> Error {
    let event = Event::new(project, "access.deny", "").denied().with(json!({"wanted": wanted}));
    store.audit(actor, event).await.map_or_else(Into::into, |()| forbidden("forbidden", lack))
}
