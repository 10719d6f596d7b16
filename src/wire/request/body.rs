//! Writes the body that goes upstream. Long runs of the caller's body are shared with it, and not copied.

use bytes::{Bytes, BytesMut};

use crate::wire::json::{Object, Sink};

/// A shorter run takes less memory as a copy.
const SHARED_BYTES: usize = 256;
/// Copies go into buffers of this size, so that no large one has to grow. A smaller body stays in one piece.
const BUFFER_BYTES: usize = 16 << 10;

pub struct BodyWriter<'a> {
    /// The caller's body.
    source: &'a Bytes,
    done: Vec<Bytes>,
    copied: BytesMut,
    /// How many items the list of turns has so far. `None` if the list passes among the other fields.
    items: Option<usize>,
}

impl<'a> BodyWriter<'a> {
    pub fn new(source: &'a Bytes) -> Self {
        let copied = BytesMut::with_capacity(BUFFER_BYTES.min(source.len() + 512));
        Self { source, done: Vec::new(), copied, items: None }
    }

    /// Starts the body with the list of turns, so that each turn can be written and then forgotten.
    pub fn start_list(&mut self, name: &'static str) {
        for text in ["{\"", name, "\":["] {
            self.put(text);
        }
        self.items = Some(0);
    }

    pub fn push(&mut self, item: &Object) {
        let before = self.items.unwrap_or(0);
        if before > 0 {
            self.put(",");
        }
        item.write(self);
        self.items = Some(before + 1);
    }

    /// Adds the other fields. Gives pieces to send one after the other.
    pub fn finish(mut self, fields: &Object) -> Vec<Bytes> {
        match self.items {
            None => self.put("{"),
            Some(_) if fields.is_empty() => self.put("]"),
            Some(_) => self.put("],"),
        }
        fields.write_members(&mut self);
        self.put("}");
        self.cut();
        self.done
    }

    fn cut(&mut self) {
        self.done.push(self.copied.split().freeze());
    }

    fn put_in_pieces(&mut self, text: &str) {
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

impl Sink for BodyWriter<'_> {
    fn put(&mut self, text: &str) {
        if self.source.len() < BUFFER_BYTES {
            self.copied.extend_from_slice(text.as_bytes());
        } else {
            self.put_in_pieces(text);
        }
    }
}
