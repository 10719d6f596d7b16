//! `memberships`: who has which role in a project.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Value, params};
use super::{Change, Range, Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

/// Each role can do all that those before it can.
#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Viewer,
    Member,
    Admin,
    Owner,
}

#[derive(Clone, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Member {
    /// The operator's.
    pub id: String,
    #[serde(skip)]
    pub project_id: ProjectId,
    pub email: String,
    pub name: String,
    pub role: Role,
    /// Whether single sign-on gave the role. It then holds only in logins made that way.
    pub from_sso: bool,
    /// The role that was given in the relay.
    #[serde(skip)]
    pub own_role: Option<Role>,
    /// False while only a project's admin has said that this person owns the address.
    pub verified: bool,
    /// The address of the operator whose invitation made their account.
    pub invited_by: Option<String>,
    pub disabled: bool,
    pub created_at: Millis,
}

macro_rules! select_members {
    ($rest:literal) => {
        concat!(
            "SELECT id, project_id, email, name, role, memberships.created_at, vouched, invited_by, disabled,
               from_sso, CASE from_sso WHEN 0 THEN role ELSE own_role END
             FROM memberships JOIN operators ON id = operator_id ",
            $rest
        )
    };
}
const OF_PROJECT: &str = select_members!("WHERE project_id = ?1 AND operator_id > ?2 ORDER BY operator_id LIMIT ?3");
const OF_OPERATOR: &str = select_members!("WHERE operator_id = ?1 ORDER BY project_id");

impl Store {
    pub async fn members(&self, project: &ProjectId, range: Range<'_>) -> Result<Vec<Member>> {
        self.db.query(OF_PROJECT, params![project, range.after, range.limit], member).await
    }

    pub async fn memberships(&self, operator_id: &str) -> Result<Vec<Member>> {
        self.db.query(OF_OPERATOR, params![operator_id].in_all_projects(), member).await
    }
}

impl Change {
    pub async fn members(&mut self, project: &ProjectId) -> Result<Vec<Member>> {
        self.writer.query(OF_PROJECT, params![project, "", i64::MAX], member).await
    }

    pub async fn memberships(&mut self, operator_id: &str) -> Result<Vec<Member>> {
        self.writer.query(OF_OPERATOR, params![operator_id].in_all_projects(), member).await
    }

    /// The higher of the two roles counts, and with neither the membership ends. The project's invitations by them and
    /// to them go.
    pub async fn set_role(
        &mut self,
        project: &ProjectId,
        operator_id: &str,
        own: Option<Role>,
        by_sso: Option<Role>,
        now: Millis,
    ) -> Result<()> {
        let lapse = "DELETE FROM invitations WHERE project_id = ?1
                     AND (invited_by = ?2 OR email IN (SELECT email FROM operators WHERE id = ?2))";
        self.writer.execute(lapse, params![project, operator_id]).await?;
        let set = "INSERT INTO memberships (project_id, operator_id, role, created_at, from_sso, own_role)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6)
                   ON CONFLICT (project_id, operator_id) DO UPDATE SET role = ?3, from_sso = ?5, own_role = ?6";
        let (sql, values) = match own.max(by_sso) {
            Some(role) => {
                (set, params![project, operator_id, Value::json(&role), now, by_sso > own, Value::json(&own)])
            }
            None => {
                ("DELETE FROM memberships WHERE project_id = ?1 AND operator_id = ?2", params![project, operator_id])
            }
        };
        self.writer.execute(sql, values).await.map(drop)
    }
}

impl Member {
    pub fn role_by_sso(&self) -> Option<Role> {
        self.from_sso.then_some(self.role)
    }
}

impl std::str::FromStr for Role {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        serde_json::from_value(text.trim().to_ascii_lowercase().into())
            .map_err(|_| "the roles are viewer, member, admin and owner")
    }
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

fn member(row: &Row) -> Result<Member> {
    Ok(Member {
        id: row.get(0)?,
        project_id: ProjectId::new(row.get(1)?),
        email: row.get(2)?,
        name: row.get(3)?,
        role: row.json(4)?,
        created_at: row.get(5)?,
        verified: row.flag(6)?,
        invited_by: row.get(7)?,
        disabled: row.flag(8)?,
        from_sso: row.flag(9)?,
        own_role: row.json(10)?,
    })
}
