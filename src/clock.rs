//! The one place that reads the time of day. Everything else is handed a [`Clock`] or a `now`.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A Unix time or a span of time, in milliseconds.
pub(crate) type Millis = i64;

pub(crate) const SECOND: Millis = 1000;
pub(crate) const MINUTE: Millis = 60 * SECOND;
pub(crate) const HOUR: Millis = 60 * MINUTE;
pub(crate) const DAY: Millis = 24 * HOUR;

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

/// The day in UTC, as `YYYY-MM-DD`.
pub(crate) fn date(time: Millis) -> String {
    let time = jiff::Timestamp::from_millisecond(time.max(0)).unwrap_or(jiff::Timestamp::MAX);
    time.strftime("%F").to_string()
}

/// For people to read.
pub(crate) fn minute(time: Millis) -> String {
    let time = jiff::Timestamp::from_millisecond(time).unwrap_or(jiff::Timestamp::MAX);
    time.strftime("%F %H:%M UTC").to_string()
}

/// An RFC 3339 time, or the start of a day in UTC.
pub(crate) fn parse(text: &str) -> Option<Millis> {
    let text = text.trim();
    let time = text.parse().or_else(|_| format!("{text}T00:00:00Z").parse::<jiff::Timestamp>());
    time.ok().map(jiff::Timestamp::as_millisecond)
}

/// A span in whole seconds, rounded up, as `Retry-After` wants it.
pub(crate) fn whole_seconds(span: Millis) -> u32 {
    u32::try_from(span.max(0).unsigned_abs().div_ceil(1000)).unwrap_or(u32::MAX)
}

fn millis(duration: Duration) -> Millis {
    Millis::try_from(duration.as_millis()).unwrap_or(Millis::MAX)
}
