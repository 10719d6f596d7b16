//! `auth_records`: one sealed grant for each signed-in device.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::sql::{Row, params};
use super::sqlite::Writer;
use super::{Result, Store};
use crate::clock::Millis;
use crate::vault::{Identity, Sealed, UserId};

pub const DEFAULT_PROJECT: &str = "default";

/// How many devices one user may have signed in.
pub const MAX_DEVICES: usize = 20;

const SESSIONS_OF_USER: &str = "SELECT id, device_id, device_label, created_at, last_used_at FROM auth_records
                                WHERE project_id = ?1 AND account_id_hash = ?2 AND expires_at > ?3";
const DELETE: &str = "DELETE FROM auth_records WHERE id = ?1 AND project_id = ?2";

pub struct Record {
    pub sealed: Sealed,
    pub expires_at: Millis,
    pub user: UserId,
    pub jwt_fingerprint: String,
}

pub struct NewRecord {
    pub id: String,
    pub project: String,
    pub identity: Identity,
    pub jwt_fingerprint: String,
    pub device: Device,
    pub sealed: Sealed,
    pub created_at: Millis,
    pub expires_at: Millis,
}

/// As the client names it. One that names none has the empty id.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Device {
    pub id: String,
    pub label: String,
}

/// What can be told of a record without its key.
pub struct Session {
    pub id: String,
    pub device: Device,
    pub created_at: Millis,
    pub last_used_at: Millis,
}

impl Store {
    pub async fn record(&self, project: &str, id: &str) -> Result<Option<Record>> {
        let sql = "SELECT iv, blob, expires_at, account_id_hash, jwt_fingerprint FROM auth_records
                   WHERE id = ?1 AND project_id = ?2";
        let rows = self.db.query(sql, params![id, project], |row| {
            Ok(Record {
                sealed: row.sealed(0)?,
                expires_at: row.get(2)?,
                user: UserId(row.get(3)?),
                jwt_fingerprint: row.get(4)?,
            })
        });
        Ok(rows.await?.pop())
    }

    pub async fn add_record(&self, record: &NewRecord) -> Result<()> {
        let mut writer = self.db.begin().await?;
        insert(&mut writer, record).await?;
        writer.commit().await
    }

    /// A user's live sessions, under any of the ids that they have had.
    pub async fn sessions_of(&self, project: &str, identity: &Identity, now: Millis) -> Result<Vec<Session>> {
        let mut sessions = Vec::new();
        for user in identity.all() {
            sessions.extend(self.db.query(SESSIONS_OF_USER, params![project, &user.0, now], session).await?);
        }
        Ok(sessions)
    }

    pub async fn delete_records(&self, project: &str, ids: &[&str]) -> Result<()> {
        let mut writer = self.db.begin().await?;
        writer.execute_each(DELETE, ids.iter().map(|id| params![*id, project]).collect()).await?;
        writer.commit().await
    }

    /// Deletes a record unless it has been sealed anew since it held `sealed`.
    pub async fn delete_unchanged_record(&self, project: &str, id: &str, sealed: &Sealed) -> Result<bool> {
        let sql = "DELETE FROM auth_records WHERE id = ?1 AND project_id = ?2 AND iv = ?3";
        Ok(self.db.execute(sql, params![id, project, &sealed.iv]).await? > 0)
    }

    /// Deletes one user's records, by their id or the one that it replaced, or else everyone's.
    pub async fn delete_sessions(&self, project: &str, user: Option<&str>) -> Result<usize> {
        let Some(user) = user else {
            return self.db.execute("DELETE FROM auth_records WHERE project_id = ?1", params![project]).await;
        };
        let sql = "DELETE FROM auth_records WHERE id IN (
                     SELECT id FROM auth_records WHERE project_id = ?1 AND account_id_hash = ?2
                     UNION SELECT id FROM auth_records WHERE project_id = ?1 AND previous_hash = ?2 AND previous_hash <> '')";
        self.db.execute(sql, params![project, user]).await
    }

    /// Each pair is a record id and when it was used.
    pub async fn note_uses(&self, uses: &[(String, Millis)]) -> Result<()> {
        let sql = "UPDATE auth_records SET last_used_at = ?2 WHERE id = ?1 AND last_used_at < ?2";
        for batch in uses.chunks(1000) {
            let mut writer = self.db.begin().await?;
            writer.execute_each(sql, batch.iter().map(|(id, time)| params![id, *time]).collect()).await?;
            writer.commit().await?;
        }
        Ok(())
    }
}

/// Adds a record in place of the user's one for the same device, or of their least recently used.
pub(super) async fn insert(writer: &mut Writer, record: &NewRecord) -> Result<()> {
    let NewRecord { id, project, identity, jwt_fingerprint, device, sealed, created_at, expires_at } = record;
    let mut others = Vec::new();
    for user in identity.all() {
        others.extend(writer.query(SESSIONS_OF_USER, params![project, &user.0, *created_at], session).await?);
        let sql = "DELETE FROM auth_records WHERE project_id = ?1 AND account_id_hash = ?2 AND device_id = ?3";
        writer.execute(sql, params![project, &user.0, &device.id]).await?;
    }
    others.retain(|other| other.device.id != device.id);
    others.sort_by_key(|other| Reverse(other.last_used_at));
    let evicted = others.iter().skip(MAX_DEVICES - 1);
    writer.execute_each(DELETE, evicted.map(|other| params![&other.id, project]).collect()).await?;
    super::rotation::move_user(writer, project, identity).await?;

    let sql = "INSERT INTO auth_records
                 (id, project_id, account_id_hash, previous_hash, identity_fingerprint, jwt_fingerprint,
                  device_id, device_label, iv, blob, created_at, updated_at, last_used_at, expires_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?11, ?11, ?12)";
    let previous = identity.former().next().map_or("", |user| &user.0);
    let mut values = params![id, project, &identity.id.0, previous, &identity.fingerprint, jwt_fingerprint];
    values.extend(params![&device.id, &device.label, &sealed.iv, &sealed.blob, *created_at, *expires_at]);
    writer.execute(sql, values).await.map(drop)
}

fn session(row: &Row) -> Result<Session> {
    let device = Device { id: row.get(1)?, label: row.get(2)? };
    Ok(Session { id: row.get(0)?, device, created_at: row.get(3)?, last_used_at: row.get(4)? })
}
