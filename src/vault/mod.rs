//! Keys, sealing, JWTs and user ids. Nothing here does I/O or reads the clock.

mod grant;
mod identity;
mod jwt;
mod keyring;
mod project;
mod seal;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use secrecy::{ExposeSecret, SecretString};
use serde::Serializer;
use sha2::{Digest, Sha256};

pub use grant::{Grant, NEVER};
pub use identity::{Identity, UserId, fingerprint};
pub use jwt::{Claims, JwtError};
pub use keyring::Keyring;
pub use project::ProjectId;
pub use seal::{Key, Sealed};

use crate::clock::Millis;

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

/// A new ULID.
pub fn new_id(now: Millis) -> String {
    ulid::Ulid::from_parts(now.unsigned_abs(), u128::from_ne_bytes(random())).to_string()
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// SHA-256 of `text` under a label that keeps its uses apart, as 43 base64url characters.
pub fn digest(label: &str, text: &str) -> String {
    base64url(Sha256::new().chain_update(label).chain_update([0]).chain_update(text).finalize())
}

/// For `#[serde(serialize_with)]` on a secret inside a value that is about to be sealed.
pub fn exposed<S: Serializer>(secret: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

#[cfg(test)]
mod tests;
