//! `webhooks`: endpoints that are sent audit events, and how far each has got.

use schemars::JsonSchema;
use serde::Serialize;

use super::audit::{entry, select_entries};
use super::sql::{Params, Row, Value, params};
use super::{Change, Creator, Entry, Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Webhook {
    pub id: String,
    /// `null` for the whole relay's log.
    pub project_id: Option<ProjectId>,
    pub url: String,
    /// Actions, or their first words. Empty means all.
    pub events: Vec<String>,
    #[serde(skip)]
    pub sealed_secrets: String,
    pub created_by: Creator,
    pub created_at: Millis,
    #[serde(flatten)]
    pub progress: Progress,
    /// When it was switched off, for failing.
    pub disabled_at: Option<Millis>,
}

#[derive(Clone, Default, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    #[serde(skip)]
    pub last_event_id: i64,
    /// In a row.
    pub failures: i64,
    pub failing_since: Option<Millis>,
    pub next_attempt_at: Option<Millis>,
}

/// The last event that may be sent of a project. Those after its deletion wait for its restoring.
macro_rules! last_event_of {
    ($project:literal) => {
        concat!(
            "COALESCE((SELECT (SELECT MAX(d.id) FROM audit_events d WHERE d.project_id = p.id AND d.action = 'project.delete')
               FROM projects p WHERE p.deleted_at IS NOT NULL AND p.id = ",
            $project,
            "), (SELECT last_id FROM audit_chain))"
        )
    };
}

macro_rules! select_webhooks {
    ($rest:literal) => {
        concat!(
            "SELECT id, project_id, url, events, secrets, created_by_id, created_by_name, created_at, last_event_id,
               failures, failing_since, next_attempt_at, disabled_at,
               COALESCE((SELECT 1 - vouched FROM operators WHERE operators.id = created_by_id), 0) FROM webhooks ",
            $rest
        )
    };
}

const OF_OWNER: &str = select_webhooks!("WHERE COALESCE(project_id, '') = ?1 ORDER BY id");

impl Store {
    /// A project's, or with `None` the relay's own.
    pub async fn webhooks(&self, project: Option<&ProjectId>) -> Result<Vec<Webhook>> {
        self.db.query(OF_OWNER, owned_by(project), webhook).await
    }

    pub async fn all_webhooks(&self) -> Result<Vec<Webhook>> {
        self.db.query(select_webhooks!("ORDER BY id"), params![].in_all_projects(), webhook).await
    }

    /// The ids of those that have something to send, and that no replica is serving.
    pub async fn due_webhooks(&self, now: Millis) -> Result<Vec<String>> {
        let sql = concat!("SELECT id FROM webhooks w WHERE leased_until <= ?1 AND (
                     EXISTS (SELECT 1 FROM webhook_deliveries WHERE webhook_id = w.id AND outcome = 'queued')
                     OR disabled_at IS NULL AND COALESCE(next_attempt_at, 0) <= ?1 AND (
                       w.project_id IS NULL AND last_event_id < (SELECT last_id FROM audit_chain)
                       OR EXISTS (SELECT 1 FROM audit_events e WHERE e.project_id = w.project_id AND e.id > last_event_id
                         AND e.id <= ", last_event_of!("w.project_id"), ")))");
        self.db.query(sql, params![now].in_all_projects(), |row| row.get(0)).await
    }

    /// Takes or renews the lease, and gives the webhook as it then stands. `None` if it is another's, or gone.
    pub async fn lease_webhook(&self, id: &str, lease: &str, now: Millis, until: Millis) -> Result<Option<Webhook>> {
        let sql =
            "UPDATE webhooks SET lease = ?2, leased_until = ?4 WHERE id = ?1 AND (lease = ?2 OR leased_until <= ?3)";
        self.db.execute(sql, params![id, lease, now, until].in_all_projects()).await?;
        let sql = select_webhooks!("WHERE id = ?1 AND lease = ?2");
        Ok(self.db.query(sql, params![id, lease].in_all_projects(), webhook).await?.pop())
    }

    pub async fn release_webhook(&self, id: &str, lease: &str) -> Result<()> {
        let sql = "UPDATE webhooks SET leased_until = 0 WHERE id = ?1 AND lease = ?2";
        self.db.execute(sql, params![id, lease].in_all_projects()).await.map(drop)
    }

    pub async fn note_progress(&self, id: &str, lease: &str, progress: &Progress) -> Result<()> {
        let sql = "UPDATE webhooks SET last_event_id = ?3, failures = ?4, failing_since = ?5, next_attempt_at = ?6
                   WHERE id = ?1 AND lease = ?2";
        let Progress { last_event_id, failures, failing_since, next_attempt_at } = *progress;
        let values = params![id, lease, last_event_id, failures, failing_since, next_attempt_at];
        self.db.execute(sql, values.in_all_projects()).await.map(drop)
    }

