//! The session JWT: HS256 only, and the only place where a record's key is kept.

use std::sync::LazyLock;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::{Key, ProjectId, exposed};
use crate::clock::{Millis, SECOND};
use crate::config::Secret;

const VERSION: u64 = 2;

/// Checks the algorithm and the signature. The time is checked here, against the caller's `now`.
static VALIDATION: LazyLock<Validation> = LazyLock::new(|| {
    let mut validation = Validation::new(Algorithm::HS256);
    validation.validate_exp = false;
    validation.required_spec_claims.clear();
    validation
});

#[derive(Clone, Debug)]
pub struct Claims {
    pub record_id: String,
    pub key: Key,
    pub provider: String,
    pub project: ProjectId,
    /// Unix seconds.
    pub expires: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum JwtError {
    #[error("malformed JWT")]
    Malformed,
    #[error("another algorithm")]
    Algorithm,
    #[error("bad signature")]
    Signature,
    #[error("expired")]
    Expired,
    #[error("wrong version")]
    Version,
    #[error("wrong key length")]
    KeyLength,
}

#[derive(Deserialize, Serialize)]
struct Payload {
    v: u64,
    rid: String,
    #[serde(serialize_with = "exposed")]
    k: SecretString,
    prov: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    app: Option<ProjectId>,
    #[serde(default)]
    iat: i64,
    exp: i64,
}

pub(super) struct JwtKey {
    signing: EncodingKey,
    verifying: DecodingKey,
}

impl JwtKey {
    pub fn new(secret: &Secret) -> Self {
        let checked = "a secret has at least 32 bytes";
        Self {
            signing: EncodingKey::from_secret(secret.expose()).expect(checked),
            verifying: DecodingKey::from_secret(secret.expose()).expect(checked),
        }
    }

    pub fn sign(&self, claims: &Claims, now: Millis) -> SecretString {
        let payload = Payload {
            v: VERSION,
            rid: claims.record_id.clone(),
            k: claims.key.expose_base64url(),
            prov: claims.provider.clone(),
            app: Some(claims.project.clone()).filter(|project| !project.is_default()),
            iat: now / SECOND,
            exp: claims.expires,
        };
        let jwt = jsonwebtoken::encode(&Header::new(Algorithm::HS256), &payload, &self.signing);
        jwt.expect("HS256 signs any payload").into()
    }

    pub fn verify(&self, jwt: &[u8], now: Millis) -> Result<Claims, JwtError> {
        let decoded = jsonwebtoken::decode::<Payload>(jwt, &self.verifying, &VALIDATION);
        let payload = decoded
            .map_err(|error| match error.kind() {
                ErrorKind::InvalidSignature => JwtError::Signature,
                ErrorKind::InvalidAlgorithm => JwtError::Algorithm,
                _ => JwtError::Malformed,
            })?
            .claims;
        if payload.exp <= now / SECOND {
            return Err(JwtError::Expired);
        }
        if payload.v != VERSION {
            return Err(JwtError::Version);
        }
        Ok(Claims {
            key: Key::from_base64url(payload.k.expose_secret()).ok_or(JwtError::KeyLength)?,
            record_id: payload.rid,
            provider: payload.prov,
            project: payload.app.unwrap_or_default(),
            expires: payload.exp,
        })
    }
}
