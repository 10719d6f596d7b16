//! `approvals`: risky actions that wait for a second person.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Value, params};
use super::{Change, Creator, Holdings, Range, Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase", tag = "kind")]
pub enum Risky {
    DeleteProject { purge: bool },
    RevokeAllSessions,
    MakeOwner { member_id: String, email: String, verified: bool },
    InviteOwner { email: String, lifetime: Millis },
    SwitchApprovalOff,
}

#[derive(Clone, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Approval {
    pub id: String,
    pub project_id: ProjectId,
    pub action: Risky,
    /// What the project held when this was asked for.
    pub affects: Holdings,
    pub requested_by: Creator,
    pub expires_at: Millis,
}

const OPEN: &str = "SELECT id, project_id, action, affects, requested_by_id, requested_by_name, expires_at,
                      COALESCE((SELECT 1 - vouched FROM operators WHERE operators.id = requested_by_id), 0)
                    FROM approvals WHERE project_id = ?1 AND expires_at > ?2 AND id > ?3 ORDER BY id LIMIT ?4";

impl Store {
    pub async fn approvals(&self, project: &ProjectId, range: Range<'_>, now: Millis) -> Result<Vec<Approval>> {
        self.db.query(OPEN, params![project, now, range.after, range.limit], approval).await
    }
}

impl Change {
    pub async fn approvals(&mut self, project: &ProjectId, now: Millis) -> Result<Vec<Approval>> {
        self.writer.query(OPEN, params![project, now, "", i64::MAX], approval).await
    }

    pub fn add_approval(&mut self, Approval { id, project_id, action, affects, requested_by, expires_at }: &Approval) {
        let sql =
            "INSERT INTO approvals (id, project_id, action, affects, requested_by_id, requested_by_name, expires_at)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
        let mut values = params![id, project_id, Value::json(action), Value::json(affects)];
        values.extend(params![&requested_by.id, &requested_by.name, *expires_at]);
        self.writer.queue(sql, values);
    }

    pub fn delete_approval(&mut self, Approval { id, project_id, .. }: &Approval) {
        self.writer.queue("DELETE FROM approvals WHERE id = ?1 AND project_id = ?2", params![id, project_id]);
    }
}

fn approval(row: &Row) -> Result<Approval> {
    Ok(Approval {
        id: row.get(0)?,
        project_id: ProjectId::new(row.get(1)?),
        action: row.json(2)?,
        affects: row.json(3)?,
        requested_by: Creator { id: row.get(4)?, name: row.get(5)?, unverified: row.flag(7)? },
        expires_at: row.get(6)?,
    })
}
