//! The one place that reads the time of day. Everything else is handed a [`Clock`] or a `now`.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A Unix time or a span of time, in milliseconds.
pub(crate) type Millis = i64;

pub(crate) const SECOND: Millis = 1000;
pub(crate) const MINUTE: Millis = 60 * SECOND;
pub(crate) const HOUR: Millis = 60 * MINUTE;

/// The system's clock, which a test can move forward. Clones move together.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    offset: Arc<AtomicI64>,
}

impl Clock {
    /// The Unix time in milliseconds.
    pub fn now(&self) -> i64 {
        unix_millis(SystemTime::now()).saturating_add(self.offset.load(Ordering::Relaxed))
    }

    /// Moves the clock forward.
    pub fn advance(&self, by: Duration) {
        self.offset.fetch_add(millis(by), Ordering::Relaxed);
    }
}

pub(crate) fn unix_millis(time: SystemTime) -> Millis {
    millis(time.duration_since(UNIX_EPOCH).unwrap_or_default())
}

/// A span in whole seconds, rounded up, as `Retry-After` wants it.
pub(crate) fn whole_seconds(span: Millis) -> u32 {
    u32::try_from(span.max(0).unsigned_abs().div_ceil(1000)).unwrap_or(u32::MAX)
}

fn millis(duration: Duration) -> Millis {
    Millis::try_from(duration.as_millis()).unwrap_or(Millis::MAX)
}
