//! The log: on stderr, readable on a terminal and JSON elsewhere.

use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::log_queue;
use crate::store::AUDIT_LOG;

struct Lines;

impl MakeWriter<'_> for Lines {
    type Writer = log_queue::Writer;

    fn make_writer(&self) -> Self::Writer {
        log_queue::Writer { may_drop: true }
    }

    fn make_writer_for(&self, event: &tracing::Metadata<'_>) -> Self::Writer {
        log_queue::Writer { may_drop: event.target() != AUDIT_LOG }
    }
}

pub fn start(level: LevelFilter) {
    // Only the relay's own events, at any level: the HTTP crates trace whole headers.
    let registry = tracing_subscriber::registry()
        .with(Targets::new().with_target(env!("CARGO_CRATE_NAME"), level).with_target(AUDIT_LOG, LevelFilter::INFO));
    let lines = tracing_subscriber::fmt::layer().with_writer(Lines).with_target(false).log_internal_errors(false);
    if stderr().is_terminal() {
        registry.with(lines).try_init().ok();
    } else {
        registry.with(lines.json().flatten_event(true).with_current_span(false).with_span_list(false)).try_init().ok();
    }
}
