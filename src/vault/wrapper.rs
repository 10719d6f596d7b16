//! Seals a value under one of the relay's secrets, so that neither a token's holder nor the database can read it.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Key, Sealed, base64url, hex, random};
use crate::config::Secret;

/// Each value gets a key of its own, since one GCM key is good for only 2³² random IVs.
const SALT_BYTES: usize = 16;

pub(super) struct Wrapper(SecretString);

impl Wrapper {
    pub fn new(secret: &Secret) -> Self {
        Self(hex(secret.expose()).into())
    }

    /// The salt, the IV and the ciphertext, as base64url.
    pub fn seal(&self, value: &impl Serialize) -> String {
        let salt = random::<SALT_BYTES>();
        let Sealed { iv, blob } = self.key(&salt).seal(value);
        base64url([&salt[..], &iv, &blob].concat())
    }

    pub fn open<T: DeserializeOwned>(&self, text: &[u8]) -> Option<T> {
        let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
        let (salt, rest) = bytes.split_at_checked(SALT_BYTES)?;
        let (iv, blob) = rest.split_at_checked(12)?;
        self.key(salt).open(&Sealed { iv: iv.into(), blob: blob.into() })
    }

    fn key(&self, salt: &[u8]) -> Key {
        Key::derive(&format!("token key {}", hex(salt)), self.0.expose_secret())
    }
}
