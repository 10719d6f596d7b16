//! The relay's secrets, ready for use. The current one of each kind signs; previous ones are accepted.

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::identity::{Identity, IdentityKey, fingerprint};
use super::jwt::{Claims, JwtKey};
use super::{Grant, Limits, ProjectId, SigningSecret, short_token, webhook};
use crate::clock::Millis;
use crate::config::{Purpose, Secrets};
use crate::error::JwtError;

pub struct Keyring {
    /// Each key with its secret's fingerprint. Never empty, and the current one comes first.
    jwt: Vec<(JwtKey, String)>,
    identity: Vec<(IdentityKey, String)>,
    /// A hash, so that comparing takes the same time for any length.
    internal: Option<[u8; 32]>,
    pub internal_is_placeholder: bool,
    github_webhook: Option<SecretString>,
}

impl Keyring {
    pub fn new(secrets: &Secrets) -> Self {
        Self {
            internal: secrets.internal.as_ref().map(|secret| Sha256::digest(secret.expose_secret()).into()),
            internal_is_placeholder: secrets.internal_is_placeholder(),
            github_webhook: secrets.github_webhook.clone(),
            jwt: secrets.jwt.all().map(|secret| (JwtKey::new(secret), fingerprint(secret))).collect(),
            identity: secrets.identity.all().map(|secret| (IdentityKey::new(secret), fingerprint(secret))).collect(),
        }
    }

    /// The JWT, and the fingerprint of the secret that signed it.
    pub fn sign(&self, claims: &Claims, now: Millis) -> (SecretString, &str) {
        let (key, fingerprint) = &self.jwt[0];
        (key.sign(claims, now), fingerprint)
    }

    /// The claims, and the fingerprint of the secret that signed them.
    pub fn verify(&self, jwt: &[u8], now: Millis) -> Result<(Claims, &str), JwtError> {
        let read = |key: &JwtKey| match jwt.strip_prefix(short_token::PREFIX.as_bytes()) {
            Some(sealed) => short_token::open(&key.wrapper, sealed, now),
            None => key.verify(jwt, now),
        };
        let mut results = self.jwt.iter().map(|(key, fingerprint)| Ok((read(key)?, fingerprint.as_str())));
        let signed = results.find(|result| !matches!(result, Err(JwtError::Signature)));
        signed.unwrap_or(Err(JwtError::Signature))
    }

    /// Under the secret that signed the session's JWT, so that the two outlast the same rotations.
    pub fn short_token(&self, claims: &Claims, limits: Limits, signed_by: &str) -> SecretString {
        let (key, _) = self.jwt.iter().find(|(_, fingerprint)| fingerprint == signed_by).unwrap_or(&self.jwt[0]);
        short_token::seal(&key.wrapper, claims, limits)
    }

    pub fn signs_with(&self, fingerprint: &str) -> bool {
        self.jwt[0].1 == fingerprint
    }

    pub fn identity(&self, project: &ProjectId, grant: &Grant) -> Identity {
        let mut identity = self.identity_of(project, &grant.provider, &grant.account());
        if grant.had_authai_id && project.is_default() {
            let ids = self.identity.iter().map(|(key, _)| key.user_id(project, &grant.provider, &grant.account_id));
            identity.from_authai = ids.collect();
        }
        identity
    }

    pub fn identity_of(&self, project: &ProjectId, provider: &str, account: &str) -> Identity {
        let (current, fingerprint) = &self.identity[0];
        Identity {
            id: current.user_id(project, provider, account),
            fingerprint: fingerprint.clone(),
            previous: self.identity[1..].iter().map(|(key, _)| key.user_id(project, provider, account)).collect(),
            from_authai: Vec::new(),
        }
    }

    /// Under the identity secret, which is the one that is rarely rotated.
    pub fn seal_signing_secrets(&self, secrets: &[SigningSecret]) -> String {
        self.identity[0].0.wrapper.seal(&secrets)
    }

    /// The secrets, and whether the current identity secret is what sealed them.
    pub fn open_signing_secrets(&self, sealed: &str) -> Option<(Vec<SigningSecret>, bool)> {
        let mut keys = self.identity.iter().enumerate();
        keys.find_map(|(place, (key, _))| Some((key.wrapper.open(sealed.as_bytes())?, place == 0)))
    }

    pub fn takes_github_webhooks(&self) -> bool {
        self.github_webhook.is_some()
    }

    pub fn is_signed_by_github(&self, header: &[u8], body: &[u8]) -> bool {
        self.github_webhook.as_ref().is_some_and(|secret| webhook::is_signed_by_github(secret, header, body))
    }

    /// `None` if there is no such secret.
    pub fn is_internal_secret(&self, sent: &[u8]) -> Option<bool> {
        self.internal.map(|hash| hash.ct_eq(Sha256::digest(sent).as_slice()).into())
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.internal == other.internal
            && self.github_webhook.as_ref().map(ExposeSecret::expose_secret)
                == other.github_webhook.as_ref().map(ExposeSecret::expose_secret)
            && Purpose::ALL.into_iter().all(|purpose| self.fingerprints(purpose) == other.fingerprints(purpose))
    }

    /// The current secret's fingerprint, then the previous ones'.
    pub fn fingerprints(&self, purpose: Purpose) -> Vec<&str> {
        match purpose {
            Purpose::Jwt => self.jwt.iter().map(|(_, fingerprint)| fingerprint.as_str()).collect(),
            Purpose::Identity => self.identity.iter().map(|(_, fingerprint)| fingerprint.as_str()).collect(),
        }
    }
}
