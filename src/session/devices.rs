//! A user's devices: when each was last used, and signing them out.

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Caller, Sessions};
use crate::clock::{MINUTE, Millis};
use crate::error::Result;
use crate::store::{Event, Session};
use crate::vault::Grant;

/// Uses are written in a batch after this long, or sooner when there are this many.
const WRITE_EVERY: Millis = MINUTE;
const MAX_UNWRITTEN: usize = 100_000;

/// The last use of each record that has not been written yet, so that a request costs no write.
#[derive(Default)]
pub struct Uses(Mutex<Unwritten>);

#[derive(Default)]
struct Unwritten {
    by_record: HashMap<String, Millis>,
    written_at: Millis,
}

impl Uses {
    pub fn note(&self, record_id: &str, now: Millis) {
        let by_record = &mut self.0.lock().by_record;
        if let Some(time) = by_record.get_mut(record_id) {
            *time = now;
        } else if by_record.len() < MAX_UNWRITTEN {
            by_record.insert(record_id.to_owned(), now);
        }
    }

    fn of(&self, session: &Session) -> Millis {
        session.last_used_at.max(self.0.lock().by_record.get(&session.id).copied().unwrap_or(0))
    }
}

impl Sessions {
    /// The caller's sessions, the most recently used first.
    pub async fn devices(&self, caller: &Caller) -> Result<Vec<Session>> {
        let mut sessions = self.store.sessions_of(caller.project(), caller.identity(), self.clock.now()).await?;
        sessions.iter_mut().for_each(|session| session.last_used_at = self.uses.of(session));
        sessions.sort_by_key(|session| std::cmp::Reverse((session.id == caller.record_id(), session.last_used_at)));
        Ok(sessions)
    }

    /// With the uses that this process has not written yet.
    pub fn last_use(&self, session: &Session) -> Millis {
        self.uses.of(session)
    }

    /// Ends the caller's own session.
    pub async fn revoke(&self, caller: &Caller) -> Result<()> {
        self.end(caller, &[caller.record_id()]).await?;
        self.revoke_at_provider(caller.grant.clone());
        Ok(())
    }

    /// Ends one of the caller's sessions. `false` if they have none with that id.
    pub async fn revoke_device(&self, caller: &Caller, id: &str) -> Result<bool> {
        if id == caller.record_id() {
            return self.revoke(caller).await.map(|()| true);
        }
        let is_theirs = self.devices(caller).await?.iter().any(|session| session.id == id);
        if is_theirs {
            self.end(caller, &[id]).await?;
        }
        Ok(is_theirs)
    }

    pub async fn revoke_other_devices(&self, caller: &Caller) -> Result<()> {
        let sessions = self.devices(caller).await?;
        let others = sessions.iter().map(|session| session.id.as_str()).filter(|id| *id != caller.record_id());
        self.end(caller, &others.collect::<Vec<_>>()).await
    }

    /// Writes the batch of uses if it is due, or at once.
    pub async fn write_uses(&self, at_once: bool) -> Result<()> {
        let now = self.clock.now();
        let uses = {
            let mut unwritten = self.uses.0.lock();
            let is_due = at_once
                || self.clock.now() >= unwritten.written_at + WRITE_EVERY
                || unwritten.by_record.len() > MAX_UNWRITTEN / 2;
            if !is_due {
                return Ok(());
            }
            unwritten.written_at = self.clock.now();
            let mut uses = Vec::from_iter(unwritten.by_record.clone());
            // In the order of the table's index, so that a batch touches few pages.
            uses.sort_unstable();
            uses
        };
        self.store.note_uses(&uses).await?;
        let by_record = &mut self.uses.0.lock().by_record;
        by_record.retain(|_, time| *time >= now);
        by_record.shrink_to_fit();
        Ok(())
    }

    /// Nobody waits for it, and the session is over whatever the provider says.
    pub(super) fn revoke_at_provider(&self, grant: Grant) {
        let Some(provider) = self.issuer_of(&grant) else { return };
        self.tasks.spawn(async move {
            if let Err(fault) = provider.revoke(&grant).await {
                tracing::warn!(provider = provider.id, why = fault.why(), "cannot revoke a token at its provider");
            }
        });
    }

    async fn end(&self, caller: &Caller, ids: &[&str]) -> Result<()> {
        let actor = caller.actor(self.clock.now());
        let mut change = self.store.change().await?;
        for id in ids {
            if change.delete_record(caller.project(), id).await? {
                change.audit(&actor, Event::new(caller.project(), "session.revoke", id));
            }
        }
        change.commit().await?;
        ids.iter().for_each(|id| self.forget(id));
        Ok(())
    }
}
