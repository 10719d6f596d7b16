//! Bytes and hashes as text that is safe in a URL.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// SHA-256 of `text` under a label that keeps its uses apart, as 43 base64url characters.
pub fn digest(label: &str, text: &str) -> String {
    base64url(Sha256::new().chain_update(label).chain_update([0]).chain_update(text).finalize())
}
