//! `unlogged_events`: gets each audit event into a log at least once.
//!
//! An event is listed here in its own transaction, and struck off once its line has been written. The relay that made it
//! logs it at once. If that one dies first, or its log is stuck, the event falls due and any relay logs it.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::audit::{entry, select_entries};
use super::sql::params;
use super::{Entry, Result, Store};
use crate::clock::{Clock, Millis, SECOND};
use crate::log_queue::{self, Position};

/// How long a relay has to log an event and strike it off.
const PATIENCE: Millis = 6 * SECOND;

/// The events that this process has logged and not yet struck off.
#[derive(Clone, Default)]
pub struct Logged(Arc<Mutex<Vec<(i64, Position)>>>);

/// By the real time, which all processes share.
pub fn due_at() -> Millis {
    Clock::default().now() + PATIENCE
}

impl Logged {
    pub fn log<'a>(&self, events: impl Iterator<Item = &'a Entry>) {
        for event in events.take_while(|_| log_queue::has_room_for_audit()) {
            event.log();
            self.0.lock().push((event.id, log_queue::position()));
        }
    }
}

impl Store {
    /// Strikes off what has been written, and logs a batch of what is due. Tells whether there was any.
    pub async fn catch_up_log(&self) -> Result<bool> {
        let before = log_queue::position();
        self.strike_off_logged().await?;
        let is_stuck = !log_queue::has_written(before) && !self.logged.0.lock().is_empty();
        let any = "SELECT 1 FROM unlogged_events WHERE due_at <= ?1 LIMIT 1";
        let now = Clock::default().now();
        if is_stuck
            || !log_queue::has_room_for_audit()
            || self.db.query(any, params![now], |_| Ok(())).await?.is_empty()
        {
            return Ok(false);
        }
        let sql = select_entries!(
            "id IN (SELECT id FROM unlogged_events WHERE due_at <= ?1 ORDER BY id LIMIT 500) ORDER BY id"
        );
        let mut writer = self.db.begin().await?;
        let events = writer.query(sql, params![now].in_all_projects(), entry).await?;
        let postpone = "UPDATE unlogged_events SET due_at = ?2 WHERE id = ?1";
        events.iter().for_each(|event| writer.queue(postpone, params![event.id, due_at()]));
        // Only tampering takes an event away before it is logged, and `audit verify` tells of that.
        let gone = "DELETE FROM unlogged_events WHERE id IN (SELECT id FROM unlogged_events ORDER BY id LIMIT 500)
                      AND NOT EXISTS (SELECT 1 FROM audit_events WHERE audit_events.id = unlogged_events.id)";
        writer.queue(gone, params![].in_all_projects());
        writer.commit().await?;
        self.logged.log(events.iter());
        Ok(!events.is_empty())
    }

    pub async fn strike_off_logged(&self) -> Result<()> {
        let logged = self.logged.0.lock().clone();
        let written = logged.iter().take_while(|(_, position)| log_queue::has_written(*position));
        let written = Vec::from_iter(written.map(|(id, _)| *id));
        for batch in written.chunks(1000) {
            let mut writer = self.db.begin().await?;
            for run in batch.chunk_by(|id, next| id + 1 == *next) {
                writer.queue(
                    "DELETE FROM unlogged_events WHERE id BETWEEN ?1 AND ?2",
                    params![run[0], run[run.len() - 1]],
                );
            }
            writer.commit().await?;
            let struck = HashSet::<_>::from_iter(batch);
            self.logged.0.lock().retain(|(id, _)| !struck.contains(id));
        }
        Ok(())
    }

    pub async fn has_logged_through(&self, id: i64) -> Result<bool> {
        let sql = "SELECT 1 FROM unlogged_events WHERE id <= ?1 LIMIT 1";
        Ok(self.db.query(sql, params![id], |_| Ok(())).await?.is_empty())
    }
}
