//! `webhook_deliveries`: the latest attempts at each webhook, and those that someone has asked for.

use schemars::JsonSchema;
use serde::Serialize;

use super::sql::{Params, Row, params};
use super::webhooks::about;
use super::{Change, Result, Store, Webhook};
use crate::clock::Millis;

const KEPT: i64 = 50;

#[derive(Clone, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    pub id: String,
    /// The audit event's id, or 0 for a test.
    pub event_id: i64,
    pub event_type: String,
    /// Its `webhook-id` header.
    pub message_id: String,
    /// `queued`, `delivered` or `failed`.
    pub outcome: String,
    /// The reply's, if there was one.
    pub status: Option<i64>,
    /// Why there was none.
    pub error: Option<String>,
    pub time: Millis,
}

const OF_WEBHOOK: &str = "SELECT id, event_id, event_type, message_id, outcome, status, error, time
                          FROM webhook_deliveries WHERE webhook_id = ?2 ORDER BY time DESC, event_id DESC, id DESC";

const SAVE: &str =
    "INSERT INTO webhook_deliveries (project_id, webhook_id, id, event_id, event_type, message_id, outcome,
                      status, error, time)
                    SELECT project_id, id, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10 FROM webhooks WHERE id = ?2
                    ON CONFLICT (id) DO UPDATE SET outcome = ?7, status = ?8, error = ?9, time = ?10";

impl Delivery {
    pub fn is_queued(&self) -> bool {
        self.outcome == "queued"
    }

    fn values(&self) -> Params {
        let Self { id, event_id, event_type, message_id, outcome, status, error, time } = self;
        params![id, *event_id, event_type, message_id, outcome, *status, error.as_deref(), *time]
    }
}

impl Store {
    /// The newest first.
    pub async fn deliveries(&self, webhook: &Webhook) -> Result<Vec<Delivery>> {
        self.db.query(OF_WEBHOOK, about(webhook, params![]), delivery).await
    }

    pub async fn save_delivery(&self, webhook: &Webhook, delivery: &Delivery) -> Result<()> {
        self.db.execute(SAVE, about(webhook, delivery.values())).await?;
        let sql = "DELETE FROM webhook_deliveries WHERE webhook_id = ?2 AND outcome <> 'queued' AND id NOT IN (
                     SELECT id FROM webhook_deliveries WHERE webhook_id = ?2 ORDER BY time DESC, event_id DESC LIMIT ?3)";
        self.db.execute(sql, about(webhook, params![KEPT])).await.map(drop)
    }
}

impl Change {
    pub async fn deliveries(&mut self, webhook: &Webhook) -> Result<Vec<Delivery>> {
        self.writer.query(OF_WEBHOOK, about(webhook, params![]), delivery).await
    }

    pub fn save_delivery(&mut self, webhook: &Webhook, delivery: &Delivery) {
        self.writer.queue(SAVE, about(webhook, delivery.values()));
    }
}

fn delivery(row: &Row) -> Result<Delivery> {
    Ok(Delivery {
        id: row.get(0)?,
        event_id: row.get(1)?,
        event_type: row.get(2)?,
        message_id: row.get(3)?,
        outcome: row.get(4)?,
        status: row.get(5)?,
        error: row.get(6)?,
        time: row.get(7)?,
    })
}
