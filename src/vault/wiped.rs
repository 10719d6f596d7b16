//! Secret bytes that are made and dropped on every request.

use std::ops::{Deref, DerefMut};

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
