//! `operators`: the accounts of the people who run projects.

use schemars::JsonSchema;
use serde::Serialize;

use super::sql::{Row, params};
use super::{Change, Result, Store};
use crate::clock::Millis;

#[derive(Clone, Default, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Operator {
    pub id: String,
    pub email: String,
    pub name: String,
    #[serde(skip)]
    pub password_hash: Option<String>,
    pub superadmin: bool,
    /// Whether single sign-on made them a superadmin at their last login.
    pub superadmin_by_sso: bool,
    /// False while only a project's admin has said that this person owns the address.
    pub verified: bool,
    /// The address of the operator whose invitation made the account.
    pub invited_by: Option<String>,
    pub disabled: bool,
    #[serde(skip)]
    pub reset_at: Millis,
    #[serde(skip)]
    pub sso_subject: Option<String>,
    /// From a reset until the next single sign-on, which may be another subject's.
    #[serde(skip)]
    pub may_relink: bool,
    pub created_at: Millis,
}

macro_rules! select_operators {
    ($rest:literal) => {
        concat!(
            "SELECT id, email, name, password_hash, superadmin, vouched, sso_subject, created_at, invited_by, disabled,
               reset_at, may_relink, sso_superadmin FROM operators ",
            $rest
        )
    };
}
const BY_ID: &str = select_operators!("WHERE id = ?1");
const BY_EMAIL: &str = select_operators!("WHERE email = ?1");

impl Store {
    pub async fn operators(&self) -> Result<Vec<Operator>> {
        self.db.query(select_operators!("ORDER BY email"), params![], operator).await
    }

    pub async fn operator(&self, id: &str) -> Result<Option<Operator>> {
        Ok(self.db.query(BY_ID, params![id], operator).await?.pop())
    }

    /// Of several, which a change of address at the provider leads to, one that is disabled, or else the newest.
    pub async fn operator_by_subject(&self, subject: &str) -> Result<Option<Operator>> {
        let sql = select_operators!("WHERE sso_subject = ?1 ORDER BY disabled, id");
        Ok(self.db.query(sql, params![subject], operator).await?.pop())
    }

    pub async fn operator_by_email(&self, email: &str) -> Result<Option<Operator>> {
        Ok(self.db.query(BY_EMAIL, params![email], operator).await?.pop())
    }
}

impl Change {
    pub async fn operator(&mut self, id: &str) -> Result<Option<Operator>> {
        Ok(self.writer.query(BY_ID, params![id], operator).await?.pop())
    }

    pub async fn operator_by_email(&mut self, email: &str) -> Result<Option<Operator>> {
        Ok(self.writer.query(BY_EMAIL, params![email], operator).await?.pop())
    }

    pub async fn save_operator(&mut self, it: &Operator) -> Result<()> {
        let sql = "INSERT INTO operators (id, email, name, password_hash, superadmin, vouched, sso_subject, created_at,
                     invited_by, disabled, reset_at, may_relink, sso_superadmin)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13)
                   ON CONFLICT (id) DO UPDATE SET name = ?3, password_hash = ?4, superadmin = ?5, vouched = ?6,
                     sso_subject = ?7, disabled = ?10, reset_at = ?11, may_relink = ?12, sso_superadmin = ?13";
        let mut values = params![&it.id, &it.email, &it.name, it.password_hash.as_deref(), it.superadmin, it.verified];
        values.extend(params![it.sso_subject.as_deref(), it.created_at, it.invited_by.as_deref(), it.disabled]);
        values.extend(params![it.reset_at, it.may_relink, it.superadmin_by_sso]);
        self.writer.execute(sql, values).await.map(drop)
    }

    pub fn end_invitations_by(&mut self, operator_id: &str) {
        self.writer.queue("DELETE FROM invitations WHERE invited_by = ?1", params![operator_id].in_all_projects());
    }

    /// Ends their logins, invitations and requests, and forgets where they have logged in from.
    pub fn end_access(&mut self, operator_id: &str) {
        self.end_invitations_by(operator_id);
        for sql in [
            "DELETE FROM approvals WHERE requested_by_id = ?1",
            "DELETE FROM operator_sessions WHERE operator_id = ?1",
            "DELETE FROM known_clients WHERE operator_id = ?1",
        ] {
            self.writer.queue(sql, params![operator_id].in_all_projects());
        }
    }

    pub fn delete_operator(&mut self, operator: &Operator) {
        self.end_access(&operator.id);
        self.writer.queue("DELETE FROM invitations WHERE email = ?1", params![&operator.email].in_all_projects());
        for sql in [
            "DELETE FROM memberships WHERE operator_id = ?1",
            "DELETE FROM failed_logins WHERE operator_id = ?1",
            "DELETE FROM operators WHERE id = ?1",
        ] {
            self.writer.queue(sql, params![&operator.id].in_all_projects());
        }
    }
}

fn operator(row: &Row) -> Result<Operator> {
    Ok(Operator {
        id: row.get(0)?,
        email: row.get(1)?,
        name: row.get(2)?,
        password_hash: row.get(3)?,
        superadmin: row.flag(4)?,
        verified: row.flag(5)?,
        sso_subject: row.get(6)?,
        created_at: row.get(7)?,
        invited_by: row.get(8)?,
        disabled: row.flag(9)?,
        reset_at: row.get(10)?,
        may_relink: row.flag(11)?,
        superadmin_by_sso: row.flag(12)?,
    })
}
