//! AES-256-GCM over JSON: a fresh 12-byte IV for each seal, no associated data, the tag appended.

use std::{fmt, io};

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, AeadInOut, KeyInit};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hkdf::Hkdf;
use secrecy::SecretString;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::Sha256;

use super::wiped::leaving_no_trace;
use super::{Wiped, base64url, from_json, random};

const KEY_BYTES: usize = 32;

/// A sealing key. It is wiped on drop and cannot be printed. It is on the heap, so that moving it copies only a pointer.
pub struct Key(Wiped);

#[derive(Clone, Debug, PartialEq)]
pub struct Sealed {
    pub iv: Vec<u8>,
    pub blob: Vec<u8>,
}

impl Key {
    pub fn generate() -> Self {
        leaving_no_trace(|| Self(Wiped::joined(&[&random::<KEY_BYTES>()])))
    }

    /// The key for `label` that follows from a random secret (HKDF, RFC 5869).
    pub fn derive(label: &str, secret: &str) -> Self {
        let mut key = Wiped::zeros(KEY_BYTES);
        let expand = || Hkdf::<Sha256>::new(None, secret.as_bytes()).expand(label.as_bytes(), &mut key);
        leaving_no_trace(expand).expect("HKDF gives 32 bytes");
        Self(key)
    }

    pub fn seal(&self, value: &impl Serialize) -> Sealed {
        let iv: [u8; 12] = random();
        let blob = leaving_no_trace(|| self.cipher().encrypt(&iv.into(), &*plaintext(value)));
        Sealed { iv: iv.to_vec(), blob: blob.expect("far below GCM's limit") }
    }

    /// `None` unless `sealed` was sealed under this key, is unchanged, and holds a `T`.
    pub fn open<T: DeserializeOwned>(&self, sealed: &Sealed) -> Option<T> {
        leaving_no_trace(|| from_json(&self.decrypt(sealed)?))
    }

    pub(super) fn decrypt(&self, sealed: &Sealed) -> Option<Wiped> {
        let iv: [u8; 12] = sealed.iv.as_slice().try_into().ok()?;
        let (ciphertext, tag) = sealed.blob.split_last_chunk::<16>()?;
        let mut buffer = Wiped::joined(&[ciphertext]);
        self.cipher().decrypt_inout_detached(&iv.into(), b"", (&mut *buffer).into(), tag.into()).ok()?;
        Some(buffer)
    }

    pub(super) fn from_base64url(text: &str) -> Option<Self> {
        let mut key = Wiped::zeros(KEY_BYTES);
        let length = URL_SAFE_NO_PAD.decode_slice(text, &mut key).ok()?;
        (length == KEY_BYTES).then_some(Self(key))
    }

    pub(super) fn expose_base64url(&self) -> SecretString {
        base64url(&self.0).into()
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new_from_slice(&self.0).expect("every key has 32 bytes")
    }
}

impl Clone for Key {
    fn clone(&self) -> Self {
        Self(Wiped::joined(&[&self.0]))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// A value as JSON. It is sized first, since a buffer that grows leaves copies behind.
fn plaintext(value: &impl Serialize) -> Wiped {
    let mut length = Length(0);
    serde_json::to_writer(&mut length, value).expect("the vault's types serialize");
    let mut json = Wiped::zeros(length.0);
    serde_json::to_writer(&mut *json, value).expect("the vault's types serialize");
    json
}

struct Length(usize);

impl io::Write for Length {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
