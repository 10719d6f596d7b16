//! `auth_records`: one sealed grant for each signed-in device.

use super::sql::params;
use super::sqlite::Writer;
use super::{Result, Store};
use crate::clock::Millis;
use crate::vault::{Sealed, UserId};

pub const DEFAULT_PROJECT: &str = "default";

pub struct Record {
    pub sealed: Sealed,
    pub expires_at: Millis,
}

pub struct NewRecord {
    pub id: String,
    pub project: String,
    pub user: UserId,
    pub device_id: String,
    pub sealed: Sealed,
    pub created_at: Millis,
    pub expires_at: Millis,
}

impl Store {
    pub async fn record(&self, project: &str, id: &str) -> Result<Option<Record>> {
        let sql = "SELECT iv, blob, expires_at FROM auth_records WHERE id = ?1 AND project_id = ?2";
        let rows = self
            .db
            .query(sql, params![id, project], |row| Ok(Record { sealed: row.sealed(0)?, expires_at: row.get(2)? }));
        Ok(rows.await?.pop())
    }

    pub async fn add_record(&self, record: &NewRecord) -> Result<()> {
        let mut writer = self.db.begin().await?;
        insert(&mut writer, record).await?;
        writer.commit().await
    }

    /// Replaces a record's blob, unless the record is gone or no longer holds `old`.
    pub async fn reseal(&self, id: &str, old: &Sealed, new: &Sealed, now: Millis) -> Result<bool> {
        let sql = "UPDATE auth_records SET iv = ?3, blob = ?4, updated_at = ?5 WHERE id = ?1 AND iv = ?2";
        Ok(self.db.execute(sql, params![id, &old.iv, &new.iv, &new.blob, now]).await? > 0)
    }

    pub async fn delete_record(&self, project: &str, id: &str) -> Result<bool> {
        let sql = "DELETE FROM auth_records WHERE id = ?1 AND project_id = ?2";
        Ok(self.db.execute(sql, params![id, project]).await? > 0)
    }
}

/// Adds a record in place of the one that the same user had on the same device.
pub(super) async fn insert(writer: &mut Writer, record: &NewRecord) -> Result<()> {
    let NewRecord { id, project, user, device_id, sealed, created_at, expires_at } = record;
    let sql = "DELETE FROM auth_records WHERE project_id = ?1 AND account_id_hash = ?2 AND device_id = ?3";
    writer.execute(sql, params![project, &user.0, device_id]).await?;
    let sql = "INSERT INTO auth_records
                 (id, project_id, account_id_hash, device_id, iv, blob, created_at, updated_at, expires_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?7, ?8)";
    let values = params![id, project, &user.0, device_id, &sealed.iv, &sealed.blob, *created_at, *expires_at];
    writer.execute(sql, values).await.map(drop)
}
