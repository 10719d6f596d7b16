//! Which secrets the records depend on, and moving them to the current identity secret.

use super::engine::Writer;
use super::sql::params;
use super::{Change, Result, Store};
use crate::clock::Millis;
use crate::config::Purpose;
use crate::vault::{Identity, ProjectId};

impl Store {
    /// Notes which secret signed a record's JWT. Also moves all of that user's records to their current id.
    pub async fn update_record(
        &self,
        project: &ProjectId,
        id: &str,
        jwt_fingerprint: &str,
        identity: &Identity,
    ) -> Result<()> {
        let mut writer = self.db.begin().await?;
        let sql = "UPDATE auth_records SET jwt_fingerprint = ?3, identity_fingerprint = ?4
                   WHERE id = ?1 AND project_id = ?2";
        writer.queue(sql, params![id, project, jwt_fingerprint, &identity.fingerprint]);
        move_user(&mut writer, project, identity);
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
        self.db.scan(sql, params![now].in_all_projects(), |row| Ok((row.get(0)?, row.get(1)?))).await
    }

    /// The fingerprint of the secret that the database was last served with.
    pub async fn known_secret(&self, purpose: Purpose) -> Result<Option<String>> {
        self.fact(purpose.setting()).await
    }

    pub async fn came_from_authai(&self) -> Result<bool> {
        Ok(self.fact("origin").await?.is_some_and(|origin| origin == "authai"))
    }

    async fn fact(&self, name: &str) -> Result<Option<String>> {
        Ok(self.db.query("SELECT value FROM facts WHERE name = ?1", params![name], |row| row.get(0)).await?.pop())
    }
}

impl Change {
    pub async fn note_secret(&mut self, purpose: Purpose, fingerprint: &str) -> Result<()> {
        let sql = "INSERT INTO facts (name, value) VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2";
        self.writer.execute(sql, params![purpose.setting(), fingerprint]).await.map(drop)
    }
}

pub(super) fn move_user(writer: &mut Writer, project: &ProjectId, identity: &Identity) {
    super::blocks::move_blocks(writer, project, identity);
    // A device that signed in under both ids, while neither secret knew of the other, keeps both sessions.
    let sql = "UPDATE auth_records SET account_id_hash = ?3, previous_hash = ?2, identity_fingerprint = ?4,
                 device_id = CASE WHEN device_id IN
                   (SELECT device_id FROM auth_records WHERE project_id = ?1 AND account_id_hash = ?3)
                 THEN id ELSE device_id END
               WHERE project_id = ?1 AND account_id_hash = ?2";
    let moves = identity.previous.iter().map(|old| params![project, &old.0, &identity.id.0, &identity.fingerprint]);
    moves.for_each(|params| writer.queue(sql, params));
    // A record from AuthAI keeps its id, since its blob lacks what the new one is made of.
    let sql = "UPDATE auth_records SET previous_hash = ?3 WHERE project_id = ?1 AND account_id_hash = ?2";
    let links = identity.from_authai.iter().map(|old| params![project, &old.0, &identity.id.0]);
    links.for_each(|params| writer.queue(sql, params));
}
