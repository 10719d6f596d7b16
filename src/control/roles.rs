//! Who may do what in a project. This one table decides it, for the API and for what the console offers.

use schemars::JsonSchema;
use serde::Serialize;

use crate::store::{Role, Scope};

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
