//! Sizes the reads and writes on a caller's connection. Both run for each token, so neither clears a buffer.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::BufMut;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::io::poll_read_buf;

/// hyper doubles a buffer that one read has filled, and keeps that size while the reply streams. This stops it at 16 KiB.
const READ_BYTES: usize = (16 << 10) - 1;
/// Up to here, joining a reply's head and body costs less than the kernel's way of writing several slices.
const JOINED_BYTES: usize = 2 << 10;

pub fn read(io: Pin<&mut impl AsyncRead>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
    poll_read_buf(io, context, &mut buffer.limit(READ_BYTES)).map_ok(drop)
}

pub fn write(
    io: Pin<&mut impl AsyncWrite>,
    context: &mut Context<'_>,
    slices: &[IoSlice<'_>],
) -> Poll<io::Result<usize>> {
    if slices.iter().map(|slice| slice.len()).sum::<usize>() > JOINED_BYTES {
        return io.poll_write_vectored(context, slices);
    }
    let mut room = [MaybeUninit::uninit(); JOINED_BYTES];
    let mut joined = ReadBuf::uninit(&mut room);
    slices.iter().for_each(|slice| joined.put_slice(slice));
    io.poll_write(context, joined.filled())
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;

    #[test]
    fn no_byte_is_lost_at_either_limit() {
        let context = &mut Context::from_waker(Waker::noop());
        for length in [1, JOINED_BYTES, JOINED_BYTES + 1, READ_BYTES, READ_BYTES + 1] {
            let (bytes, mut sent) = (Vec::from_iter((0..=250).cycle().take(length)), Vec::new());
            let slices = <[_; 2]>::from(bytes.split_at(length / 3)).map(IoSlice::new);
            assert!(matches!(write(Pin::new(&mut sent), context, &slices), Poll::Ready(Ok(all)) if all == length));

            let (mut source, mut room) = (&sent[..], [0; 64 << 10]);
            let mut buffer = ReadBuf::new(&mut room);
            for filled in [length.min(READ_BYTES), length] {
                assert!(read(Pin::new(&mut source), context, &mut buffer).is_ready());
                assert_eq!(buffer.filled(), &bytes[..filled]);
            }
        }
    }
}
