//! A request's body, in pieces. Small ones are joined only as they are sent, so the body is never copied whole.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};

/// As much as a TLS record or an HTTP/2 frame holds.
const FRAME_BYTES: usize = 16 << 10;

#[derive(Clone, Default)]
pub struct Payload(VecDeque<Bytes>);

impl From<Vec<Bytes>> for Payload {
    fn from(mut pieces: Vec<Bytes>) -> Self {
        pieces.retain(|piece| !piece.is_empty());
        Self(pieces.into())
    }
}

impl Body for Payload {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let mut bytes = 0;
        let fitting = self.0.iter().take_while(|piece| {
            bytes += piece.len();
            bytes <= FRAME_BYTES
        });
        let frame = match fitting.count() {
            0 | 1 => self.0.pop_front(),
            count => Some(Vec::from_iter(self.0.drain(..count)).concat().into()),
        };
        Poll::Ready(frame.map(|frame| Ok(Frame::data(frame))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0.iter().map(|piece| piece.len() as u64).sum())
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
        let (mut payload, mut frames) = (Payload::from(pieces.clone()), Vec::new());
        assert_eq!(payload.size_hint().exact(), Some(60_010));
        while !payload.is_end_stream() {
            frames.push(payload.frame().await.unwrap().unwrap().into_data().unwrap());
        }
        assert_eq!(Vec::from_iter(frames.iter().map(Bytes::len)), [3, 40_000, 10_003, 10_004]);
        assert_eq!(frames.concat(), pieces.concat());
    }
}
