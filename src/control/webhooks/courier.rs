//! Delivers from the audit log. Each webhook gets its events in order, from whichever replica holds its lease.

use std::sync::Arc;

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::sender::Sender;
use super::{TEST, event, queued};
use crate::clock::{Clock, DAY, Millis, SECOND};
use crate::config::{Settings, Source};
use crate::control::audit::kind_of;
use crate::error::Result;
use crate::session::Sessions;
use crate::store::{Actor, Delivery, Entry, Progress, Store, Webhook};
use crate::vault;

/// Twice what one attempt may take.
const LEASE: Millis = 30 * SECOND;
/// The seconds after each failure in a row. The last is repeated.
const BACKOFF: [i64; 8] = [5, 15, 60, 300, 900, 1800, 3600, 7200];
const GIVE_UP_AFTER: Millis = DAY;
const LOOK_AHEAD: i64 = 50;

pub struct Courier {
    store: Arc<Store>,
    sessions: Arc<Sessions>,
    clock: Clock,
    sender: Sender,
}

impl Courier {
    pub fn new(source: &Source, settings: &Settings, store: Arc<Store>, sessions: Arc<Sessions>, clock: Clock) -> Self {
        Self { store, sessions, clock, sender: Sender::new(source, settings) }
    }

    /// Sends all that is due. An attempt that `stop` cuts short is made again, by the next relay to find it.
    pub async fn serve(&self, id: &str, stop: &CancellationToken) -> Result<()> {
        let lease = vault::unique();
        let mut outcome = Ok(true);
        while matches!(outcome, Ok(true)) && !stop.is_cancelled() {
            outcome = self.step(id, &lease, stop).await;
        }
        self.store.release_webhook(id, &lease).await?;
        outcome.map(drop)
    }

    /// At most one attempt. Tells whether there may be more to do.
    async fn step(&self, id: &str, lease: &str, stop: &CancellationToken) -> Result<bool> {
        let now = self.clock.now();
        let Some(webhook) = self.store.lease_webhook(id, lease, now, now + LEASE).await? else { return Ok(false) };
        if let Some(asked) = self.store.deliveries(&webhook).await?.into_iter().rfind(Delivery::is_queued) {
            let body = self.body_of(&webhook, &asked).await?;
            return Ok(self.attempt(&webhook, asked, body, stop).await?.is_some());
        }
        if webhook.disabled_at.is_some() || webhook.progress.next_attempt_at > Some(now) {
            return Ok(false);
        }
        let events = self.store.events_for(&webhook, webhook.progress.last_event_id, LOOK_AHEAD).await?;
        let Some(entry) = events.iter().find(|entry| wants(&webhook, entry)).or(events.last()) else {
            return Ok(false);
        };
        let mut progress = Progress { last_event_id: entry.id, ..Progress::default() };
        if wants(&webhook, entry) {
            let next = queued(entry.id, &entry.action, entry.hash.get(..32).unwrap_or_default(), now);
            let Some(made) = self.attempt(&webhook, next, Some(body(entry)), stop).await? else { return Ok(false) };
            if made.outcome == "failed" {
                progress = after_failure(&webhook.progress, made.time);
                if made.status == Some(410) || progress.failing_since <= Some(made.time - GIVE_UP_AFTER) {
                    return self.disable(&webhook, &made).await.map(|()| false);
                }
            }
        }
        self.store.note_progress(id, lease, &progress).await?;
        Ok(true)
    }

    /// `None` if the event has been archived.
    async fn body_of(&self, webhook: &Webhook, asked: &Delivery) -> Result<Option<String>> {
        if asked.event_type == TEST {
            return Ok(Some(envelope(TEST, asked.time, &json!({"target": webhook.id}).to_string())));
        }
        let found = self.store.events_for(webhook, asked.event_id - 1, 1).await?;
        Ok(found.iter().find(|entry| entry.id == asked.event_id).map(body))
    }

    /// Makes it and records it. `None` if the relay is stopping.
    async fn attempt(
        &self,
        webhook: &Webhook,
        attempt: Delivery,
        body: Option<String>,
        stop: &CancellationToken,
    ) -> Result<Option<Delivery>> {
        let send = async {
            let body = body.ok_or("the event has been archived")?;
            self.sender.send(&self.sessions.keyring(), webhook, &attempt.message_id, body, self.clock.now()).await
        };
        let Some(result) = stop.run_until_cancelled(send).await else { return Ok(None) };
        let made = Delivery {
            outcome: if matches!(result, Ok(200..300)) { "delivered" } else { "failed" }.into(),
            status: result.as_ref().ok().map(|status| i64::from(*status)),
            error: result.err(),
            time: self.clock.now(),
            ..attempt
        };
        self.store.save_delivery(webhook, &made).await?;
        Ok(Some(made))
    }

    async fn disable(&self, webhook: &Webhook, last: &Delivery) -> Result<()> {
        let mut change = self.store.change().await?;
        change.switch_webhook(webhook, Some(last.time));
        let details = json!({"status": last.status, "error": last.error});
        Ok(change
            .commit_as(&Actor::system(last.time), event("webhook.disable", webhook).failed().with(details))
            .await?)
    }
}

fn wants(webhook: &Webhook, entry: &Entry) -> bool {
    webhook.events.is_empty() || webhook.events.iter().any(|it| *it == entry.action || it == kind_of(&entry.action))
}

fn after_failure(before: &Progress, now: Millis) -> Progress {
    let wait = BACKOFF[usize::try_from(before.failures).unwrap_or_default().min(BACKOFF.len() - 1)] * SECOND;
    let since = before.failing_since.unwrap_or(now);
    Progress {
        last_event_id: before.last_event_id,
        failures: before.failures + 1,
        failing_since: Some(since),
        next_attempt_at: Some((now + wait).min(since + GIVE_UP_AFTER)),
    }
}

fn body(entry: &Entry) -> String {
    envelope(&entry.action, entry.time, &serde_json::to_string(entry).expect("an entry serializes"))
}

/// `data` is JSON, and goes in as it is, so that an event's hash can still be checked.
fn envelope(kind: &str, time: Millis, data: &str) -> String {
    let time = jiff::Timestamp::from_millisecond(time).unwrap_or_default();
    format!(r#"{{"type":{},"timestamp":"{time:.3}","data":{data}}}"#, json!(kind))
}
