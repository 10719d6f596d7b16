//! A transaction. A change that is audited is made in one, with its event, so both are stored or neither.

use super::audit::{self, Chain};
use super::engine::Writer;
use super::sql::params;
use super::unlogged::{self, Logged};
use super::{Entry, Result, Store};

/// One at a time, across all processes, so what it reads stays true until it commits. Dropped, it rolls back.
pub struct Change {
    pub(super) writer: Writer,
    /// With this change's events.
    pub(super) chain: Chain,
    /// Logged once they are committed.
    pub(super) events: Vec<Entry>,
    logged: Logged,
}

impl Store {
    pub async fn change(&self) -> Result<Change> {
        let mut writer = self.db.begin().await?;
        let chain = audit::one_chain(writer.query(audit::CHAIN, params![].in_all_projects(), audit::chain).await?)?;
        Ok(Change { writer, chain, events: Vec::new(), logged: self.logged.clone() })
    }
}

impl Change {
    pub async fn commit(mut self) -> Result<()> {
        if let Some((first, last)) = self.events.first().zip(self.events.last()) {
            let due_at = if first.is_from_cli() { 0 } else { unlogged::due_at() };
            let sql =
                "INSERT INTO unlogged_events (id, due_at) SELECT id, ?3 FROM audit_events WHERE id BETWEEN ?1 AND ?2";
            self.writer.queue(sql, params![first.id, last.id, due_at].in_all_projects());
            let sql = "UPDATE audit_chain SET last_id = ?1, last_hash = ?2";
            self.writer.queue(sql, params![last.id, &last.hash].in_all_projects());
        }
        self.writer.commit().await?;
        // The command line has no log stream, so a relay logs its events for it.
        self.logged.log(self.events.iter().filter(|event| !event.is_from_cli()));
        Ok(())
    }
}
