//! One caller's connection: TLS, HTTP/1.1 or HTTP/2, and its end.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::rt::Executor;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::conn::auto;
use sha2::{Digest, Sha256};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::edge::{self, Peer};
use super::watch::{HEADERS, MAX_HEADER_BYTES, Watch};
use crate::routes::{App, Request};
use crate::vault::hex;

const STREAMS_PER_CONNECTION: u32 = 200;
/// How long a caller may go on sending a body that was refused unread.
const LINGER: Duration = Duration::from_secs(5);

/// When the relay stops, how long a connection that has made no request yet gets to make its first.
const GRACE: Duration = Duration::from_secs(1);

pub trait Socket: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Socket for T {}

/// It is lent to hyper, which does not give a socket back.
type Shared<S> = Arc<Mutex<S>>;

/// Each HTTP/2 stream is a task, and counts its usage as it ends. So a shutdown must wait for those that it cuts.
#[derive(Clone)]
struct Tracked(TaskTracker);

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for Tracked {
    fn execute(&self, stream: F) {
        self.0.spawn(stream);
    }
}

pub async fn serve(
    socket: TcpStream,
    ip: IpAddr,
    watch: Watch,
    tls: Option<TlsAcceptor>,
    app: Arc<App>,
    stop: CancellationToken,
) {
    socket.set_nodelay(true).ok();
    match tls {
        None => converse(Arc::new(Mutex::new(socket)), Peer { ip, certificate: None }, &watch, app, &stop).await,
        // Boxed, so that the connection does not keep the handshake's room.
        Some(tls) => {
            let Some((io, certificate)) = Box::pin(handshake(socket, tls)).await else { return };
            converse(io, Peer { ip, certificate }, &watch, app, &stop).await;
        }
    }
}

/// Also gives the fingerprint of the caller's certificate, if they show one.
async fn handshake(socket: TcpStream, tls: TlsAcceptor) -> Option<(Shared<TlsStream<TcpStream>>, Option<Arc<str>>)> {
    let secured = timeout(HEADERS, tls.accept(socket)).await.ok()?.ok()?;
    let shown = secured.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let certificate = shown.map(|own| hex(&Sha256::digest(own)).into());
    Some((Arc::new(Mutex::new(secured)), certificate))
}

async fn converse(io: Shared<impl Socket>, peer: Peer, watch: &Watch, app: Arc<App>, stop: &CancellationToken) {
    let ended_in_order = speak(io.clone().lock_owned().await, peer, watch, app, stop).await;
    if ended_in_order && watch.has_unread_body() {
        Box::pin(linger(&mut *io.lock().await)).await;
    }
}

/// Closing a socket with unread data resets it, and the caller would never see the refusal.
pub async fn linger(io: &mut impl Socket) {
    timeout(LINGER, async { io.shutdown().await.and(tokio::io::copy(io, &mut tokio::io::sink()).await) }).await.ok();
}

/// `false` if the caller took too long and was cut off.
async fn speak(
    io: OwnedMutexGuard<impl Socket>,
    peer: Peer,
    watch: &Watch,
    app: Arc<App>,
    stop: &CancellationToken,
) -> bool {
    let service = service_fn(|request| {
        let request = Request::new(request);
        let (app, peer) = (app.clone(), peer.clone());
        let busy = watch.begin(&request);
        // Boxed, or hyper would copy the large future about, and keep room for it while a reply streams.
        Box::pin(async move { Ok::<_, Infallible>(edge::handle(&app, request, peer, busy).await) })
    });
    let mut http = auto::Builder::new(Tracked(app.tasks.clone()));
    http.http1().max_buf_size(MAX_HEADER_BYTES);
    http.http2()
        .max_header_list_size(MAX_HEADER_BYTES as u32)
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .max_send_buf_size(64 << 10);
    let mut connection = pin!(http.serve_connection(TokioIo::new(watch.over(io)), service));
    let mut closing = false;
    let mut stop_at = None;
    loop {
        let (cut_at, close_at) = watch.deadlines();
        let now = Instant::now();
        let close_at = stop_at.map_or(close_at, |stop_at| close_at.min(stop_at));
        if cut_at <= now {
            return false;
        }
        if !closing && close_at <= now {
            closing = true;
            connection.as_mut().graceful_shutdown();
        }
        tokio::select! {
            biased;
            _ = connection.as_mut() => return true,
            () = sleep_until(if closing { cut_at } else { cut_at.min(close_at) }) => {}
            () = stop.cancelled(), if stop_at.is_none() => {
                stop_at = Some(Instant::now() + if watch.is_unused() { GRACE } else { Duration::ZERO });
            }
        }
    }
}
