//! `operators` and their `memberships`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Value, params};
use super::{Change, Range, Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Operator {
    pub id: String,
    pub email: String,
    pub name: String,
    #[serde(skip)]
    pub password_hash: Option<String>,
    pub superadmin: bool,
    #[serde(skip)]
    pub vouched: bool,
    #[serde(skip)]
    pub sso_subject: Option<String>,
    pub created_at: Millis,
}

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
    pub created_at: Millis,
}

macro_rules! select_operators {
    ($rest:literal) => {
        concat!(
            "SELECT id, email, name, password_hash, superadmin, vouched, sso_subject, created_at FROM operators ",
            $rest
        )
    };
}
const BY_ID: &str = select_operators!("WHERE id = ?1");
const BY_EMAIL: &str = select_operators!("WHERE email = ?1");

macro_rules! select_members {
    ($rest:literal) => {
        concat!("SELECT id, project_id, email, name, role, memberships.created_at FROM memberships JOIN operators ON id = operator_id ", $rest)
    };
}
const OF_PROJECT: &str = select_members!("WHERE project_id = ?1 AND operator_id > ?2 ORDER BY operator_id LIMIT ?3");
const OF_OPERATOR: &str = select_members!("WHERE operator_id = ?1 ORDER BY project_id");

impl Store {
    pub async fn operators(&self) -> Result<Vec<Operator>> {
        self.db.query(select_operators!("ORDER BY email"), params![], operator).await
    }

    pub async fn operator(&self, id: &str) -> Result<Option<Operator>> {
        Ok(self.db.query(BY_ID, params![id], operator).await?.pop())
    }

    pub async fn operator_by_email(&self, email: &str) -> Result<Option<Operator>> {
        Ok(self.db.query(BY_EMAIL, params![email], operator).await?.pop())
    }

    pub async fn members(&self, project: &ProjectId, range: Range<'_>) -> Result<Vec<Member>> {
        self.db.query(OF_PROJECT, params![project, range.after, range.limit], member).await
    }

    pub async fn memberships(&self, operator_id: &str) -> Result<Vec<Member>> {
        self.db.query(OF_OPERATOR, params![operator_id].in_all_projects(), member).await
    }
}

impl Change {
    pub async fn operator(&mut self, id: &str) -> Result<Option<Operator>> {
        Ok(self.writer.query(BY_ID, params![id], operator).await?.pop())
    }

    pub async fn operator_by_email(&mut self, email: &str) -> Result<Option<Operator>> {
        Ok(self.writer.query(BY_EMAIL, params![email], operator).await?.pop())
    }

    pub async fn save_operator(&mut self, operator: &Operator) -> Result<()> {
        let Operator { id, email, name, password_hash, superadmin, vouched, sso_subject, created_at } = operator;
        let sql = "INSERT INTO operators (id, email, name, password_hash, superadmin, vouched, sso_subject, created_at)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
                   ON CONFLICT (id) DO UPDATE SET name = ?3, password_hash = ?4, superadmin = ?5, vouched = ?6, sso_subject = ?7";
        let values = params![
            id,
            email,
            name,
            password_hash.as_deref(),
            *superadmin,
            *vouched,
            sso_subject.as_deref(),
            *created_at
        ];
        self.writer.execute(sql, values).await.map(drop)
    }

    pub async fn delete_operator(&mut self, operator: &Operator) -> Result<()> {
        self.writer
            .execute(
                "DELETE FROM invitations WHERE invited_by = ?1 OR email = ?2",
                params![&operator.id, &operator.email].in_all_projects(),
            )
            .await?;
        for sql in [
            "DELETE FROM operator_sessions WHERE operator_id = ?1",
            "DELETE FROM memberships WHERE operator_id = ?1",
            "DELETE FROM failed_logins WHERE operator_id = ?1",
            "DELETE FROM operators WHERE id = ?1",
        ] {
            self.writer.queue(sql, params![&operator.id].in_all_projects());
        }
        Ok(())
    }

    pub async fn members(&mut self, project: &ProjectId) -> Result<Vec<Member>> {
        self.writer.query(OF_PROJECT, params![project, "", i64::MAX], member).await
    }

    pub async fn memberships(&mut self, operator_id: &str) -> Result<Vec<Member>> {
        self.writer.query(OF_OPERATOR, params![operator_id].in_all_projects(), member).await
    }

    /// `None` ends the membership. Either way, the project's invitations by them and to them go.
    pub async fn set_role(
        &mut self,
        project: &ProjectId,
        operator_id: &str,
        role: Option<Role>,
        now: Millis,
    ) -> Result<()> {
        let lapse = "DELETE FROM invitations WHERE project_id = ?1
                     AND (invited_by = ?2 OR email IN (SELECT email FROM operators WHERE id = ?2))";
        self.writer.execute(lapse, params![project, operator_id]).await?;
        let set = "INSERT INTO memberships (project_id, operator_id, role, created_at) VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT (project_id, operator_id) DO UPDATE SET role = ?3";
        let end = "DELETE FROM memberships WHERE project_id = ?1 AND operator_id = ?2";
        match role {
            Some(role) => {
                self.writer.execute(set, params![project, operator_id, Value::json(&role), now]).await.map(drop)
            }
            None => self.writer.execute(end, params![project, operator_id]).await.map(drop),
        }
    }

    /// Counts a failed login, unless there have been `most` already. The empty id stands for unknown addresses.
    pub async fn count_failed_login(&mut self, operator_id: &str, most: i64) -> Result<bool> {
        let sql = "INSERT INTO failed_logins (operator_id, failures) VALUES (?1, 1)
                   ON CONFLICT (operator_id) DO UPDATE SET failures = failed_logins.failures + 1 WHERE failed_logins.failures < ?2";
        Ok(self.writer.execute(sql, params![operator_id, most]).await? > 0)
    }

    pub async fn forget_failed_logins(&mut self, operator_id: &str) -> Result<()> {
        self.writer
            .execute("DELETE FROM failed_logins WHERE operator_id IN (?1, '')", params![operator_id])
            .await
            .map(drop)
    }
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

fn operator(row: &Row) -> Result<Operator> {
    Ok(Operator {
        id: row.get(0)?,
        email: row.get(1)?,
        name: row.get(2)?,
        password_hash: row.get(3)?,
        superadmin: row.flag(4)?,
        vouched: row.flag(5)?,
        sso_subject: row.get(6)?,
        created_at: row.get(7)?,
    })
}

fn member(row: &Row) -> Result<Member> {
    Ok(Member {
        id: row.get(0)?,
        project_id: ProjectId::new(row.get(1)?),
        email: row.get(2)?,
        name: row.get(3)?,
        role: row.json(4)?,
        created_at: row.get(5)?,
    })
}
