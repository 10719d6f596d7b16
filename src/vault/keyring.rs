//! The relay's secrets, ready for use. The current one of each kind signs; previous ones are accepted.

use secrecy::SecretString;

use super::Grant;
use super::identity::{IdentityKey, UserId};
use super::jwt::{Claims, JwtError, JwtKey};
use crate::clock::Millis;
use crate::config::Secrets;

pub struct Keyring {
    /// Never empty, and the current one comes first. So too for `identity`.
    jwt: Vec<JwtKey>,
    identity: Vec<IdentityKey>,
}

impl Keyring {
    pub fn new(secrets: &Secrets) -> Self {
        Self {
            jwt: secrets.jwt.all().map(JwtKey::new).collect(),
            identity: secrets.identity.all().map(IdentityKey::new).collect(),
        }
    }

    pub fn sign(&self, claims: &Claims, now: Millis) -> SecretString {
        self.jwt[0].sign(claims, now)
    }

    pub fn verify(&self, jwt: &[u8], now: Millis) -> Result<Claims, JwtError> {
        let mut results = self.jwt.iter().map(|key| key.verify(jwt, now));
        let signed = results.find(|result| !matches!(result, Err(JwtError::Signature)));
        signed.unwrap_or(Err(JwtError::Signature))
    }

    pub fn user_id(&self, grant: &Grant) -> UserId {
        self.identity[0].user_id(&grant.provider, &grant.account())
    }
}
