//! `blocks`: the end users that a project refuses.

use schemars::JsonSchema;
use serde::Serialize;

use super::engine::Writer;
use super::sql::{Row, params};
use super::{Change, Creator, Range, Result, Store};
use crate::clock::Millis;
use crate::config::Purpose;
use crate::vault::{Identity, ProjectId};

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Block {
    pub id: String,
    pub project_id: ProjectId,
    pub user_id: String,
    /// The id that the user had before a rotation of the identity secret.
    pub previous_id: Option<String>,
    pub reason: String,
    /// Whether a superadmin or the command line made it, so that only they can lift it.
    pub by_relay_owner: bool,
    pub created_by: Creator,
    pub created_at: Millis,
}

macro_rules! select_blocks {
    ($rest:literal) => {
        concat!(
            "SELECT id, project_id, user_id, NULLIF(previous_id, ''), reason, by_relay_owner, created_by_id,
               created_by_name, created_at,
               COALESCE((SELECT 1 - vouched FROM operators WHERE operators.id = created_by_id), 0)
             FROM blocks WHERE project_id = ?1 AND ",
            $rest
        )
    };
}
const NAMED: &str = select_blocks!("(id = ?2 OR user_id = ?2 OR previous_id = ?2 AND previous_id <> '')");

impl Store {
    pub async fn blocks(&self, project: &ProjectId, range: Range<'_>) -> Result<Vec<Block>> {
        let sql = select_blocks!("id > ?2 ORDER BY id LIMIT ?3");
        self.db.query(sql, params![project, range.after, range.limit], block).await
    }

    /// For a user who signs in. A block on an earlier id of theirs moves to the current one.
    pub async fn is_blocked(&self, project: &ProjectId, identity: &Identity) -> Result<bool> {
        let sql = "SELECT 1 FROM blocks WHERE project_id = ?1 AND (user_id = ?2 OR previous_id = ?2)";
        for user in identity.all() {
            if self.db.query(sql, params![project, &user.0], |_| Ok(())).await?.is_empty() {
                continue;
            }
            if identity.previous.contains(user) {
                let mut writer = self.db.begin().await?;
                move_blocks(&mut writer, project, identity);
                writer.commit().await?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// How many blocks, in all projects, name an id that this identity secret made.
    pub async fn blocks_under(&self, fingerprint: &str) -> Result<i64> {
        let sql = "SELECT COUNT(*) FROM blocks WHERE identity_fingerprint = ?1";
        Ok(self.db.scan(sql, params![fingerprint].in_all_projects(), |row| row.get(0)).await?.remove(0))
    }
}

impl Change {
    /// By a block's id, or by either id of its user.
    pub async fn blocks_named(&mut self, project: &ProjectId, name: &str) -> Result<Vec<Block>> {
        self.writer.query(NAMED, params![project, name], block).await
    }

    pub async fn count_blocks(&mut self, project: &ProjectId) -> Result<i64> {
        let sql = "SELECT COUNT(*) FROM blocks WHERE project_id = ?1";
        Ok(self.writer.query(sql, params![project], |row| row.get(0)).await?.remove(0))
    }

    /// The id that a user's sessions have now, if a rotation has moved them from `previous`.
    pub async fn moved_user(&mut self, project: &ProjectId, previous: &str) -> Result<Option<String>> {
        let sql = "SELECT account_id_hash FROM auth_records
                   WHERE project_id = ?1 AND previous_hash = ?2 AND previous_hash <> '' LIMIT 1";
        Ok(self.writer.query(sql, params![project, previous], |row| row.get(0)).await?.pop())
    }

    pub async fn add_block(&mut self, block: &Block) -> Result<()> {
        let Block { id, project_id, user_id, previous_id, reason, by_relay_owner, created_by, created_at } = block;
        let sql = "INSERT INTO blocks (id, project_id, user_id, previous_id, reason, by_relay_owner, created_by_id,
                     created_by_name, created_at, identity_fingerprint)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, COALESCE(
                     (SELECT MAX(identity_fingerprint) FROM auth_records WHERE project_id = ?2 AND account_id_hash = ?3),
                     (SELECT value FROM facts WHERE name = ?10), ''))";
        let mut values = params![id, project_id, user_id, previous_id.as_deref().unwrap_or_default(), reason];
        values.extend(params![*by_relay_owner, &created_by.id, &created_by.name, *created_at]);
        values.extend(params![Purpose::Identity.setting()]);
        self.writer.execute(sql, values).await?;
        self.revise(project_id).await
    }

    pub async fn delete_block(&mut self, Block { id, project_id, .. }: &Block) -> Result<()> {
        self.writer.execute("DELETE FROM blocks WHERE project_id = ?1 AND id = ?2", params![project_id, id]).await?;
        self.revise(project_id).await
    }
}

/// So that they outlast the previous identity secrets.
pub(super) fn move_blocks(writer: &mut Writer, project: &ProjectId, identity: &Identity) {
    let revise = "UPDATE projects SET revision = revision + 1
                  WHERE id = ?1 AND EXISTS (SELECT 1 FROM blocks WHERE project_id = ?1 AND user_id = ?2)";
    let sql = "UPDATE blocks SET user_id = ?3, previous_id = ?2, identity_fingerprint = ?4
               WHERE project_id = ?1 AND user_id = ?2";
    for old in &identity.previous {
        writer.queue(revise, params![project, &old.0]);
        writer.queue(sql, params![project, &old.0, &identity.id.0, &identity.fingerprint]);
    }
}

fn block(row: &Row) -> Result<Block> {
    Ok(Block {
        id: row.get(0)?,
        project_id: ProjectId::new(row.get(1)?),
        user_id: row.get(2)?,
        previous_id: row.get(3)?,
        reason: row.get(4)?,
        by_relay_owner: row.flag(5)?,
        created_by: Creator { id: row.get(6)?, name: row.get(7)?, unverified: row.flag(9)? },
        created_at: row.get(8)?,
    })
}
