//! Reads a request's body, within a limit that holds before and after decompression.

use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use http_body_util::BodyExt;
use hyper::body::Body;
use tokio::time::{Instant, timeout_at};

use super::Request;
use crate::error::ApiError;
use crate::wire::encoding::{DecodeError, Encoding};

/// The limit outside `/v1`.
const SMALL: usize = 64 << 10;

/// How long a caller may send nothing in the middle of a body.
const STALL: Duration = Duration::from_secs(30);
/// Beyond that allowance, the least that a body must come at, so that a trickle holds nothing for long.
const BYTES_A_SECOND: usize = 16 << 10;

/// A body as it was sent.
pub struct Sent {
    bytes: Bytes,
    encoding: Encoding,
    limit: usize,
}

/// Is told how large a body is about to grow, and can refuse that.
pub trait Hold: FnMut(usize) -> Result<(), ApiError> {}
impl<F: FnMut(usize) -> Result<(), ApiError>> Hold for F {}

impl Sent {
    /// `None` if it is compressed.
    pub fn plain(&self) -> Option<&[u8]> {
        (self.encoding == Encoding::Identity).then_some(&self.bytes)
    }

    pub fn decode(self, mut hold: impl Hold) -> Result<Bytes, ApiError> {
        let mut refusal = None;
        let sent = self.bytes.len();
        let may_grow = |size: usize| hold(size.max(sent)).map_err(|error| refusal = Some(error)).is_ok();
        self.encoding.decode_asking(self.bytes, self.limit, may_grow).map_err(|error| match error {
            DecodeError::TooLarge => refusal.unwrap_or_else(|| too_large(self.limit)),
            DecodeError::Corrupt => {
                ApiError::bad_request("invalid_body", "The body does not match its Content-Encoding.")
            }
        })
    }
}

fn too_large(limit: usize) -> ApiError {
    let message = format!("The request body is larger than {limit} bytes.");
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "request_too_large", message)
}

pub async fn small(request: Request) -> Result<Bytes, ApiError> {
    read(request, SMALL, |_| Ok(())).await?.decode(|_| Ok(()))
}

pub async fn read(request: Request, limit: usize, mut hold: impl Hold) -> Result<Sent, ApiError> {
    let encoding = Encoding::of(request.headers()).ok_or_else(|| {
        let message = "Content-Encoding can be gzip or deflate, or left out.";
        ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_encoding", message)
    })?;
    let mut body = request.into_body();
    let declared = usize::try_from(body.size_hint().lower())
        .ok()
        .filter(|length| *length <= limit)
        .ok_or_else(|| too_large(limit))?;

    let mut received = Vec::new();
    let began = Instant::now();
    while !body.is_end_stream() {
        let stalled = || ApiError::new(StatusCode::REQUEST_TIMEOUT, "request_timeout", "The request body stalled.");
        let earned = Duration::from_secs((received.len() / BYTES_A_SECOND) as u64);
        let deadline = Instant::now().min(began + earned) + STALL;
        let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(|_| stalled())? else { break };
        let frame = frame.map_err(|_| ApiError::bad_request("invalid_body", "The request body broke off."))?;
        let data = frame.into_data().unwrap_or_default();
        if received.len() + data.len() > limit {
            return Err(too_large(limit));
        }
        let needed = received.len() + data.len();
        if needed > received.capacity() {
            // In steps, so that a length that is only declared holds little.
            let room = if declared >= needed { declared.min(SMALL.max(16 * needed)) } else { limit.min(2 * needed) };
            hold(room)?;
            received.reserve_exact(room - received.len());
        }
        received.extend_from_slice(&data);
    }
    Ok(Sent { bytes: received.into(), encoding, limit })
}
