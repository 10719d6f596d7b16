//! A request's body as runs of bytes in a few buffers, so that what it shares or repeats is held once.

use std::sync::Arc;

use bytes::Bytes;

/// A clone copies nothing.
#[derive(Clone, Default)]
pub struct Rope(Arc<(Vec<Bytes>, Vec<Run>)>);

/// Small, since a body may have two for each of its messages.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub buffer: u32,
    pub start: u32,
    pub end: u32,
}

impl Rope {
    pub(super) fn new(buffers: Vec<Bytes>, runs: Vec<Run>) -> Self {
        Self(Arc::new((buffers, runs)))
    }

    /// The bytes of each run from the one with the number `first` on. None is empty.
    pub fn runs(&self, first: usize) -> impl Iterator<Item = &[u8]> + Clone {
        let (buffers, runs) = &*self.0;
        runs.iter().skip(first).map(|run| &buffers[run.buffer as usize][run.range()])
    }

    /// One run, with no copy.
    pub fn share(&self, number: usize) -> Option<Bytes> {
        let (buffers, runs) = &*self.0;
        runs.get(number).map(|run| buffers[run.buffer as usize].slice(run.range()))
    }

    pub fn concat(&self) -> Vec<u8> {
        let mut all = Vec::with_capacity(self.runs(0).map(<[u8]>::len).sum());
        self.runs(0).for_each(|run| all.extend_from_slice(run));
        all
    }
}

impl FromIterator<Bytes> for Rope {
    fn from_iter<I: IntoIterator<Item = Bytes>>(pieces: I) -> Self {
        let buffers = Vec::from_iter(pieces.into_iter().filter(|piece| !piece.is_empty()));
        let runs = buffers.iter().enumerate().map(|(number, buffer)| Run::new(number, 0, buffer.len())).collect();
        Self::new(buffers, runs)
    }
}

impl Run {
    /// The limit on a body's size keeps each of these far below 4 GiB.
    pub fn new(buffer: usize, start: usize, end: usize) -> Self {
        Self { buffer: buffer as u32, start: start as u32, end: end as u32 }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}
