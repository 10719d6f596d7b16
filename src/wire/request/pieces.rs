//! The body that goes upstream. Long runs of the caller's body are shared with it, and not copied.

use bytes::Bytes;

use crate::wire::json::{Object, Sink};

/// A shorter run costs less to copy than to send apart.
const SHARED_BYTES: usize = 4 << 10;
/// What is copied goes into pieces of about this size, so that no large buffer has to grow.
const COPIED_BYTES: usize = 32 << 10;

struct Pieces<'a> {
    source: &'a Bytes,
    done: Vec<Bytes>,
    copied: Vec<u8>,
}

/// The text of `body`, which was made from `source`.
pub fn write(body: &Object, source: &Bytes) -> Vec<Bytes> {
    let copied = Vec::with_capacity(source.len().min(SHARED_BYTES) + 512);
    let mut pieces = Pieces { source, done: Vec::with_capacity(1), copied };
    body.write(&mut pieces);
    pieces.cut();
    pieces.done
}

impl Pieces<'_> {
    fn cut(&mut self) {
        self.done.push(std::mem::take(&mut self.copied).into());
    }
}

impl Sink for Pieces<'_> {
    fn put(&mut self, text: &str) {
        if text.len() >= SHARED_BYTES && self.source.as_ptr_range().contains(&text.as_ptr()) {
            self.cut();
            return self.done.push(self.source.slice_ref(text.as_bytes()));
        }
        if self.copied.len() + text.len() > COPIED_BYTES {
            self.cut();
            self.copied.reserve(COPIED_BYTES);
        }
        self.copied.extend_from_slice(text.as_bytes());
    }
}
