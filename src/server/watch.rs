//! The limits on how long a caller may dawdle.
//!
//! The socket and the requests only note the time. One timer for each connection reads those notes, so a
//! request sets no timer of its own.

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::{Request, Version};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, Sleep, sleep};

use super::header_budget::{Allowance, USUAL_BYTES};
use super::socket;

pub const MAX_HEADER_BYTES: usize = 64 << 10;
/// More than usual headers, and the start of a body that comes in the same read.
const LARGE_HEADERS: usize = 24 << 10;
/// To send a request's headers, from its first byte. The shortest of these limits.
pub const HEADERS: Duration = Duration::from_secs(10);
/// Between requests. Longer than the 60 s for which proxies commonly reuse a connection.
const IDLE: Duration = Duration::from_secs(75);
/// For a caller to take any of a reply that is waiting.
const STALLED_READER: Duration = Duration::from_secs(60);
/// A caller who closes their side has hung up, or has only finished sending, as `nc` does. A reply that is ready
/// this soon is still sent.
const HALF_CLOSED: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct Watch(Arc<Mutex<Notes>>);

struct Notes {
    open_requests: usize,
    requests: u64,
    is_http2: bool,
    idle_since: Instant,
    headers_since: Option<Instant>,
    /// What has come since the last request began, while none was open.
    header_bytes: usize,
    /// The large headers of the requests that are open, which stay in memory while a body is waited for.
    open_header_bytes: usize,
    allowance: Allowance,
    blocked_since: Option<Instant>,
    /// In HTTP/2 a reader stalls one stream by its window, and the socket never blocks. By request.
    unsent_since: HashMap<u64, Instant>,
    has_unread_body: bool,
}

/// Held from a request's headers to the end of its reply.
pub struct Busy {
    watch: Watch,
    /// The request's number, in HTTP/2.
    stream: Option<u64>,
    /// Its part of `open_header_bytes`.
    header_bytes: usize,
    /// hyper would keep the buffer that they needed for as long as the connection is open.
    pub had_large_headers: bool,
}

pub struct Watched<T> {
    io: OwnedMutexGuard<T>,
    watch: Watch,
    is_blocked: bool,
    half_closed: Option<Pin<Box<Sleep>>>,
}

impl Watch {
    pub fn new(allowance: Allowance) -> Self {
        let now = Instant::now();
        Self(Arc::new(Mutex::new(Notes {
            open_requests: 0,
            requests: 0,
            is_http2: false,
            idle_since: now,
            headers_since: Some(now),
            header_bytes: 0,
            open_header_bytes: 0,
            allowance,
            blocked_since: None,
            unsent_since: HashMap::new(),
            has_unread_body: false,
        })))
    }

    pub fn over<T>(&self, io: OwnedMutexGuard<T>) -> Watched<T> {
        Watched { io, watch: self.clone(), is_blocked: false, half_closed: None }
    }

    pub fn begin<B>(&self, request: &Request<B>) -> Busy {
        let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
        let size =
            target + request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum::<usize>();
        let header_bytes = if size > LARGE_HEADERS { size } else { 0 };

        let mut notes = self.0.lock();
        notes.open_requests += 1;
        notes.requests += 1;
        notes.open_header_bytes += header_bytes;
        notes.allowance.hold(0);
        notes.headers_since = None;
        notes.is_http2 = request.version() == Version::HTTP_2;
        let had_large_headers = std::mem::take(&mut notes.header_bytes) > LARGE_HEADERS && !notes.is_http2;
        Busy { watch: self.clone(), stream: notes.is_http2.then_some(notes.requests), header_bytes, had_large_headers }
    }

    pub fn is_unused(&self) -> bool {
        self.0.lock().requests == 0
    }

    pub fn has_unread_body(&self) -> bool {
        self.0.lock().has_unread_body
    }

    /// When to cut the connection, and when to close it in good order. With no limit running, each is the
    /// soonest that one could end.
    pub fn deadlines(&self) -> (Instant, Instant) {
        let notes = self.0.lock();
        let soonest = Instant::now() + HEADERS;
        let close_at = (notes.open_requests == 0).then(|| notes.idle_since + IDLE);
        // Closing in good order takes the caller's help in HTTP/2.
        let unhelpful = close_at.filter(|_| notes.is_http2);
        let stalled = notes
            .unsent_since
            .values()
            .copied()
            .chain(notes.blocked_since)
            .chain(unhelpful)
            .map(|at| at + STALLED_READER);
        (
            stalled.chain(notes.headers_since.map(|at| at + HEADERS)).fold(soonest, Instant::min),
            close_at.unwrap_or(soonest),
        )
    }
}

impl Busy {
    pub fn note_unread_body(&self, unread: bool) {
        self.watch.0.lock().has_unread_body = unread && self.stream.is_none();
    }

    /// Whether a piece of the reply is now waiting for the caller, or the reply for the provider.
    pub fn note_unsent(&self, unsent: bool) {
        let Some(stream) = self.stream else { return };
        let unsent_since = &mut self.watch.0.lock().unsent_since;
        if unsent {
            unsent_since.insert(stream, Instant::now())
        } else {
            unsent_since.remove(&stream)
        };
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.note_unsent(false);
        let mut notes = self.watch.0.lock();
        notes.open_requests -= 1;
        notes.open_header_bytes -= self.header_bytes;
        notes.idle_since = Instant::now();
    }
}

impl<T> Watched<T> {
    fn note_write<R>(&mut self, result: Poll<R>) -> Poll<R> {
        if self.is_blocked != result.is_pending() {
            self.is_blocked = result.is_pending();
            self.watch.0.lock().blocked_since = self.is_blocked.then(Instant::now);
        }
        result
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Watched<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { io, watch, half_closed, .. } = &mut *self;
        let room = buffer.remaining();
        let read = socket::read(Pin::new(&mut **io), context, buffer)?;
        let mut notes = watch.0.lock();
        if read.is_pending() {
            // An idle HTTP/2 connection's pings are no headers.
            let bytes = if notes.is_http2 && notes.header_bytes < USUAL_BYTES { 0 } else { notes.header_bytes };
            let bytes = bytes + notes.open_header_bytes;
            return if notes.allowance.hold(bytes) {
                Poll::Pending
            } else {
                Poll::Ready(Err(io::ErrorKind::OutOfMemory.into()))
            };
        }
        if notes.open_requests == 0 {
            notes.header_bytes = MAX_HEADER_BYTES.min(notes.header_bytes + room - buffer.remaining());
        }
        match notes.open_requests {
            // What an idle HTTP/2 connection sends may be just a ping.
            _ if notes.is_http2 => {}
            0 => _ = notes.headers_since.get_or_insert_with(Instant::now),
            _ if buffer.remaining() < room => {}
            _ => ready!(half_closed.get_or_insert_with(|| Box::pin(sleep(HALF_CLOSED))).as_mut().poll(context)),
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Watched<T> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut *self.io).poll_write(context, bytes);
        self.note_write(result)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let result = socket::write(Pin::new(&mut *self.io), context, slices);
        self.note_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // TLS keeps bytes back, and so can block here too.
        let result = Pin::new(&mut *self.io).poll_flush(context);
        self.note_write(result)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut *self.io).poll_shutdown(context);
        self.note_write(result)
    }
}
