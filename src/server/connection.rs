//! One caller's connection, and the limits on how long it may dawdle.
//!
//! The socket and the requests only note the time. One timer for each connection reads those notes, so a
//! request sets no timer of its own.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::edge;
use crate::routes::App;

/// To send a request's headers, from its first byte. The shortest of these limits.
const HEADERS: Duration = Duration::from_secs(10);
/// Between requests. Longer than the 60 s for which proxies commonly reuse a connection.
const IDLE: Duration = Duration::from_secs(75);
/// For a caller to take any of a reply that is waiting.
const STALLED_READER: Duration = Duration::from_secs(60);
/// To go on sending a body that was refused unread.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Clone)]
struct Watch(Arc<Mutex<Notes>>);

struct Notes {
    open_requests: usize,
    idle_since: Instant,
    headers_since: Option<Instant>,
    blocked_since: Option<Instant>,
    refused_last: bool,
}

/// Held from a request's headers to the end of its reply.
pub struct Busy(Watch);

struct Watched<'a> {
    socket: &'a mut TcpStream,
    watch: Watch,
    is_blocked: bool,
}

pub async fn serve(mut socket: TcpStream, peer: IpAddr, app: Arc<App>, stop: CancellationToken) {
    let now = Instant::now();
    let notes =
        Notes { open_requests: 0, idle_since: now, headers_since: Some(now), blocked_since: None, refused_last: false };
    let watch = Watch(Arc::new(Mutex::new(notes)));
    {
        let service = service_fn(|request| {
            let (app, busy) = (&app, watch.begin());
            async move { Ok::<_, Infallible>(edge::handle(app, request, peer, busy).await) }
        });
        let io = TokioIo::new(Watched { socket: &mut socket, watch: watch.clone(), is_blocked: false });
        let mut connection = pin!(http1::Builder::new().max_buf_size(64 << 10).serve_connection(io, service));
        let mut closing = false;
        loop {
            let (cut_at, close_at) = watch.deadlines();
            let now = Instant::now();
            if cut_at <= now {
                return;
            }
            if !closing && (close_at <= now || stop.is_cancelled()) {
                closing = true;
                connection.as_mut().graceful_shutdown();
            }
            tokio::select! {
                biased;
                _ = connection.as_mut() => break,
                () = tokio::time::sleep_until(if closing { cut_at } else { cut_at.min(close_at) }) => {}
                () = stop.cancelled(), if !closing => {}
            }
        }
    }
    // Closing a socket with unread data resets it, and the caller would never see the refusal.
    if watch.0.lock().refused_last && socket.shutdown().await.is_ok() {
        tokio::time::timeout(LINGER, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await.ok();
    }
}

impl Watch {
    fn begin(&self) -> Busy {
        let mut notes = self.0.lock();
        notes.open_requests += 1;
        notes.headers_since = None;
        Busy(self.clone())
    }

    /// When to cut the connection, and when to close it in good order. With no limit running, each is the
    /// soonest that one could end.
    fn deadlines(&self) -> (Instant, Instant) {
        let (notes, soonest) = (self.0.lock(), Instant::now() + HEADERS);
        let running = [notes.headers_since.map(|at| at + HEADERS), notes.blocked_since.map(|at| at + STALLED_READER)];
        let close_at = if notes.open_requests == 0 { notes.idle_since + IDLE } else { soonest };
        (running.into_iter().flatten().fold(soonest, Instant::min), close_at)
    }
}

impl Busy {
    pub fn note_unread_body(&self, unread: bool) {
        self.0.0.lock().refused_last = unread;
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut notes = self.0.0.lock();
        notes.open_requests -= 1;
        notes.idle_since = Instant::now();
    }
}

impl Watched<'_> {
    fn note_write<T>(&mut self, result: Poll<T>) -> Poll<T> {
        if self.is_blocked != result.is_pending() {
            self.is_blocked = result.is_pending();
            self.watch.0.lock().blocked_since = self.is_blocked.then(Instant::now);
        }
        result
    }
}

impl AsyncRead for Watched<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let result = ready!(Pin::new(&mut self.socket).poll_read(context, buffer));
        let mut notes = self.watch.0.lock();
        if notes.open_requests == 0 {
            notes.headers_since.get_or_insert_with(Instant::now);
        }
        Poll::Ready(result)
    }
}

impl AsyncWrite for Watched<'_> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.note_write(result)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.socket).poll_write_vectored(context, slices);
        self.note_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
