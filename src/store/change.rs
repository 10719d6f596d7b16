//! A transaction. A change that is audited is made in one, with its event, so both are stored or neither.

use super::engine::Writer;
use super::{Entry, Result, Store};

/// One at a time, across all processes, so what it reads stays true until it commits. Dropped, it rolls back.
pub struct Change {
    pub(super) writer: Writer,
    /// Logged once they are committed.
    pub(super) events: Vec<Entry>,
}

impl Store {
    pub async fn change(&self) -> Result<Change> {
        Ok(Change { writer: self.db.begin().await?, events: Vec::new() })
    }
}

impl Change {
    pub async fn commit(self) -> Result<()> {
        self.writer.commit().await?;
        self.events.iter().filter(|event| !event.is_from_cli()).for_each(Entry::log);
        Ok(())
    }
}
