//! `api_keys`. A key itself is never stored, only its SHA-256.

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Value, params};
use super::{Change, Range, Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, Debug, Default, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ApiKey {
    pub id: String,
    pub project_id: ProjectId,
    pub name: String,
    #[serde(skip)]
    pub hash: String,
    pub display_key: String,
    pub scopes: Vec<Scope>,
    /// Empty allows any address.
    #[schemars(with = "Vec<String>")]
    pub cidrs: Vec<IpNet>,
    /// Requests a minute, or 0 for no limit of its own.
    pub rate_limit: i64,
    /// The SHA-256 of the client certificate that it must come with, in hex.
    pub certificate: Option<String>,
    pub paused: bool,
    pub created_by: Creator,
    pub created_at: Millis,
    pub expires_at: Option<Millis>,
    pub last_used_at: Option<Millis>,
    /// The id of the key that a rotation made in its place.
    pub replaced_by: Option<String>,
}

#[derive(Clone, Debug, Default, JsonSchema, Serialize)]
pub struct Creator {
    pub id: String,
    pub name: String,
    /// True for an operator whose address is not verified.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unverified: bool,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, JsonSchema, Ord, PartialEq, PartialOrd, Serialize)]
pub enum Scope {
    #[serde(rename = "relay")]
    Relay,
    #[serde(rename = "usage:read")]
    UsageRead,
    #[serde(rename = "audit:read")]
    AuditRead,
    #[serde(rename = "sessions:revoke")]
    SessionsRevoke,
}

impl Scope {
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}

macro_rules! select_keys {
    ($rest:literal) => {
        concat!(
            "SELECT id, project_id, name, hash, display_key, scopes, cidrs, rate_limit, created_by_id, created_by_name,
               created_at, expires_at, last_used_at, replaced_by,
               COALESCE((SELECT 1 - vouched FROM operators WHERE operators.id = created_by_id), 0),
               certificate, paused FROM api_keys ",
            $rest
        )
    };
}
const OF_PROJECT: &str = select_keys!("WHERE project_id = ?1 AND id > ?2 ORDER BY id LIMIT ?3");

impl Store {
    pub async fn api_keys(&self, project: &ProjectId, range: Range<'_>) -> Result<Vec<ApiKey>> {
        self.db.query(OF_PROJECT, params![project, range.after, range.limit], api_key).await
    }

    pub async fn api_keys_made_by(&self, operator_id: &str) -> Result<Vec<ApiKey>> {
        let sql = select_keys!("WHERE created_by_id = ?1 ORDER BY id");
        self.db.scan(sql, params![operator_id].in_all_projects(), api_key).await
    }

    /// A key is how its holder names a project, so this is the one way to it that needs none.
    pub async fn api_key_by_hash(&self, hash: &str) -> Result<Option<ApiKey>> {
        Ok(self
            .db
            .query(
                select_keys!(
                    "WHERE hash = ?1 AND project_id NOT IN (SELECT id FROM projects WHERE deleted_at IS NOT NULL)"
                ),
                params![hash].in_all_projects(),
                api_key,
            )
            .await?
            .pop())
    }
}

impl Change {
    pub async fn api_keys(&mut self, project: &ProjectId) -> Result<Vec<ApiKey>> {
        self.writer.query(OF_PROJECT, params![project, "", i64::MAX], api_key).await
    }

    /// Adds the key, or notes its rotation or its pause.
    pub async fn save_api_key(&mut self, key: &ApiKey) -> Result<()> {
        let sql = "INSERT INTO api_keys (id, project_id, name, hash, display_key, scopes, cidrs, rate_limit,
                     created_by_id, created_by_name, created_at, expires_at, certificate)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?14)
                   ON CONFLICT (id) DO UPDATE SET expires_at = ?12, replaced_by = ?13, paused = ?15";
        let mut values = params![&key.id, &key.project_id, &key.name, &key.hash, &key.display_key];
        values.extend(params![Value::json(&key.scopes), Value::json(&key.cidrs), key.rate_limit]);
        values.extend(params![
            &key.created_by.id,
            &key.created_by.name,
            key.created_at,
            key.expires_at,
            key.replaced_by.as_deref(),
            key.certificate.as_deref(),
            key.paused
        ]);
        self.writer.execute(sql, values).await?;
        self.revise(&key.project_id).await
    }

    pub async fn delete_api_key(&mut self, project: &ProjectId, id: &str) -> Result<()> {
        self.writer.execute("DELETE FROM api_keys WHERE project_id = ?1 AND id = ?2", params![project, id]).await?;
        self.revise(project).await
    }
}

fn api_key(row: &Row) -> Result<ApiKey> {
    Ok(ApiKey {
        id: row.get(0)?,
        project_id: ProjectId::new(row.get(1)?),
        name: row.get(2)?,
        hash: row.get(3)?,
        display_key: row.get(4)?,
        scopes: row.json(5)?,
        cidrs: row.json(6)?,
        rate_limit: row.get(7)?,
        created_by: Creator { id: row.get(8)?, name: row.get(9)?, unverified: row.flag(14)? },
        created_at: row.get(10)?,
        expires_at: row.get(11)?,
        last_used_at: row.get(12)?,
        replaced_by: row.get(13)?,
        certificate: row.get(15)?,
        paused: row.flag(16)?,
    })
}
