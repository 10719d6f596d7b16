//! Sizes the reads and writes on a caller's connection.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// hyper doubles a buffer that one read has filled, and keeps that size while the reply streams. This stops it at 16 KiB.
const READ_BYTES: usize = (16 << 10) - 1;
/// Up to here, joining a reply's head and body costs less than the kernel's way of writing several slices.
const JOINED_BYTES: usize = 2 << 10;

pub fn read(io: Pin<&mut impl AsyncRead>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
    if buffer.remaining() <= READ_BYTES {
        return io.poll_read(context, buffer);
    }
    let mut part = ReadBuf::new(buffer.initialize_unfilled_to(READ_BYTES));
    ready!(io.poll_read(context, &mut part))?;
    let length = part.filled().len();
    buffer.advance(length);
    Poll::Ready(Ok(()))
}

pub fn write(
    io: Pin<&mut impl AsyncWrite>,
    context: &mut Context<'_>,
    slices: &[IoSlice<'_>],
) -> Poll<io::Result<usize>> {
    if slices.iter().map(|slice| slice.len()).sum::<usize>() > JOINED_BYTES {
        return io.poll_write_vectored(context, slices);
    }
    let mut joined = [0; JOINED_BYTES];
    let mut length = 0;
    for slice in slices {
        joined[length..][..slice.len()].copy_from_slice(slice);
        length += slice.len();
    }
    io.poll_write(context, &joined[..length])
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
