//! The one HTTP client for providers. It pools connections, follows no redirect, and resends only a request that no
//! server has processed.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryFutureExt;
use http::header::{ACCEPT_ENCODING, USER_AGENT};
use http::{HeaderMap, HeaderValue, Request, Response};
use http_body_util::{BodyExt, Limited};
use memchr::memmem::find;

use super::Fault;
use super::connector::{Connector, RELAY};
use super::payload::Payload;
use super::pool::{Pool, Upstream};
use crate::config::Source;
use crate::wire::encoding::Encoding;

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

    /// Sends a request and reads all of a small reply. A connection that has carried a grant's tokens is not kept.
    pub async fn fetch(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, Fault> {
        let has_tokens =
            |body: &[u8]| ["refresh_token", "access_token"].iter().any(|name| find(body, name.as_bytes()).is_some());
        let sends_tokens = has_tokens(request.body());
        let fetch = async {
            let (head, mut upstream) =
                self.send(request.map(|body| Payload::new([body].into_iter().collect()))).await?.into_parts();
            let body = read_body(&head.headers, &mut upstream, 1 << 20).await;
            if sends_tokens || body.as_deref().is_ok_and(has_tokens) {
                upstream.retire_connection();
            }
            Ok(Response::from_parts(head, body?))
        };
        tokio::time::timeout(timeout, fetch)
            .await
            .unwrap_or_else(|_| Err(Fault::transient("it did not answer in time")))
    }
}

pub(super) async fn read_all(response: Response<Upstream>, limit: usize) -> Result<Response<Bytes>, Fault> {
    let (head, mut upstream) = response.into_parts();
    read_body(&head.headers, &mut upstream, limit).await.map(|body| Response::from_parts(head, body))
}

/// Reads and decodes a body. One in an encoding that cannot be undone reads as empty.
async fn read_body(headers: &HeaderMap, upstream: &mut Upstream, limit: usize) -> Result<Bytes, Fault> {
    let body = Limited::new(&mut upstream.body, limit).collect().await.map_err(|error| network_fault(&*error))?;
    Ok(Encoding::of(headers).and_then(|encoding| encoding.decode(body.to_bytes(), limit).ok()).unwrap_or_default())
}

fn network_fault(error: &(dyn Error + 'static)) -> Fault {
    let causes: Vec<_> = std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect();
    Fault::transient(causes.join(": "))
}
