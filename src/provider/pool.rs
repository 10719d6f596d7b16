//! Keeps connections open between calls.
//!
//! A connection offers seats, each for one call at a time: one in HTTP/1.1, and many in HTTP/2. A call takes
//! the seat that was freed last, so connections that are not needed fall idle, and then close.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use http::header::HOST;
use http::{HeaderValue, Request, Response, Uri};
use hyper::body::Incoming;
use hyper::client::conn::{TrySendError, http1, http2};
use hyper_util::client::legacy::connect::Connection as _;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::time::{sleep, timeout};

use super::connector::{BoxError, Connector};
use super::payload::Payload;

/// For all of it: the name lookup, TCP, the proxy and TLS.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a call waits for the connection that another is opening, before it opens its own.
const TURN_WAIT: Duration = Duration::from_secs(1);
/// For a request that no server has processed. A connection that is closing can take two of these.
const MAX_TRIES: u32 = 6;
/// After each try beyond those two, this much longer, since a server that refuses streams is short of room.
const PAUSE: Duration = Duration::from_millis(50);
/// A connection closes after one such span with no call, so before the 60 s after which servers commonly do.
const IDLE: Duration = Duration::from_secs(25);
/// An HTTP/2 connection that has calls on it and has been quiet this long is pinged, and closed if it does not answer.
const PING_AFTER: Duration = Duration::from_secs(5);
const PING_TIMEOUT: Duration = Duration::from_secs(5);
/// Servers allow about 100 streams on a connection. Calls beyond that would queue behind long answers.
const HTTP2_SEATS: usize = 80;

pub struct Pool {
    connector: Connector,
    hosts: Mutex<Vec<Arc<Host>>>,
}

/// A reply's body. Dropping it before its end closes the call.
pub struct Upstream {
    pub body: Incoming,
    seat: Taken,
}

struct Host {
    /// Only its scheme and authority count.
    address: Uri,
    /// Each runtime has connections of its own, so that a reply is read on the thread that sends it on.
    runtime: runtime::Id,
    header: HeaderValue,
    free: Mutex<Vec<Seat>>,
    /// Calls that may be able to share a connection take turns to open one.
    dialing: tokio::sync::Mutex<()>,
    speaks_http1: AtomicBool,
}

struct Seat {
    sender: Sender,
    link: Arc<Link>,
}

/// Stands for one connection. Only its seats and its task hold it, so its count tells how many seats it has.
#[derive(Default)]
struct Link {
    /// Whether a call has ended on it since its task last looked.
    was_used: AtomicBool,
    /// It takes no more calls, and so closes after those that it has.
    is_retired: AtomicBool,
}

enum Sender {
    Http1(http1::SendRequest<Payload>),
    Http2(http2::SendRequest<Payload>),
}

/// Frees its seat when it is dropped.
struct Taken {
    seat: Option<Seat>,
    host: Arc<Host>,
}

impl Pool {
    pub fn new(connector: Connector) -> Self {
        Self { connector, hosts: Mutex::default() }
    }

    pub async fn send(&self, mut request: Request<Payload>) -> Result<Response<Upstream>, BoxError> {
        let host = self.host(request.uri())?;
        let address = std::mem::take(request.uri_mut());
        let mut tries = 0;
        loop {
            let mut seat = match host.take() {
                Some(seat) => seat,
                None => Box::pin(self.connect(&host)).await?,
            };
            // HTTP/2 can turn a request away after it was written, and then hyper has no copy to give back.
            let spare = seat.is_http2().then(|| Box::new(request.clone()));
            let mut failure = match seat.send(request, &address).await {
                Ok(response) => return Ok(response.map(|body| Upstream { body, seat })),
                Err(failure) => failure,
            };
            let unwritten = failure.take_message();
            let error = failure.into_error();
            let unprocessed = unwritten.or(spare.filter(|_| was_turned_away(&error)).map(|spare| *spare));
            tries += 1;
            request = unprocessed.filter(|_| tries < MAX_TRIES).ok_or(error)?;
            drop(seat);
            if tries > 2 {
                Box::pin(sleep((tries - 2) * PAUSE)).await;
            }
        }
    }

    fn host(&self, address: &Uri) -> Result<Arc<Host>, BoxError> {
        let (Some(scheme), Some(authority)) = (address.scheme(), address.authority()) else {
            return Err("the URL names no host".into());
        };
        let mut hosts = self.hosts.lock();
        let runtime = Handle::current().id();
        let is_it = |host: &&Arc<Host>| {
            host.runtime == runtime
                && host.address.scheme() == Some(scheme)
                && host.address.authority() == Some(authority)
        };
        if let Some(host) = hosts.iter().find(is_it) {
            return Ok(host.clone());
        }
        let is_plain = scheme.as_str() == "http";
        let port = authority.port_u16().filter(|port| *port != if is_plain { 80 } else { 443 });
        let host = Arc::new(Host {
            address: Uri::builder().scheme(scheme.clone()).authority(authority.clone()).path_and_query("/").build()?,
            runtime,
            header: port.map_or(authority.host().into(), |port| format!("{}:{port}", authority.host())).try_into()?,
            free: Mutex::default(),
            dialing: tokio::sync::Mutex::default(),
            speaks_http1: is_plain.into(),
        });
        // Each connection and call holds its host.
        hosts.retain(|host| Arc::strong_count(host) > 1);
        hosts.push(host.clone());
        Ok(host)
    }

