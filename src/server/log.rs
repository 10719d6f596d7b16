//! One log line for each request, written when its reply has ended or its caller has gone.
//!
//! The line names the route and never the path, which can hold a session id, and nothing from a body.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::Bytes;
use http::{HeaderValue, Method, Response};
use hyper::body::{Body as _, Frame, SizeHint};

use super::watch::Busy;
use crate::metrics::Metrics;
use crate::routes::{Body, Reply};

/// The status that nginx made customary for a caller who left before the reply.
const CALLER_LEFT: u16 = 499;

pub struct Line {
    id: HeaderValue,
    method: &'static str,
    route: &'static str,
    status: u16,
    started: Instant,
    pub metrics: Arc<Metrics>,
    pub record: Option<String>,
    pub reason: Option<String>,
}

/// A reply's body, which takes the log line to its end.
pub struct Logged {
    body: Body,
    line: Line,
    busy: Busy,
}

impl Line {
    pub fn new(id: HeaderValue, method: &Method, route: &'static str, metrics: Arc<Metrics>) -> Self {
        let known = ["GET", "POST", "DELETE", "OPTIONS", "HEAD", "PUT", "PATCH"];
        let method = known.into_iter().find(|name| method == name).unwrap_or("other");
        Self { id, method, route, status: CALLER_LEFT, started: Instant::now(), metrics, record: None, reason: None }
    }

    pub fn attach(mut self, reply: Reply, busy: Busy) -> Response<Logged> {
        self.status = reply.status().as_u16();
        reply.map(|body| Logged { body, line: self, busy })
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        let elapsed = self.started.elapsed();
        self.metrics.request(self.route, self.status, elapsed.as_secs_f64());
        macro_rules! write_at {
            ($level:ident) => {
                tracing::$level!(
                    id = self.id.to_str().unwrap_or_default(),
                    method = self.method,
                    route = self.route,
                    status = self.status,
                    ms = elapsed.as_micros() as f64 / 1000.0,
                    record = self.record,
                    reason = self.reason,
                    "request"
                )
            };
        }
        if self.status >= 500 { write_at!(warn) } else { write_at!(info) }
    }
}

impl Drop for Logged {
    fn drop(&mut self) {
        if let Some(failure) = self.body.failure() {
            self.line.reason = failure.code.as_ref().map(|code| format!("the stream failed: {code}"));
        } else if matches!(self.body, Body::Events(_)) && !self.body.is_end_stream() {
            self.line.reason = Some("the caller hung up".into());
        }
    }
}

impl hyper::body::Body for Logged {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let this = self.get_mut();
        let frame = Pin::new(&mut this.body).poll_frame(context);
        this.busy.note_unsent(frame.is_ready());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
