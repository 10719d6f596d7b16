//! User ids: keyed hashes that tell an app "the same person" and nothing else.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::base64url;
use crate::config::Secret;

/// `base64url(HMAC-SHA256(identity secret, provider ‖ 0x00 ‖ account))`.
#[derive(Clone, Debug, PartialEq)]
pub struct UserId(pub String);

/// Every id that one user has or has had.
#[derive(Clone, Debug)]
pub struct Identity {
    pub id: UserId,
    /// Of the secret that made `id`.
    pub fingerprint: String,
    /// Under the previous secrets.
    pub previous: Vec<UserId>,
    /// As AuthAI made them, where that differs and was theirs alone.
    pub from_authai: Vec<UserId>,
}

impl Identity {
    pub fn former(&self) -> impl Iterator<Item = &UserId> {
        self.previous.iter().chain(&self.from_authai)
    }

    pub fn all(&self) -> impl Iterator<Item = &UserId> {
        std::iter::once(&self.id).chain(self.former())
    }
}

pub(super) struct IdentityKey(Hmac<Sha256>);

/// A name for a secret that is safe to show and to store.
pub fn fingerprint(secret: &Secret) -> String {
    hex::encode(&IdentityKey::new(secret).0.chain_update("fingerprint").finalize().into_bytes()[..6])
}

impl IdentityKey {
    pub fn new(secret: &Secret) -> Self {
        Self(Hmac::new_from_slice(secret.expose()).expect("HMAC takes a key of any length"))
    }

    pub fn user_id(&self, provider: &str, account: &str) -> UserId {
        let mac = self.0.clone().chain_update(provider).chain_update([0]).chain_update(account);
        UserId(base64url(mac.finalize().into_bytes()))
    }
}
