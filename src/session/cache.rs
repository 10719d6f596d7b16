//! In-memory tables by key, in which one task does the work and the others wait for it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard};

use crate::clock::{Millis, SECOND};
use crate::error::{Error, Result};

/// How long a value that could not be renewed is used before the next try.
const RETRY_AFTER: Millis = 15 * SECOND;
const FALLBACK_KEPT: Millis = 60 * SECOND;

/// A lock for each key, which exists only while someone holds it or waits for it.
#[derive(Default)]
pub struct Locks(Arc<Mutex<HashMap<String, Arc<AsyncMutex<()>>>>>);

pub struct Lock {
    locks: Locks,
    key: String,
    guard: Option<OwnedMutexGuard<()>>,
}

pub struct Cache<T> {
    slots: Mutex<HashMap<String, Arc<Slot<T>>>>,
    capacity: usize,
}

pub struct Entry<T> {
    pub value: T,
    pub renew_at: Millis,
    /// Until then it serves while a renewal fails for a transient reason.
    pub expires_at: Millis,
}

struct Slot<T> {
    /// How many fetches have ended, so that a waiter can tell that one ended while it waited.
    fetches: AtomicU64,
    state: AsyncMutex<State<T>>,
}

enum State<T> {
    Empty,
    Filled(Entry<T>),
    Failed(Error),
}

impl Locks {
    pub async fn lock(&self, key: &str) -> Lock {
        let (mut lock, mutex) = self.enter(key);
        lock.guard = Some(mutex.lock_owned().await);
        lock
    }

    pub fn try_lock(&self, key: &str) -> Option<Lock> {
        let (mut lock, mutex) = self.enter(key);
        lock.guard = Some(mutex.try_lock_owned().ok()?);
        Some(lock)
    }

    fn enter(&self, key: &str) -> (Lock, Arc<AsyncMutex<()>>) {
        let mutex = self.0.lock().entry(key.to_owned()).or_default().clone();
        (Lock { locks: Self(self.0.clone()), key: key.to_owned(), guard: None }, mutex)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.guard = None;
        let mut locks = self.locks.0.lock();
        if locks.get(&self.key).is_some_and(|mutex| Arc::strong_count(mutex) == 1) {
            locks.remove(&self.key);
        }
    }
}

impl<T: Clone> Cache<T> {
    pub fn new(capacity: usize) -> Self {
        Self { slots: Mutex::default(), capacity }
    }

    /// The value for `key`. Calls that wait together share one `fetch`, and its failure too.
    pub async fn get<F>(&self, key: &str, now: Millis, fetch: impl FnOnce() -> F) -> Result<T>
    where
        F: Future<Output = Result<Entry<T>>>,
    {
        let slot = self.slot(key, now);
        let fetches = slot.fetches.load(Ordering::Acquire);
        let mut state = slot.state.lock().await;
        let just_fetched = slot.fetches.load(Ordering::Acquire) != fetches;
        match &*state {
            State::Filled(entry) if just_fetched || now < entry.renew_at => return Ok(entry.value.clone()),
            State::Failed(error) if just_fetched => return Err(error.clone()),
            _ => {}
        }
        let fetched = match (Box::pin(fetch()).await, &*state) {
            (Err(error), State::Filled(old)) if error.is_transient() && now < old.expires_at => {
                let renew_at = old.expires_at.min(now + RETRY_AFTER);
                Ok(Entry { value: old.value.clone(), renew_at, expires_at: old.expires_at })
            }
            (fetched, _) => fetched,
        };
        let result = fetched.as_ref().map(|entry| entry.value.clone()).map_err(Clone::clone);
        *state = fetched.map_or_else(State::Failed, State::Filled);
        slot.fetches.fetch_add(1, Ordering::Release);
        result
    }

    /// As [`Self::get`], but where that fails, what `fallback` makes of the error is kept for a while.
    pub async fn get_or<F>(
        &self,
        key: &str,
        now: Millis,
        fetch: impl FnOnce() -> F,
        fallback: impl FnOnce(Error) -> T,
    ) -> T
    where
        F: Future<Output = Result<Entry<T>>>,
    {
        let value = match self.get(key, now, fetch).await {
            Ok(value) => return value,
            Err(error) => fallback(error),
        };
        if let Ok(mut state) = self.slot(key, now).state.try_lock()
            && matches!(*state, State::Failed(_))
        {
            let until = now + FALLBACK_KEPT;
            *state = State::Filled(Entry { value: value.clone(), renew_at: until, expires_at: until });
        }
        value
    }

    /// Drops a value that proved bad, unless another call has replaced it already.
    pub async fn discard(&self, key: &str, is_it: impl FnOnce(&T) -> bool) {
        let Some(slot) = self.slots.lock().get(key).cloned() else { return };
        let mut state = slot.state.lock().await;
        if matches!(&*state, State::Filled(entry) if is_it(&entry.value)) {
            *state = State::Empty;
        }
    }

    pub fn remove(&self, key: &str) {
        self.slots.lock().remove(key);
    }

    pub fn sweep(&self, now: Millis) {
        self.slots.lock().retain(|_, slot| is_live(slot, now));
    }

    fn slot(&self, key: &str, now: Millis) -> Arc<Slot<T>> {
        let mut slots = self.slots.lock();
        if let Some(slot) = slots.get(key) {
            return slot.clone();
        }
        if slots.len() >= self.capacity {
            slots.retain(|_, slot| is_live(slot, now));
            // A batch goes at once, so that a full table is not walked for every new key.
            let excess = slots.len().saturating_sub(self.capacity - self.capacity.div_ceil(8));
            slots.extract_if(|_, slot| Arc::strong_count(slot) == 1).take(excess).for_each(drop);
        }
        let slot = Arc::new(Slot { fetches: AtomicU64::new(0), state: AsyncMutex::new(State::Empty) });
        slots.insert(key.to_owned(), slot.clone());
        slot
    }
}

fn is_live<T>(slot: &Arc<Slot<T>>, now: Millis) -> bool {
    let is_fresh = |state: &State<T>| matches!(state, State::Filled(entry) if now < entry.expires_at);
    Arc::strong_count(slot) > 1 || slot.state.try_lock().is_ok_and(|state| is_fresh(&state))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_table_stays_within_its_capacity_and_sweeps_to_nothing() {
        let cache = Cache::new(16);
        for key in 0..100 {
            let entry = async { Ok(Entry { value: key, renew_at: 5, expires_at: 10 }) };
            assert_eq!(cache.get(&key.to_string(), 0, || entry).await.unwrap(), key);
            assert!(cache.slots.lock().len() <= 16);
        }
        cache.sweep(9);
        assert!(cache.slots.lock().len() > 8);
        cache.sweep(10);
        assert!(cache.slots.lock().is_empty());
    }

    #[tokio::test]
    async fn a_lock_leaves_nothing_behind() {
        let locks = Locks::default();
        let held = locks.lock("a").await;
        let waiting = tokio::time::timeout(std::time::Duration::ZERO, locks.lock("a")).await;
        assert!(waiting.is_err());
        drop(held);
        assert!(locks.0.lock().is_empty());
    }
}
