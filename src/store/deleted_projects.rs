//! Projects between their deletion and their purge. No other query sees them.

use schemars::JsonSchema;
use serde::Serialize;

use super::sql::{Row, params};
use super::{BATCH, Change, Result, Store};
use crate::clock::{DAY, Millis};
use crate::vault::ProjectId;

const KEPT_FOR: Millis = 7 * DAY;

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct DeletedProject {
    pub id: ProjectId,
    pub name: String,
    /// When it can no longer be restored.
    pub purge_at: Millis,
}

impl Store {
    pub async fn deleted_projects(&self) -> Result<Vec<DeletedProject>> {
        let sql = "SELECT id, name, deleted_at FROM projects WHERE deleted_at IS NOT NULL ORDER BY id";
        self.db.query(sql, params![].in_all_projects(), deleted).await
    }

    /// Deletes a batch of a project's sessions, so that its purge is short. Tells whether there are more.
    pub async fn thin_out(&self, id: &ProjectId) -> Result<bool> {
        let sql = "DELETE FROM auth_records WHERE id IN (SELECT id FROM auth_records WHERE project_id = ?1 LIMIT ?2)
                     AND EXISTS (SELECT 1 FROM projects WHERE id = ?1 AND deleted_at IS NOT NULL)";
        Ok(self.db.execute(sql, params![id, BATCH]).await? as i64 >= BATCH)
    }
}

impl Change {
    pub async fn deleted_project(&mut self, id: &ProjectId) -> Result<Option<DeletedProject>> {
        let sql = "SELECT id, name, deleted_at FROM projects WHERE id = ?1 AND deleted_at IS NOT NULL";
        Ok(self.writer.query(sql, params![id], deleted).await?.pop())
    }

    /// Its open invitations and requests do not come back.
    pub fn delete_project(&mut self, id: &ProjectId, now: Millis) {
        self.writer
            .queue("UPDATE projects SET deleted_at = ?2, revision = revision + 1 WHERE id = ?1", params![id, now]);
        self.writer.queue("DELETE FROM invitations WHERE project_id = ?1", params![id]);
        self.writer.queue("DELETE FROM approvals WHERE project_id = ?1", params![id]);
    }

    /// An origin that another project has listed meanwhile stays with that one.
    pub fn restore_project(&mut self, id: &ProjectId) {
        let sql = "DELETE FROM project_origins WHERE project_id = ?1 AND origin IN (
                     SELECT origin FROM project_origins WHERE listed_at > (SELECT deleted_at FROM projects WHERE id = ?1))";
        self.writer.queue(sql, params![id].in_all_projects());
        self.writer.queue("UPDATE projects SET deleted_at = NULL, revision = revision + 1 WHERE id = ?1", params![id]);
    }

    /// Deletes all that a project holds, but for its audit events.
    pub fn purge_project(&mut self, id: &ProjectId) {
        for sql in [
            "DELETE FROM auth_records WHERE project_id = ?1",
            "DELETE FROM api_keys WHERE project_id = ?1",
            "DELETE FROM approvals WHERE project_id = ?1",
            "DELETE FROM blocks WHERE project_id = ?1",
            "DELETE FROM memberships WHERE project_id = ?1",
            "DELETE FROM invitations WHERE project_id = ?1",
            "DELETE FROM webhook_deliveries WHERE project_id = ?1",
            "DELETE FROM webhooks WHERE project_id = ?1",
            "DELETE FROM usage_days WHERE project_id = ?1",
            "DELETE FROM project_origins WHERE project_id = ?1",
            "DELETE FROM projects WHERE id = ?1",
        ] {
            self.writer.queue(sql, params![id]);
        }
    }
}

fn deleted(row: &Row) -> Result<DeletedProject> {
    Ok(DeletedProject {
        id: ProjectId::new(row.get(0)?),
        name: row.get(1)?,
        purge_at: row.get::<Millis>(2)? + KEPT_FOR,
    })
}
