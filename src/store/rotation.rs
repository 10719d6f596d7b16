//! Which secrets the records depend on, and moving them to the current identity secret.

use super::sql::params;
use super::sqlite::Writer;
use super::{Result, Store};
use crate::clock::Millis;
use crate::config::Purpose;
use crate::vault::{Identity, UserId};

impl Store {
    /// Moves a user's records to their current id, from their previous ones and from `stored`, under which
    /// the record `id` was found. Also notes which secret signed that record's JWT.
    pub async fn update_record(
        &self,
        project: &str,
        id: &str,
        stored: &UserId,
        identity: &Identity,
        jwt_fingerprint: &str,
    ) -> Result<()> {
        let mut writer = self.db.begin().await?;
        let from: Vec<_> =
            identity.previous.iter().chain([stored]).filter(|user| **user != identity.id).cloned().collect();
        move_user(&mut writer, project, identity, &from).await?;
        let sql =
            "UPDATE auth_records SET jwt_fingerprint = ?3, identity_fingerprint = ?4 WHERE id = ?1 AND project_id = ?2";
        writer.execute(sql, params![id, project, jwt_fingerprint, &identity.fingerprint]).await?;
        writer.commit().await
    }

    /// How many live sessions, in all projects, depend on the secret with each fingerprint.
    pub async fn sessions_by_secret(&self, purpose: Purpose, now: Millis) -> Result<Vec<(String, i64)>> {
        let sql = match purpose {
            Purpose::Jwt => {
                "SELECT jwt_fingerprint, COUNT(*) FROM auth_records WHERE expires_at > ?1 GROUP BY 1 ORDER BY 1"
            }
            Purpose::Identity => {
                "SELECT identity_fingerprint, COUNT(*) FROM auth_records WHERE expires_at > ?1 GROUP BY 1 ORDER BY 1"
            }
        };
        self.db.query(sql, params![now], |row| Ok((row.get(0)?, row.get(1)?))).await
    }

    /// The fingerprint of the identity secret that the database was last served with.
    pub async fn known_identity_secret(&self) -> Result<Option<String>> {
        self.fact("identity secret").await
    }

    pub async fn note_identity_secret(&self, fingerprint: &str) -> Result<()> {
        let sql = "INSERT INTO facts (name, value) VALUES ('identity secret', ?1) ON CONFLICT (name) DO UPDATE SET value = ?1";
        self.db.execute(sql, params![fingerprint]).await.map(drop)
    }

    pub async fn came_from_authai(&self) -> Result<bool> {
        Ok(self.fact("origin").await?.is_some_and(|origin| origin == "authai"))
    }

    async fn fact(&self, name: &str) -> Result<Option<String>> {
        Ok(self.db.query("SELECT value FROM facts WHERE name = ?1", params![name], |row| row.get(0)).await?.pop())
    }
}

pub(super) async fn move_user(writer: &mut Writer, project: &str, identity: &Identity, from: &[UserId]) -> Result<()> {
    // A device that signed in under both ids, while neither secret knew of the other, keeps both sessions.
    let sql = "UPDATE auth_records SET account_id_hash = ?3, previous_hash = ?2, identity_fingerprint = ?4,
                 device_id = CASE WHEN device_id IN
                   (SELECT device_id FROM auth_records WHERE project_id = ?1 AND account_id_hash = ?3)
                 THEN id ELSE device_id END
               WHERE project_id = ?1 AND account_id_hash = ?2";
    let moves = from.iter().map(|old| params![project, &old.0, &identity.id.0, &identity.fingerprint]);
    writer.execute_each(sql, moves.collect()).await
}
