//! Sends a request's body. Its small runs are joined only as they are sent, so the body is never copied whole.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};

use crate::wire::Rope;

/// As much as a TLS record or an HTTP/2 frame holds.
const FRAME_BYTES: usize = 16 << 10;

#[derive(Clone, Default)]
pub struct Payload {
    rope: Rope,
    next_run: usize,
    bytes_left: usize,
}

impl Payload {
    pub fn new(rope: Rope) -> Self {
        Self { bytes_left: rope.runs(0).map(<[u8]>::len).sum(), rope, next_run: 0 }
    }

    fn next_frame(&mut self) -> Option<Bytes> {
        let runs = self.rope.runs(self.next_run);
        let mut bytes = 0;
        let fits = |run: &&[u8]| {
            bytes += run.len();
            bytes <= FRAME_BYTES
        };
        let count = runs.clone().take_while(fits).count().max(1);
        let frame = match count {
            1 => self.rope.share(self.next_run)?,
            _ => Vec::from_iter(runs.take(count)).concat().into(),
        };
        self.next_run += count;
        self.bytes_left -= frame.len();
        Some(frame)
    }
}

impl Body for Payload {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Ready(self.next_frame().map(|frame| Ok(Frame::data(frame))))
    }

    fn is_end_stream(&self) -> bool {
        self.bytes_left == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.bytes_left as u64)
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn small_pieces_are_joined_in_order_and_large_ones_go_alone() {
        let sizes = [1, 0, 2, 40_000, 3, 10_000, 10_000, 0, 4, 0];
        let pieces = Vec::from_iter((0..).zip(sizes).map(|(byte, size)| Bytes::from(vec![byte; size])));
        let (mut payload, mut frames) = (Payload::new(pieces.iter().cloned().collect()), Vec::new());
        assert_eq!(payload.size_hint().exact(), Some(60_010));
        while !payload.is_end_stream() {
            frames.push(payload.frame().await.unwrap().unwrap().into_data().unwrap());
        }
        assert_eq!(Vec::from_iter(frames.iter().map(Bytes::len)), [3, 40_000, 10_003, 10_004]);
        assert_eq!(frames.concat(), pieces.concat());
    }
}
