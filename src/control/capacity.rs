//! Limits on what is held at one time: each user's model calls, and the bytes that are buffered.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use foldhash::HashMap;
use http::StatusCode;
use parking_lot::Mutex;

use crate::config::Limits;
use crate::error::ApiError;

/// A request may hold this much without asking. The limit on connections bounds the sum of that.
const FREE_BYTES: usize = 64 << 10;

pub struct Capacity {
    limits: Limits,
    hasher: RandomState,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    all: InUse,
    /// By a keyed hash of the user id, which is another in each project.
    users: HashMap<u64, InUse>,
}

#[derive(Default)]
struct InUse {
    calls: usize,
    bytes: usize,
}

/// What one model call holds, until this is dropped.
pub struct MemoryBudget {
    capacity: Arc<Capacity>,
    user: u64,
    bytes: usize,
}

impl Capacity {
    pub fn new(limits: Limits) -> Arc<Self> {
        Arc::new(Self { limits, hasher: RandomState::new(), ledger: Mutex::default() })
    }

    /// A call that is not streamed counts too, since it holds a provider's stream all the same.
    pub fn budget(self: &Arc<Self>, user: &str) -> Result<MemoryBudget, ApiError> {
        let limit = self.limits.streams_per_user;
        let user = self.hasher.hash_one(user);
        let Ledger { all, users } = &mut *self.ledger.lock();
        let own = users.entry(user).or_default();
        if limit > 0 && own.calls >= limit {
            let message = format!("This user has {limit} model calls under way, which is the most at one time.");
            let error = ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_streams", message);
            return Err(ApiError { retry_after: Some(1), ..error });
        }
        own.calls += 1;
        all.calls += 1;
        Ok(MemoryBudget { capacity: self.clone(), user, bytes: 0 })
    }

    pub fn open_streams(&self) -> usize {
        self.ledger.lock().all.calls
    }

    pub fn buffered_bytes(&self) -> usize {
        self.ledger.lock().all.bytes
    }
}

impl MemoryBudget {
    /// The most that all of one user's calls can hold.
    fn most(&self) -> usize {
        (self.capacity.limits.buffered_bytes / 4).max(2 * self.capacity.limits.body_bytes)
    }

    /// Whether a call could hold this much if it were its user's only one.
    pub fn could_hold(&self, bytes: usize) -> bool {
        bytes.saturating_sub(FREE_BYTES) <= self.most()
    }

    /// Says how many bytes the call holds now. Holding fewer always succeeds.
    pub fn hold(&mut self, bytes: usize) -> Result<(), ApiError> {
        let wanted = bytes.saturating_sub(FREE_BYTES);
        let limits = &self.capacity.limits;
        if wanted == self.bytes {
            return Ok(());
        }
        let Ledger { all, users } = &mut *self.capacity.ledger.lock();
        let own = users.entry(self.user).or_default();
        let own_bytes = own.bytes - self.bytes + wanted;
        let all_bytes = all.bytes - self.bytes + wanted;
        let for_one_user = self.most();
        if wanted > self.bytes && (all_bytes > limits.buffered_bytes || own_bytes > for_one_user) {
            return Err(ApiError::unavailable("relay_busy", "The relay is holding too much data. Try again.", 1));
        }
        own.bytes = own_bytes;
        all.bytes = all_bytes;
        self.bytes = wanted;
        Ok(())
    }
}

impl Drop for MemoryBudget {
    fn drop(&mut self) {
        self.hold(0).ok();
        let Ledger { all, users } = &mut *self.capacity.ledger.lock();
        all.calls -= 1;
        match users.get_mut(&self.user) {
            Some(own) if own.calls > 1 => own.calls -= 1,
            _ => drop(users.remove(&self.user)),
        }
    }
}
