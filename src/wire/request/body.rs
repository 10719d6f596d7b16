//! Writes the body that goes upstream. Text is shared with the caller's body, and the JSON around it, which is much the
//! same from one turn to the next, is held once.

use bytes::Bytes;

use crate::wire::json::{Object, Sink};
use crate::wire::rope::{Rope, Run};

/// Shorter text takes less memory as a copy.
const SHARED_BYTES: usize = 32;
/// Copies go into buffers of this size, so that no large one has to grow. A smaller body stays in one piece.
const BUFFER_BYTES: usize = 16 << 10;
/// How many of the latest copied runs a new one is compared with.
const RECENT_RUNS: usize = 8;

pub struct BodyWriter<'a> {
    /// The caller's body, which is the first buffer.
    source: &'a Bytes,
    buffers: Vec<Bytes>,
    runs: Vec<Run>,
    /// The buffer that is being filled, where in it the run under way starts, and its runs before that.
    copied: Vec<u8>,
    run_start: usize,
    copied_runs: Vec<Run>,
    /// How many items the list of turns has so far. `None` if the list passes among the other fields.
    items: Option<usize>,
}

impl<'a> BodyWriter<'a> {
    pub fn new(source: &'a Bytes) -> Self {
        Self {
            source,
            buffers: vec![source.clone()],
            runs: Vec::new(),
            copied: Vec::with_capacity(BUFFER_BYTES.min(source.len() + 512)),
            run_start: 0,
            copied_runs: Vec::new(),
            items: None,
        }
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

    /// Adds the other fields.
    pub fn finish(mut self, fields: &Object) -> Rope {
        match self.items {
            None => self.put("{"),
            Some(_) if fields.is_empty() => self.put("]"),
            Some(_) => self.put("],"),
        }
        fields.write_members(&mut self);
        self.put("}");
        self.start_buffer(0);
        Rope::new(self.buffers, self.runs)
    }

    fn end_run(&mut self) {
        let new = Run::new(self.buffers.len(), self.run_start, self.copied.len());
        if new.range().is_empty() {
            return;
        }
        let mut recent = self.copied_runs.iter().rev().take(RECENT_RUNS);
        match recent.find(|run| self.copied[run.range()] == self.copied[new.range()]) {
            Some(same) => {
                self.runs.push(*same);
                self.copied.truncate(self.run_start);
            }
            None => {
                self.runs.push(new);
                self.copied_runs.push(new);
                self.run_start = self.copied.len();
            }
        }
    }

    fn start_buffer(&mut self, bytes: usize) {
        self.end_run();
        self.buffers.push(std::mem::replace(&mut self.copied, Vec::with_capacity(bytes)).into());
        self.run_start = 0;
        self.copied_runs.clear();
    }

    /// Makes room for the rest of the source at the rate so far. To double a long list would hold three times its size.
    fn reserve_runs(&mut self, source_read: usize) {
        if self.runs.len() >= 512 && self.runs.capacity() - self.runs.len() < 2 {
            let rest = self.source.len() - source_read;
            let expected = (self.runs.len() * rest / source_read).min(2 * rest / SHARED_BYTES);
            self.runs.reserve_exact(expected + expected / 16 + self.runs.len() / 8);
        }
    }

    fn put_in_runs(&mut self, text: &str) {
        if text.len() >= SHARED_BYTES && self.source.as_ptr_range().contains(&text.as_ptr()) {
            self.end_run();
            let start = text.as_ptr().addr() - self.source.as_ptr().addr();
            self.reserve_runs(start + text.len());
            return self.runs.push(Run::new(0, start, start + text.len()));
        }
        if self.copied.len() + text.len() > self.copied.capacity() {
            self.start_buffer(BUFFER_BYTES.max(text.len()));
        }
        self.copied.extend_from_slice(text.as_bytes());
    }
}

impl Sink for BodyWriter<'_> {
    fn put(&mut self, text: &str) {
        if self.source.len() < BUFFER_BYTES {
            self.copied.extend_from_slice(text.as_bytes());
        } else {
            self.put_in_runs(text);
        }
    }
}
