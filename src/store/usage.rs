//! `usage_days`: counts by project, day, key and model.

use schemars::JsonSchema;
use serde::Serialize;

use super::sql::params;
use super::{Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, Debug, JsonSchema, Serialize)]
#[schemars(rename = "Usage")]
#[serde(rename_all = "camelCase")]
pub struct UsageRow {
    pub project_id: ProjectId,
    /// `YYYY-MM-DD`, in UTC.
    pub day: String,
    /// Null for calls with no API key.
    pub key_id: Option<String>,
    pub model: String,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Clone, Copy, Debug, Default, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Counts {
    pub requests: i64,
    pub errors: i64,
    pub input_tokens: i64,
    pub output_tokens: i64,
}

impl Store {
    /// Adds to the counts, and notes when each key was last used: all of it or none.
    pub async fn add_usage(&self, rows: &[UsageRow], key_uses: &[(String, Millis)]) -> Result<()> {
        let mut writer = self.db.begin().await?;
        let sql =
            "INSERT INTO usage_days (project_id, day, key_id, model, requests, errors, input_tokens, output_tokens)
                   SELECT id, ?2, ?3, ?4, ?5, ?6, ?7, ?8 FROM projects WHERE id = ?1
                   ON CONFLICT (project_id, day, key_id, model) DO UPDATE SET
                     requests = usage_days.requests + ?5, errors = usage_days.errors + ?6,
                     input_tokens = usage_days.input_tokens + ?7, output_tokens = usage_days.output_tokens + ?8";
        let values = rows.iter().map(|UsageRow { project_id, day, key_id, model, counts }| {
            let Counts { requests, errors, input_tokens, output_tokens } = *counts;
            params![
                project_id,
                day,
                key_id.as_deref().unwrap_or(""),
                model,
                requests,
                errors,
                input_tokens,
                output_tokens
            ]
        });
        values.for_each(|params| writer.queue(sql, params));
        let sql = "UPDATE api_keys SET last_used_at = ?2 WHERE id = ?1 AND COALESCE(last_used_at, 0) < ?2";
        key_uses.iter().for_each(|(id, time)| writer.queue(sql, params![id, *time].in_all_projects()));
        writer.commit().await
    }

    /// In order, the rows after a day, key id and model, up to the day `last`.
    pub async fn usage(&self, project: &ProjectId, after: [&str; 3], last: &str, limit: i64) -> Result<Vec<UsageRow>> {
        let sql = "SELECT project_id, day, NULLIF(key_id, ''), model, requests, errors, input_tokens, output_tokens
                   FROM usage_days WHERE project_id = ?1 AND (day, key_id, model) > (?2, ?3, ?4) AND day <= ?5
                   ORDER BY day, key_id, model LIMIT ?6";
        let rows = self.db.scan(sql, params![project, after[0], after[1], after[2], last, limit], |row| {
            let counts = Counts {
                requests: row.get(4)?,
                errors: row.get(5)?,
                input_tokens: row.get(6)?,
                output_tokens: row.get(7)?,
            };
            Ok(UsageRow {
                project_id: ProjectId::new(row.get(0)?),
                day: row.get(1)?,
                key_id: row.get(2)?,
                model: row.get(3)?,
                counts,
            })
        });
        rows.await
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.requests += more.requests;
        self.errors += more.errors;
        self.input_tokens += more.input_tokens;
        self.output_tokens += more.output_tokens;
    }
}
