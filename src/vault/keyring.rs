//! The relay's secrets, ready for use. The current one of each kind signs; previous ones are accepted.

use secrecy::SecretString;

use super::Grant;
use super::identity::{Identity, IdentityKey, fingerprint};
use super::jwt::{Claims, JwtError, JwtKey};
use crate::clock::Millis;
use crate::config::{Purpose, Secrets};

pub struct Keyring {
    /// Each key with its secret's fingerprint. Never empty, and the current one comes first.
    jwt: Vec<(JwtKey, String)>,
    identity: Vec<(IdentityKey, String)>,
}

impl Keyring {
    pub fn new(secrets: &Secrets) -> Self {
        Self {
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
        let mut results = self.jwt.iter().map(|(key, fingerprint)| Ok((key.verify(jwt, now)?, fingerprint.as_str())));
        let signed = results.find(|result| !matches!(result, Err(JwtError::Signature)));
        signed.unwrap_or(Err(JwtError::Signature))
    }

    pub fn identity(&self, grant: &Grant) -> Identity {
        let ((current, fingerprint), account) = (&self.identity[0], grant.account());
        let ids = |from: usize, account: &str| {
            self.identity[from..].iter().map(|(key, _)| key.user_id(&grant.provider, account)).collect()
        };
        Identity {
            id: current.user_id(&grant.provider, &account),
            fingerprint: fingerprint.clone(),
            previous: ids(1, &account),
            from_authai: if grant.had_authai_id { ids(0, &grant.account_id) } else { Vec::new() },
        }
    }

    /// The current secret's fingerprint, then the previous ones'.
    pub fn fingerprints(&self, purpose: Purpose) -> Vec<&str> {
        match purpose {
            Purpose::Jwt => self.jwt.iter().map(|(_, fingerprint)| fingerprint.as_str()).collect(),
            Purpose::Identity => self.identity.iter().map(|(_, fingerprint)| fingerprint.as_str()).collect(),
        }
    }
}
