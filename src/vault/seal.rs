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
use zeroize::Zeroizing;

use super::{Wiped, base64url, from_json, random};

/// A sealing key. It is wiped on drop and cannot be printed.
#[derive(Clone)]
pub struct Key(Zeroizing<[u8; 32]>);

#[derive(Clone, Debug, PartialEq)]
pub struct Sealed {
    pub iv: Vec<u8>,
    pub blob: Vec<u8>,
}

impl Key {
    pub fn generate() -> Self {
        Self(Zeroizing::new(random()))
    }

    /// The key for `label` that follows from a random secret (HKDF, RFC 5869).
    pub fn derive(label: &str, secret: &str) -> Self {
        let mut key = Zeroizing::new([0; 32]);
        Hkdf::<Sha256>::new(None, secret.as_bytes())
            .expand(label.as_bytes(), key.as_mut())
            .expect("HKDF gives 32 bytes");
        Self(key)
    }

    pub fn seal(&self, value: &impl Serialize) -> Sealed {
        let iv: [u8; 12] = random();
        let blob = self.cipher().encrypt(&iv.into(), &*plaintext(value)).expect("far below GCM's limit");
        Sealed { iv: iv.to_vec(), blob }
    }

    /// `None` unless `sealed` was sealed under this key, is unchanged, and holds a `T`.
    pub fn open<T: DeserializeOwned>(&self, sealed: &Sealed) -> Option<T> {
        from_json(&self.decrypt(sealed)?)
    }

    pub(super) fn decrypt(&self, sealed: &Sealed) -> Option<Wiped> {
        let iv: [u8; 12] = sealed.iv.as_slice().try_into().ok()?;
        let (ciphertext, tag) = sealed.blob.split_last_chunk::<16>()?;
        let mut buffer = Wiped::joined(&[ciphertext]);
        self.cipher().decrypt_inout_detached(&iv.into(), b"", (&mut *buffer).into(), tag.into()).ok()?;
        Some(buffer)
    }

    pub(super) fn from_base64url(text: &str) -> Option<Self> {
        let mut key = Zeroizing::new([0; 32]);
        let length = URL_SAFE_NO_PAD.decode_slice(text, key.as_mut()).ok()?;
        (length == key.len()).then_some(Self(key))
    }

    pub(super) fn expose_base64url(&self) -> SecretString {
        base64url(self.0.as_slice()).into()
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new((&*self.0).into())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// A value as JSON. It is sized first, since a buffer that grows leaves copies behind.
pub(super) fn plaintext(value: &impl Serialize) -> Wiped {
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
