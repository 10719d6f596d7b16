//! The one HTTP client. It pools connections, follows no redirect, and resends only a request that no
//! server has processed.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryFutureExt;
use http::header::{ACCEPT_ENCODING, USER_AGENT};
use http::{HeaderValue, Request, Response};
use http_body_util::{BodyExt, Limited};

use super::Fault;
use super::connector::Connector;
use super::payload::Payload;
use super::pool::{Pool, Upstream};
use crate::config::Source;
use crate::wire::encoding::Encoding;

pub const RELAY: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));

/// How long a provider may say nothing during a model call.
pub const SILENCE: Duration = Duration::from_secs(300);

pub struct Client(Pool);

impl Client {
    pub fn new(source: &Source) -> anyhow::Result<Self> {
        Ok(Self(Pool::new(Connector::new(source)?)))
    }

    pub fn send(&self, mut request: Request<Payload>) -> impl Future<Output = Result<Response<Upstream>, Fault>> {
        request.headers_mut().entry(USER_AGENT).or_insert(const { HeaderValue::from_static(RELAY) });
        request.headers_mut().insert(ACCEPT_ENCODING, const { HeaderValue::from_static("identity") });
        self.0.send(request).map_err(|error| network_fault(&*error))
    }

    /// Sends a request and reads all of a small reply.
    pub async fn fetch(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, Fault> {
        let fetch = async { read_whole(self.send(request.map(|body| vec![body].into())).await?, 1 << 20).await };
        tokio::time::timeout(timeout, fetch).await.unwrap_or_else(|_| Err(Fault::passing("it did not answer in time")))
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
