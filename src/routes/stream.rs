//! Carries a provider's reply through its translator to the caller.
//!
//! The upstream is read only when the caller is ready for more, so a slow reader slows the provider and
//! nothing piles up. It is owned by the request, so a caller who hangs up closes it.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::Response;
use http_body_util::BodyExt;
use hyper::body::Body;
use secrecy::SecretString;
use tokio::time::{Instant, Sleep};

use crate::control::MemoryBudget;
use crate::control::usage::Meter;
use crate::error::ApiError;
use crate::provider::{SILENCE, Upstream};
use crate::wire::encoding::{DecodeError, Encoding};
use crate::wire::{MAX_REPLY_BYTES, Translator, sse};

/// The longest that a stream's status line waits for the first output.
const MAX_HOLD: Duration = Duration::from_secs(10);
/// Events that are ready together go out in one write, up to about this size.
const BATCH_BYTES: usize = 16 << 10;

pub struct EventStream {
    /// `None` once nothing more is wanted from it.
    upstream: Option<Upstream>,
    translator: Translator,
    secrets: Vec<SecretString>,
    /// A reply that is compressed, against our request, is decoded at its end.
    compressed: Option<(Encoding, Vec<u8>)>,
    heartbeat: Duration,
    /// Set no later than the next heartbeat or the end of the silence that is allowed.
    timer: Pin<Box<Sleep>>,
    opened: Instant,
    last_read: Instant,
    last_write: Instant,
    failure: Option<ApiError>,
    /// Ends with the stream, however that ends.
    pub meter: Option<Meter>,
    budget: Option<MemoryBudget>,
    /// When the call began, until its first output has been timed.
    pub began: Option<Instant>,
}

