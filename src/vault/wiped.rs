//! Secret bytes that are made and dropped on every request, on the heap and on the stack.

use std::ops::{Deref, DerefMut};

/// More than a cipher, its key schedule and a parser take. Code that is not optimized has far larger frames.
const STACK_BYTES: usize = if cfg!(debug_assertions) { 96 << 10 } else { 12 << 10 };

/// Runs `work`, and then wipes the stack that it used, where moves and spilled registers leave copies of a key.
pub(super) fn leaving_no_trace<T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn below<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    #[inline(never)]
    fn wipe() {
        // Not a constant, which could be left where it is and never written to the stack.
        let zeros = [std::hint::black_box(0_u8); STACK_BYTES];
        zeroize::optimization_barrier(&zeros);
    }
    let result = below(work);
    wipe();
    result
}

/// Wiped on drop in one sweep, where `Zeroizing` goes a byte at a time, and twice. It cannot grow, and so
/// leaves no copy behind.
pub struct Wiped(Box<[u8]>);

impl Wiped {
    pub fn zeros(length: usize) -> Self {
        Self(vec![0; length].into())
    }

    pub fn joined(parts: &[&[u8]]) -> Self {
        // `concat` allocates exactly, so boxing does not move the bytes.
        Self(parts.concat().into())
    }
}

impl Drop for Wiped {
    fn drop(&mut self) {
        self.0.fill(0);
        zeroize::optimization_barrier(&*self.0);
    }
}

impl Deref for Wiped {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Wiped {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

impl AsRef<[u8]> for Wiped {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
