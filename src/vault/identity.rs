//! User ids: keyed hashes that tell an app "the same person" and nothing else.

use hkdf::Hkdf;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::{ProjectId, Wrapper, base64url, hex};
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

pub(super) struct IdentityKey {
    /// The default project uses the secret as it is, as AuthAI does.
    default: Hmac<Sha256>,
    others: Hkdf<Sha256>,
    pub wrapper: Wrapper,
}

/// A name for a secret that is safe to show and to store.
pub fn fingerprint(secret: &Secret) -> String {
    hex(&mac(secret.expose()).chain_update("fingerprint").finalize().into_bytes()[..6])
}

impl IdentityKey {
    pub fn new(secret: &Secret) -> Self {
        Self { default: mac(secret.expose()), others: Hkdf::new(None, secret.expose()), wrapper: Wrapper::new(secret) }
    }

    pub fn user_id(&self, project: &ProjectId, provider: &str, account: &str) -> UserId {
        let mac = if project.is_default() { self.default.clone() } else { self.derived(project) };
        UserId(base64url(mac.chain_update(provider).chain_update([0]).chain_update(account).finalize().into_bytes()))
    }

    /// So that one person's ids in two projects are unrelated (HKDF, RFC 5869).
    fn derived(&self, project: &ProjectId) -> Hmac<Sha256> {
        let mut secret = Zeroizing::new([0; 32]);
        let info = [b"project identity\0", project.as_str().as_bytes()];
        self.others.expand_multi_info(&info, secret.as_mut()).expect("HKDF gives 32 bytes");
        mac(secret.as_ref())
    }
}

pub(super) fn mac(secret: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(secret).expect("HMAC takes a key of any length")
}