struct Counted(String, #[expect(dead_code, reason = "held for its drop")] MemoryBudget);

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl EventStream {
    pub fn new(
        response: Response<Upstream>,
        translator: Translator,
        secrets: Vec<SecretString>,
        heartbeat: Duration,
        budget: MemoryBudget,
    ) -> Result<Self, ApiError> {
        let encoding = Encoding::of(response.headers()).ok_or_else(ApiError::unreadable_reply)?;
        let now = Instant::now();
        Ok(Self {
            upstream: Some(response.into_body()),
            translator,
            secrets,
            compressed: (encoding != Encoding::Identity).then(|| (encoding, Vec::new())),
            heartbeat,
            timer: Box::pin(tokio::time::sleep_until(now)),
            opened: now,
            last_read: now,
            last_write: now,
            failure: None,
            meter: None,
            budget: Some(budget),
            began: None,
        })
    }

    /// Reads to the end, for a caller who wants no stream.
    pub async fn collect(&mut self) -> Result<Bytes, ApiError> {
        while self.upstream.is_some() {
            poll_fn(|context| {
                if let Poll::Ready(result) = self.poll_upstream(context) {
                    return Poll::Ready(result);
                }
                self.poll_timer(self.last_read + SILENCE, context).map(|()| Err(ApiError::silence()))
            })
            .await?;
        }
        let (text, Some(mut budget)) = (self.translator.take(), self.budget.take()) else { return Ok(Bytes::new()) };
        // It counts until it has been sent. Having come this far, it is not refused.
        budget.hold(text.len()).ok();
        Ok(Bytes::from_owner(Counted(text, budget)))
    }

    /// Waits a little for the first output, since providers report many failures inside a 200. One that
    /// comes before any output can then be a real status.
    pub async fn begin(&mut self) -> Result<(), ApiError> {
        let deadline = Instant::now() + self.heartbeat.min(MAX_HOLD);
        poll_fn(|context| {
            while self.upstream.is_some()
                && !self.translator.has_started()
                && self.translator.pending_bytes() < 64 * BATCH_BYTES
            {
                match self.poll_upstream(context) {
                    Poll::Ready(Ok(())) => {}
                    Poll::Ready(Err(error)) if self.translator.has_started() => self.fail(error),
                    Poll::Ready(Err(error)) => return Poll::Ready(Err(error)),
                    Poll::Pending => return self.poll_timer(deadline, context).map(Ok),
                }
            }
            Poll::Ready(Ok(()))
        })
        .await
    }

    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Bytes>> {
        while self.upstream.is_some() && self.translator.pending_bytes() < BATCH_BYTES {
            match self.poll_upstream(context) {
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(error)) => self.fail(error),
                Poll::Pending if self.translator.pending_bytes() > 0 => break,
                Poll::Pending => {
                    let silent_at = self.last_read + SILENCE;
                    ready!(self.poll_timer(silent_at.min(self.last_write + self.heartbeat), context));
                    if Instant::now() < silent_at {
                        self.last_write = Instant::now();
                        return Poll::Ready(Some(sse::HEARTBEAT.into()));
                    }
                    self.fail(ApiError::silence());
                }
            }
        }
        self.last_write = Instant::now();
        if let Some((began, meter)) = self.began.take_if(|_| self.translator.has_started()).zip(self.meter.as_ref()) {
            meter.metrics().first_token.observe((self.last_write - began).as_secs_f64());
        }
        Poll::Ready(Some(self.translator.take()).filter(|text| !text.is_empty()).map(Bytes::from))
    }

    pub fn is_over(&self) -> bool {
        self.upstream.is_none() && self.translator.pending_bytes() == 0
    }

    pub fn failure(&self) -> Option<&ApiError> {
        self.failure.as_ref()
    }

    pub fn tokens(&self) -> (i64, i64) {
        self.translator.tokens()
    }

    /// Feeds the translator the upstream's next bytes, or its end.
    fn poll_upstream(&mut self, context: &mut Context<'_>) -> Poll<Result<(), ApiError>> {
        let Some(upstream) = &mut self.upstream else { return Poll::Ready(Ok(())) };
        let frame = ready!(Pin::new(&mut upstream.body).poll_frame(context));
        self.last_read = Instant::now();
        self.translator.set_elapsed((self.last_read - self.opened).as_millis() as i64);
        // A connection that breaks is no failure if the answer was complete, which the translator knows.
        let Some(Ok(frame)) = frame else {
            self.upstream = None;
            return Poll::Ready(self.end().map_err(|error| error.scrubbed_of(&self.secrets)));
        };
        let data = frame.into_data().unwrap_or_default();
        match &mut self.compressed {
            Some((_, body)) if body.len() + data.len() > MAX_REPLY_BYTES => Err(ApiError::reply_too_large())?,
            Some((_, body)) => body.extend_from_slice(&data),
            None => self.translator.push(&data).map_err(|error| error.scrubbed_of(&self.secrets))?,
        }
        let held = self.translator.held_bytes() + self.compressed.as_ref().map_or(0, |(_, body)| body.len());
        if let Some(budget) = self.budget.as_mut().filter(|_| !self.translator.is_done()) {
            budget.hold(held)?;
        }
        if let Some(upstream) = self.upstream.take_if(|_| self.translator.is_done()) {
            release(upstream, context);
        }
        Poll::Ready(Ok(()))
    }

    fn end(&mut self) -> Result<(), ApiError> {
        if let Some((encoding, body)) = self.compressed.take() {
            self.translator.push(&encoding.decode(body.into(), MAX_REPLY_BYTES).map_err(|error| match error {
                DecodeError::Corrupt => ApiError::unreadable_reply(),
                DecodeError::TooLarge => ApiError::reply_too_large(),
            })?)?;
        }
        self.translator.finish()
    }

    fn fail(&mut self, error: ApiError) {
        self.upstream = None;
        self.translator.fail(&error);
        self.failure = Some(error);
    }

    /// Moving a timer costs more than a wake-up that is early, so it is moved only when it has fired.
    fn poll_timer(&mut self, deadline: Instant, context: &mut Context<'_>) -> Poll<()> {
        if self.timer.deadline() > deadline
            || self.timer.deadline() < deadline && self.timer.deadline() <= Instant::now()
        {
            self.timer.as_mut().reset(deadline);
        }
        ready!(self.timer.as_mut().poll(context));
        if self.timer.deadline() < deadline {
            self.timer.as_mut().reset(deadline);
            ready!(self.timer.as_mut().poll(context));
        }
        Poll::Ready(())
    }
}

impl Drop for EventStream {
    fn drop(&mut self) {
        if let Some(meter) = &mut self.meter {
            meter.tokens = self.translator.tokens();
            meter.failed = self.failure.is_some();
            meter.metrics().failed_streams.inc_by(meter.failed.into());
        }
    }
}

/// Gives a finished answer's body a moment to end, so that its connection can serve the next call.
fn release(mut upstream: Upstream, context: &mut Context<'_>) {
    if matches!(Pin::new(&mut upstream.body).poll_frame(context), Poll::Ready(None)) {
        return;
    }
    let drain = async move { while let Some(Ok(_)) = upstream.body.frame().await {} };
    tokio::spawn(tokio::time::timeout(Duration::from_millis(250), drain));
}
