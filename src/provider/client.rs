//! The one HTTP client. It pools connections, follows no redirect, and resends only a request that was
//! never written.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, USER_AGENT};
use http::{HeaderValue, Request, Response};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper_util::client::legacy;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use parking_lot::Mutex;

use super::Fault;
use super::connector::Connector;
use super::payload::Payload;
use crate::config::Source;
use crate::wire::encoding::Encoding;

pub const RELAY: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));

/// How long a provider may say nothing during a model call.
pub const SILENCE: Duration = Duration::from_secs(300);

/// A pool keeps one HTTP/2 connection to a host, and servers allow about 100 streams on it. Calls beyond
/// that would queue behind long answers, so they go to another pool.
const CALLS_PER_POOL: usize = 80;

type Pool = legacy::Client<Connector, Payload>;

pub struct Client {
    connector: Connector,
    pools: Mutex<Vec<Arc<Pool>>>,
}

/// A reply's body. Dropping it before its end closes the call.
pub struct Upstream {
    pub body: Incoming,
    _pool: Arc<Pool>,
}

impl Client {
    pub fn new(source: &Source) -> anyhow::Result<Self> {
        Ok(Self { connector: Connector::new(source)?, pools: Mutex::default() })
    }

    pub async fn send(&self, mut request: Request<Payload>) -> Result<Response<Upstream>, Fault> {
        request.headers_mut().entry(USER_AGENT).or_insert(const { HeaderValue::from_static(RELAY) });
        request.headers_mut().insert(ACCEPT_ENCODING, const { HeaderValue::from_static("identity") });
        let pool = self.pool();
        let response = pool.request(request).await.map_err(|error| network_fault(&error))?;
        Ok(response.map(|body| Upstream { body, _pool: pool }))
    }

    /// Sends a request and reads all of a small reply.
    pub async fn fetch(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, Fault> {
        let fetch = async { read_whole(self.send(request.map(|body| vec![body].into())).await?, 1 << 20).await };
        tokio::time::timeout(timeout, fetch).await.unwrap_or_else(|_| Err(Fault::passing("it did not answer in time")))
    }

    fn pool(&self) -> Arc<Pool> {
        let mut pools = self.pools.lock();
        if let Some(pool) = pools.iter().find(|pool| Arc::strong_count(pool) <= CALLS_PER_POOL) {
            return pool.clone();
        }
        let pool = legacy::Client::builder(TokioExecutor::new())
            .timer(TokioTimer::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(50))
            .http1_max_buf_size(64 << 10)
            // A slow reader must fill its own stream's window, and never the whole connection's.
            .http2_initial_stream_window_size(128 << 10)
            .http2_initial_connection_window_size(1 << 30)
            .http2_keep_alive_interval(Duration::from_secs(60))
            .build(self.connector.clone());
        pools.push(Arc::new(pool));
        pools[pools.len() - 1].clone()
    }
}

/// Reads and decodes a body. One in an encoding that cannot be undone reads as empty.
pub(super) async fn read_whole(response: Response<Upstream>, limit: usize) -> Result<Response<Bytes>, Fault> {
    let (head, mut upstream) = response.into_parts();
    let body = Limited::new(&mut upstream.body, limit).collect().await.map_err(|error| network_fault(&*error))?;
    let decoded = Encoding::of(&head.headers).and_then(|encoding| encoding.decode(body.to_bytes(), limit).ok());
    Ok(Response::from_parts(head, decoded.unwrap_or_default()))
}

fn network_fault(error: &(dyn Error + 'static)) -> Fault {
    let causes: Vec<_> = std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect();
    Fault::passing(causes.join(": "))
}
