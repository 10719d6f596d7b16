//! Roles from the provider: which values of a claim give which role.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::config::PREFIX;
use crate::config::logins::Oidc;
use crate::store::{Actor, Change, Event, Operator, Role};
use crate::vault::ProjectId;

pub struct RoleMap {
    claim: String,
    /// A claim's value, and the role that it gives. `None` is superadmin.
    rules: Vec<(String, Option<(ProjectId, Role)>)>,
}

/// What the provider gives one person.
#[derive(Clone, Default)]
pub struct Grants {
    pub superadmin: bool,
    roles: Vec<(ProjectId, Role)>,
}

impl RoleMap {
    pub fn new(settings: &Oidc) -> Result<Self> {
        // An LDAP name holds commas, and so needs the other separator.
        let separator = if settings.roles.contains(';') { ';' } else { ',' };
        let entries = settings.roles.split([separator, '\n']).map(str::trim).filter(|entry| !entry.is_empty());
        let rules = entries.zip(1..).map(|(entry, number)| {
            rule(entry).with_context(|| {
                format!(
                    "entry {number} of {PREFIX}OIDC_ROLES must be VALUE=PROJECT:ROLE or VALUE=superadmin, where the \
                     roles are viewer, member, admin and owner"
                )
            })
        });
        Ok(Self { claim: settings.roles_claim.clone(), rules: rules.collect::<Result<_>>()? })
    }

    pub fn projects(&self) -> impl Iterator<Item = &ProjectId> {
        self.rules.iter().filter_map(|(_, role)| Some(&role.as_ref()?.0))
    }

    /// `None` if there are rules, and these claims lack the one that they are about.
    pub(super) fn grants(&self, claims: &Value) -> Option<Grants> {
        // Auth0's names hold dots, and Keycloak's roles are nested.
        let claim = claims.get(&self.claim).unwrap_or_else(|| self.claim.split('.').fold(claims, |it, name| &it[name]));
        let has = |value: &str| match claim {
            Value::Array(values) => values.iter().any(|it| it == value),
            single => single == value,
        };
        let given = Vec::from_iter(self.rules.iter().filter(|(value, _)| has(value)).map(|(_, role)| role.clone()));
        let grants = Grants { superadmin: given.contains(&None), roles: given.into_iter().flatten().collect() };
        (self.rules.is_empty() || !claim.is_null()).then_some(grants)
    }
}

impl Grants {
    pub fn is_empty(&self) -> bool {
        !self.superadmin && self.roles.is_empty()
    }

    pub fn projects(&self) -> impl Iterator<Item = &ProjectId> {
        self.roles.iter().map(|(project, _)| project)
    }

    pub fn role_in(&self, project: &ProjectId) -> Option<Role> {
        self.roles.iter().filter(|(id, _)| id == project).map(|(_, role)| *role).max()
    }

    /// Puts these in place of what the provider gave before. Roles that were given in the relay stay.
    pub(super) async fn apply(
        &self,
        change: &mut Change,
        actor: &Actor,
        operator: &mut Operator,
    ) -> crate::error::Result<()> {
        if std::mem::replace(&mut operator.superadmin_by_sso, self.superadmin) != self.superadmin {
            change.save_operator(operator).await?;
            if !self.superadmin && !operator.superadmin {
                change.end_invitations_by(&operator.id);
            }
            let details = json!({"email": operator.email, "superadminBySso": self.superadmin});
            change.audit(actor, Event::new(None, "operator.update", &operator.id).with(details));
        }
        let memberships = change.memberships(&operator.id).await?;
        let mut projects = Vec::from_iter(memberships.iter().map(|member| &member.project_id).chain(self.projects()));
        projects.sort_by_key(|project| project.as_str());
        projects.dedup();
        for project in projects {
            let member = memberships.iter().find(|member| member.project_id == *project);
            let (from, own) = (member.map(|member| member.role), member.and_then(|member| member.own_role));
            let given = self.role_in(project);
            let to = own.max(given);
            if to != from && change.project(project).await?.is_some() {
                change.set_role(project, &operator.id, own, given, actor.now).await?;
                let event =
                    Event::new(project, if to.is_some() { "member.update" } else { "member.remove" }, &operator.id);
                change
                    .audit(actor, event.with(json!({"email": operator.email, "from": from, "to": to, "bySso": true})));
            }
        }
        Ok(())
    }
}

fn rule(entry: &str) -> Option<(String, Option<(ProjectId, Role)>)> {
    let (value, target) = entry.rsplit_once('=').filter(|(value, _)| !value.trim().is_empty())?;
    let role = match target.trim().to_ascii_lowercase().as_str() {
        "superadmin" => None,
        target => {
            let (project, role) = target.split_once(':').filter(|(project, _)| !project.is_empty())?;
            Some((ProjectId::new(project.trim().into()), role.parse().ok()?))
        }
    };
    // Two entries with the wrong separator between them would else read as one odd value.
    let is_two = value.split([',', ' ']).any(|part| part.contains('=') && rule(part).is_some());
    (!is_two).then(|| (value.trim().into(), role))
}
