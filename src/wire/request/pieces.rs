//! The body that goes upstream. Long runs of the caller's body are shared with it, and not copied.

use bytes::{Bytes, BytesMut};

use crate::wire::json::{Object, Sink};

/// A shorter run takes less memory as a copy.
const SHARED_BYTES: usize = 256;
/// Copies go into buffers of this size, so that no large one has to grow. A smaller body is copied whole.
const BUFFER_BYTES: usize = 16 << 10;

struct Pieces<'a> {
    source: &'a Bytes,
    done: Vec<Bytes>,
    copied: BytesMut,
}

/// The text of `body`, which was made from `source`.
pub fn write(body: &Object, source: &Bytes) -> Vec<Bytes> {
    if source.len() < BUFFER_BYTES {
        let mut text = String::with_capacity(source.len() + 512);
        body.write(&mut text);
        return vec![text.into()];
    }
    let mut pieces = Pieces { source, done: Vec::new(), copied: BytesMut::new() };
    body.write(&mut pieces);
    pieces.cut();
    pieces.done
}

impl Pieces<'_> {
    fn cut(&mut self) {
        self.done.push(self.copied.split().freeze());
    }
}

impl Sink for Pieces<'_> {
    fn put(&mut self, text: &str) {
        if text.len() >= SHARED_BYTES && self.source.as_ptr_range().contains(&text.as_ptr()) {
            self.cut();
            return self.done.push(self.source.slice_ref(text.as_bytes()));
        }
        if self.copied.len() + text.len() > self.copied.capacity() {
            self.cut();
            self.copied.reserve(BUFFER_BYTES.max(text.len()));
        }
        self.copied.extend_from_slice(text.as_bytes());
    }
}
