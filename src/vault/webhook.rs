//! Webhooks' signatures: ours, by the Standard Webhooks specification, and GitHub's.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::Mac;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::identity::mac;
use super::{NEVER, exposed, random};
use crate::clock::Millis;

const PREFIX: &str = "whsec_";

#[derive(Deserialize, Serialize)]
pub struct SigningSecret {
    #[serde(serialize_with = "exposed")]
    pub text: SecretString,
    pub until: Millis,
}

impl SigningSecret {
    pub fn generate() -> Self {
        Self { text: format!("{PREFIX}{}", STANDARD.encode(random::<32>())).into(), until: NEVER }
    }

    /// One entry of the `webhook-signature` header.
    pub fn sign(&self, message_id: &str, seconds: i64, body: &str) -> Option<String> {
        let key = Zeroizing::new(STANDARD.decode(self.text.expose_secret().strip_prefix(PREFIX)?).ok()?);
        let tag = mac(&key).chain_update(format!("{message_id}.{seconds}.")).chain_update(body).finalize();
        Some(format!("v1,{}", STANDARD.encode(tag.into_bytes())))
    }
}

/// `header` is `X-Hub-Signature-256`. It is compared in constant time.
pub(super) fn is_signed_by_github(secret: &SecretString, header: &[u8], body: &[u8]) -> bool {
    let tag = header.strip_prefix(b"sha256=").and_then(|digits| hex::decode(digits).ok());
    tag.is_some_and(|tag| mac(secret.expose_secret().as_bytes()).chain_update(body).verify_slice(&tag).is_ok())
}
