//! Limits on what is held at one time: each user's open streams, and the bytes that are buffered.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use http::StatusCode;
use parking_lot::Mutex;

use crate::config::Limits;
use crate::wire::ApiError;

/// A request may hold this much without asking. The limit on connections bounds the sum of that.
const FREE_BYTES: usize = 64 << 10;

pub struct Capacity {
    limits: Limits,
    /// By user id, which is another in each project.
    streams: Mutex<HashMap<String, usize>>,
    bytes: AtomicUsize,
}

/// What one model call holds, until this is dropped.
pub struct Share {
    capacity: Arc<Capacity>,
    streaming_user: Option<String>,
    bytes: usize,
}

impl Capacity {
    pub fn new(limits: Limits) -> Arc<Self> {
        Arc::new(Self { limits, streams: Mutex::default(), bytes: AtomicUsize::new(0) })
    }

    pub fn share(self: &Arc<Self>) -> Share {
        Share { capacity: self.clone(), streaming_user: None, bytes: 0 }
    }

    pub fn open_streams(&self) -> usize {
        self.streams.lock().values().sum()
    }

    pub fn buffered_bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

impl Share {
    pub fn open_stream(&mut self, user: &str) -> Result<(), ApiError> {
        let (limit, mut streams) = (self.capacity.limits.streams_per_user, self.capacity.streams.lock());
        let open = streams.entry(user.to_owned()).or_default();
        if limit > 0 && *open >= limit {
            let message = format!("This user has {limit} streams open, which is the most at one time.");
            return Err(ApiError {
                retry_after: Some(1),
                ..ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_streams", message)
            });
        }
        *open += 1;
        self.streaming_user = Some(user.to_owned());
        Ok(())
    }

    /// Says how many bytes the call holds now. Holding fewer always succeeds.
    pub fn hold(&mut self, bytes: usize) -> Result<(), ApiError> {
        let (wanted, Capacity { limits, bytes: total, .. }) = (bytes.saturating_sub(FREE_BYTES), &*self.capacity);
        if wanted == self.bytes {
            return Ok(());
        }
        let resized = |total: usize| {
            Some(total - self.bytes + wanted).filter(|total| wanted < self.bytes || *total <= limits.buffered_bytes)
        };
        total
            .fetch_update(Relaxed, Relaxed, resized)
            .map_err(|_| ApiError::unavailable("relay_busy", "The relay is holding too much data. Try again.", 1))?;
        self.bytes = wanted;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.hold(0).ok();
        let Some(user) = &self.streaming_user else { return };
        let mut streams = self.capacity.streams.lock();
        match streams.get_mut(user) {
            Some(open) if *open > 1 => *open -= 1,
            _ => drop(streams.remove(user)),
        }
    }
}