    async fn connect(&self, host: &Arc<Host>) -> Result<Taken, BoxError> {
        let may_share = || !host.speaks_http1.load(Ordering::Relaxed);
        // The call before this one may bring seats for both, or find that the host has none to share.
        let turn = if may_share() { timeout(TURN_WAIT, host.dialing.lock()).await.ok() } else { None };
        let _turn = turn.filter(|_| may_share());
        match host.take() {
            Some(seat) => Ok(seat),
            None => timeout(CONNECT_TIMEOUT, self.dial(host)).await?,
        }
    }

    async fn dial(&self, host: &Arc<Host>) -> Result<Taken, BoxError> {
        let socket = self.connector.connect(host.address.clone()).await?;
        let is_http2 = socket.connected().is_negotiated_h2();
        let link = Arc::<Link>::default();
        host.speaks_http1.store(!is_http2, Ordering::Relaxed);
        let seat = |sender| Seat { sender, link: link.clone() };
        let sender = if is_http2 {
            let (sender, connection) = http2::Builder::new(TokioExecutor::new())
                .timer(TokioTimer::new())
                // A slow reader must fill its own stream's window, and never the whole connection's.
                .initial_stream_window_size(128 << 10)
                .initial_connection_window_size(1 << 30)
                .keep_alive_interval(PING_AFTER)
                .keep_alive_timeout(PING_TIMEOUT)
                .handshake(socket)
                .await?;
            host.free.lock().extend((1..HTTP2_SEATS).map(|_| seat(Sender::Http2(sender.clone()))));
            tokio::spawn(host.clone().attend(Box::pin(connection), link.clone()));
            Sender::Http2(sender)
        } else {
            let (sender, connection) = http1::Builder::new().max_buf_size(64 << 10).handshake(socket).await?;
            tokio::spawn(host.clone().attend(Box::pin(connection), link.clone()));
            Sender::Http1(sender)
        };
        Ok(Taken { seat: Some(seat(sender)), host: host.clone() })
    }
}

impl Upstream {
    /// Closes its connection as soon as no call is on it, which frees the buffers that still hold what it carried.
    pub fn retire_connection(&self) {
        let Some(Seat { link, .. }) = &self.seat.seat else { return };
        link.is_retired.store(true, Ordering::Relaxed);
        self.seat.host.free.lock().retain(|seat| !Arc::ptr_eq(&seat.link, link));
    }
}

impl Host {
    fn take(self: &Arc<Self>) -> Option<Taken> {
        let mut free = self.free.lock();
        let seat = std::iter::from_fn(|| free.pop()).find(Seat::is_ready)?;
        Some(Taken { seat: Some(seat), host: self.clone() })
    }

    /// Runs a connection until it ends or falls idle, and then takes its seats away.
    async fn attend(self: Arc<Self>, connection: impl Future, link: Arc<Link>) {
        let is_ours = |seat: &Seat| Arc::ptr_eq(&seat.link, &link);
        let idle = async {
            loop {
                sleep(IDLE).await;
                if link.was_used.swap(false, Ordering::Relaxed) {
                    continue;
                }
                let mut free = self.free.lock();
                if free.iter().filter(|seat| is_ours(seat)).count() == Arc::strong_count(&link) - 1 {
                    return free.retain(|seat| !is_ours(seat));
                }
            }
        };
        tokio::select! {
            biased;
            _ = connection => self.free.lock().retain(|seat| !is_ours(seat)),
            () = idle => {}
        }
    }
}

impl Seat {
    fn is_ready(&self) -> bool {
        match &self.sender {
            Sender::Http1(sender) => sender.is_ready(),
            Sender::Http2(sender) => sender.is_ready(),
        }
    }
}

impl Taken {
    fn is_http2(&self) -> bool {
        matches!(self.seat, Some(Seat { sender: Sender::Http2(_), .. }))
    }

    fn send(
        &mut self,
        mut request: Request<Payload>,
        address: &Uri,
    ) -> impl Future<Output = Result<Response<Incoming>, TrySendError<Request<Payload>>>> {
        match &mut self.seat.as_mut().expect("it is there until the drop").sender {
            Sender::Http1(sender) => {
                *request.uri_mut() = address.path_and_query().cloned().map(Uri::from).unwrap_or_default();
                request.headers_mut().insert(HOST, self.host.header.clone());
                sender.try_send_request(request).left_future()
            }
            Sender::Http2(sender) => {
                *request.uri_mut() = address.clone();
                request.headers_mut().remove(HOST);
                sender.try_send_request(request).right_future()
            }
        }
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        let Some(mut seat) = self.seat.take().filter(|seat| !seat.link.is_retired.load(Ordering::Relaxed)) else {
            return;
        };
        seat.link.was_used.store(true, Ordering::Relaxed);
        if seat.is_ready() {
            return self.host.free.lock().push(seat);
        }
        // In HTTP/1.1, the connection may not have seen the reply's end yet. If that is left unread, it closes.
        let (Ok(runtime), host) = (Handle::try_current(), self.host.clone()) else { return };
        runtime.spawn(timeout(Duration::from_secs(1), async move {
            if let Sender::Http1(sender) = &mut seat.sender
                && sender.ready().await.is_ok()
            {
                host.free.lock().push(seat);
            }
        }));
    }
}

/// Whether the server has said that it did not process the request (RFC 9113, 8.7), and has no complaint. h2 gives
/// a graceful GOAWAY as the error only of the streams above its last id.
fn was_turned_away(error: &hyper::Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<h2::Error>());
    cause.is_some_and(|cause| {
        cause.is_remote()
            && cause.reason()
                == Some(if cause.is_go_away() { h2::Reason::NO_ERROR } else { h2::Reason::REFUSED_STREAM })
    })
}
