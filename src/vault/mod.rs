//! Keys, sealing, JWTs and user ids. Nothing here does I/O or reads the clock.

mod digest;
mod grant;
mod identity;
mod jwt;
mod keyring;
mod project;
mod proof;
mod seal;
mod short_token;
mod webhook;
mod wiped;
mod wrapper;

use std::hash::{BuildHasher, RandomState};

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serializer};

pub use digest::{base64url, digest};
pub use grant::{Grant, NEVER};
pub use identity::{Identity, UserId, fingerprint};
pub use jwt::Claims;
pub use keyring::Keyring;
pub use project::ProjectId;
pub use proof::{Proof, Target};
pub use seal::{Key, Sealed};
pub use short_token::Limits;
pub use webhook::SigningSecret;
pub use wiped::Wiped;
use wrapper::Wrapper;

use crate::clock::Millis;

/// Hex digits that will not repeat, for an id that is no secret. Unlike [`random`], it makes no system call.
pub fn unique() -> String {
    let keys = RandomState::new();
    hex(&[0_u8, 1].map(|half| keys.hash_one(half).to_ne_bytes()).as_flattened()[..12])
}

/// As `hex::encode`, which takes several times as long.
pub fn hex(bytes: &[u8]) -> String {
    let mut digits = vec![0; 2 * bytes.len()];
    hex::encode_to_slice(bytes, &mut digits).expect("there are two digits for each byte");
    String::from_utf8(digits).expect("hex digits are text")
}

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

/// A new ULID.
pub fn new_id(now: Millis) -> String {
    ulid::Ulid::from_parts(now.unsigned_abs(), u128::from_ne_bytes(random())).to_string()
}

/// For `#[serde(serialize_with)]` on a secret inside a value that is about to be sealed.
pub fn exposed<S: Serializer>(secret: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

/// Checking all of the text at once is faster than serde's check of each string.
fn from_json<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Option<T> {
    serde_json::from_str(simdutf8::basic::from_utf8(json).ok()?).ok()
}

#[cfg(test)]
mod tests;
