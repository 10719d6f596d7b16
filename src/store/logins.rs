//! `operator_sessions`: an operator's logins. Only hashes of their tokens are stored.

use schemars::JsonSchema;
use serde::Serialize;

use super::sql::{Row, params};
use super::{Change, Range, Result, Store};
use crate::clock::Millis;

#[derive(Clone, Default, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Login {
    pub id: String,
    #[serde(skip)]
    pub operator_id: String,
    #[serde(skip)]
    pub access_hash: String,
    #[serde(skip)]
    pub access_expires_at: Millis,
    #[serde(skip)]
    pub family_hash: String,
    #[serde(skip)]
    pub refresh_hash: String,
    /// `password`, `invitation`, `sso` or `github`. Empty for one that an earlier release made.
    pub method: String,
    pub device: String,
    pub ip: Option<String>,
    pub created_at: Millis,
    pub last_used_at: Millis,
    pub expires_at: Millis,
}

macro_rules! select_logins {
    ($rest:literal) => {
        concat!(
            "SELECT id, operator_id, access_hash, access_expires_at, family_hash, refresh_hash, device, ip, created_at,
               last_used_at, expires_at, method FROM operator_sessions WHERE expires_at > ?2 AND ",
            $rest
        )
    };
}
const ONE: &str = select_logins!("id = ?1");
const OF_OPERATOR: &str = select_logins!("operator_id = ?1 AND id > ?3 ORDER BY id LIMIT ?4");

impl Store {
    pub async fn login(&self, id: &str, now: Millis) -> Result<Option<Login>> {
        Ok(self.db.query(ONE, params![id, now], login).await?.pop())
    }

    pub async fn logins(&self, operator_id: &str, range: Range<'_>, now: Millis) -> Result<Vec<Login>> {
        self.db.query(OF_OPERATOR, params![operator_id, now, range.after, range.limit], login).await
    }

    pub async fn note_login_use(&self, id: &str, now: Millis) -> Result<()> {
        self.db
            .execute("UPDATE operator_sessions SET last_used_at = ?2 WHERE id = ?1", params![id, now])
            .await
            .map(drop)
    }
}

impl Change {
    pub async fn login(&mut self, id: &str, now: Millis) -> Result<Option<Login>> {
        Ok(self.writer.query(ONE, params![id, now], login).await?.pop())
    }

    pub async fn logins(&mut self, operator_id: &str, now: Millis) -> Result<Vec<Login>> {
        self.writer.query(OF_OPERATOR, params![operator_id, now, "", i64::MAX], login).await
    }

    /// Adds the login, or gives it its new tokens.
    pub async fn save_login(&mut self, login: &Login) -> Result<()> {
        let sql = "INSERT INTO operator_sessions (id, operator_id, access_hash, access_expires_at, family_hash,
                     refresh_hash, device, ip, created_at, last_used_at, expires_at, method)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12)
                   ON CONFLICT (id) DO UPDATE SET access_hash = ?3, access_expires_at = ?4, refresh_hash = ?6,
                     last_used_at = ?10, expires_at = ?11";
        let mut values = params![&login.id, &login.operator_id, &login.access_hash, login.access_expires_at];
        values.extend(params![&login.family_hash, &login.refresh_hash, &login.device, login.ip.as_deref()]);
        values.extend(params![login.created_at, login.last_used_at, login.expires_at, &login.method]);
        self.writer.execute(sql, values).await.map(drop)
    }

    pub async fn delete_login(&mut self, login: &Login) -> Result<()> {
        self.writer.execute("DELETE FROM operator_sessions WHERE id = ?1", params![&login.id]).await.map(drop)
    }
}

fn login(row: &Row) -> Result<Login> {
    Ok(Login {
        id: row.get(0)?,
        operator_id: row.get(1)?,
        access_hash: row.get(2)?,
        access_expires_at: row.get(3)?,
        family_hash: row.get(4)?,
        refresh_hash: row.get(5)?,
        device: row.get(6)?,
        ip: row.get(7)?,
        created_at: row.get(8)?,
        last_used_at: row.get(9)?,
        expires_at: row.get(10)?,
        method: row.get(11)?,
    })
}