    /// Unless its secrets have been changed since it was read.
    pub async fn reseal_webhook(&self, webhook: &Webhook, sealed: &str) -> Result<()> {
        let sql = "UPDATE webhooks SET secrets = ?3 WHERE id = ?1 AND secrets = ?2";
        self.db.execute(sql, params![&webhook.id, &webhook.sealed_secrets, sealed].in_all_projects()).await.map(drop)
    }

    /// The next events of its owner's. One that was archived is among them, since it stays until it has been sent.
    pub async fn events_for(&self, webhook: &Webhook, after: i64, limit: i64) -> Result<Vec<Entry>> {
        let sql = match webhook.project_id {
            Some(_) => concat!(
                select_entries!("project_id = ?1 AND id > ?2 AND id <= "),
                last_event_of!("?1"),
                " ORDER BY id LIMIT ?3"
            ),
            None => select_entries!("id > ?2 ORDER BY id LIMIT ?3"),
        };
        let mut values = owned_by(webhook.project_id.as_ref());
        values.extend(params![after, limit]);
        self.db.query(sql, values, entry).await
    }
}

impl Change {
    pub async fn webhooks(&mut self, project: Option<&ProjectId>) -> Result<Vec<Webhook>> {
        self.writer.query(OF_OWNER, owned_by(project), webhook).await
    }

    /// It is sent the events that come after this change's so far.
    pub fn add_webhook(
        &mut self,
        Webhook { id, project_id, url, events, sealed_secrets, created_by, created_at, .. }: &Webhook,
    ) {
        let sql =
            "INSERT INTO webhooks (project_id, id, url, events, secrets, created_by_id, created_by_name, created_at,
                     last_event_id)
                   VALUES (NULLIF(?1, ''), ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)";
        let mut values = owned_by(project_id.as_ref());
        values.extend(params![id, url, Value::json(events), sealed_secrets]);
        values.extend(params![&created_by.id, &created_by.name, *created_at, self.chain.last_id]);
        self.writer.queue(sql, values);
    }

    pub fn set_webhook_secrets(&mut self, webhook: &Webhook, sealed: &str) {
        self.change_webhook("UPDATE webhooks SET secrets = ?3 WHERE id = ?2", webhook, params![sealed]);
    }

    /// Switches it off at that time, or on with `None`. Either way its failures are forgotten.
    pub fn switch_webhook(&mut self, webhook: &Webhook, disabled_at: Option<Millis>) {
        let sql = "UPDATE webhooks SET disabled_at = ?3, failures = 0, failing_since = NULL, next_attempt_at = NULL
                   WHERE id = ?2";
        self.change_webhook(sql, webhook, params![disabled_at]);
    }

    pub fn delete_webhook(&mut self, webhook: &Webhook) {
        self.change_webhook("DELETE FROM webhook_deliveries WHERE webhook_id = ?2", webhook, params![]);
        self.change_webhook("DELETE FROM webhooks WHERE id = ?2", webhook, params![]);
    }

    /// `false` if that delivery from GitHub has been noted before.
    pub async fn note_github_delivery(&mut self, id: &str, until: Millis) -> Result<bool> {
        let sql = "INSERT INTO received_deliveries (id, expires_at) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
        Ok(self.writer.execute(sql, params![id, until]).await? > 0)
    }

    fn change_webhook(&mut self, sql: &'static str, webhook: &Webhook, rest: Params) {
        self.writer.queue(sql, about(webhook, rest));
    }
}

/// `?1` is the project, or empty for the relay.
fn owned_by(project: Option<&ProjectId>) -> Params {
    project.map_or_else(|| params![""].in_all_projects(), |project| params![project])
}

/// `?1` is its owner, `?2` its id, and the rest follow.
pub(super) fn about(webhook: &Webhook, rest: Params) -> Params {
    let mut values = owned_by(webhook.project_id.as_ref());
    values.extend(params![&webhook.id]);
    values.extend(rest);
    values
}

fn webhook(row: &Row) -> Result<Webhook> {
    Ok(Webhook {
        id: row.get(0)?,
        project_id: row.get::<Option<String>>(1)?.map(ProjectId::new),
        url: row.get(2)?,
        events: row.json(3)?,
        sealed_secrets: row.get(4)?,
        created_by: Creator { id: row.get(5)?, name: row.get(6)?, unverified: row.flag(13)? },
        created_at: row.get(7)?,
        progress: Progress {
            last_event_id: row.get(8)?,
            failures: row.get(9)?,
            failing_since: row.get(10)?,
            next_attempt_at: row.get(11)?,
        },
        disabled_at: row.get(12)?,
    })
}
