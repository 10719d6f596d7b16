//! The session JWT: HS256 only. A record's key is kept in it, and in the short tokens that are made from it.

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, TokenData, Validation};
use secrecy::{ExposeSecret, SecretString};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::wiped::leaving_no_trace;
use super::{Key, Limits, ProjectId, Wrapper, exposed};
use crate::clock::{Millis, SECOND};
use crate::config::Secret;
use crate::error::JwtError;

const PLAIN: u64 = 2;
/// Earlier releases refuse it, where they would ask for no proof. Its `k` is sealed under the JWT secret.
const BOUND: u64 = 3;

#[derive(Clone, Debug)]
pub struct Claims {
    pub record_id: String,
    pub key: Key,
    pub provider: String,
    pub project: ProjectId,
    /// The session's end, in Unix seconds.
    pub expires: i64,
    /// For a bound session, the thumbprint of the key that must prove each use of its JWT.
    pub bound_to: Option<String>,
    /// For a short token.
    pub limits: Option<Limits>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    cnf: Option<Confirmation>,
    /// A token that names an audience, in any form, is meant for someone else (RFC 7519, 4.1.3).
    #[serde(skip_serializing)]
    aud: Option<IgnoredAny>,
}

/// RFC 9449, 6.1.
#[derive(Deserialize, Serialize)]
struct Confirmation {
    jkt: String,
}

/// The crate's copies of a payload are on the heap, which the allocator wipes as they are freed.
pub(super) struct JwtKey {
    signing: EncodingKey,
    verifying: DecodingKey,
    validation: Validation,
    pub wrapper: Wrapper,
}

impl JwtKey {
    pub fn new(secret: &Secret) -> Self {
        let mut validation = Validation::new(Algorithm::HS256);
        // The crate would read the system's clock, and allow a minute more.
        validation.validate_exp = false;
        Self {
            signing: EncodingKey::from_secret(secret.expose()).expect("a secret is never empty"),
            verifying: DecodingKey::from_secret(secret.expose()).expect("a secret is never empty"),
            validation,
            wrapper: Wrapper::new(secret),
        }
    }

    pub fn sign(&self, claims: &Claims, now: Millis) -> SecretString {
        leaving_no_trace(|| {
            let key = claims.key.expose_base64url();
            let (v, k) = match claims.bound_to {
                None => (PLAIN, key),
                Some(_) => (BOUND, self.wrapper.seal(&key.expose_secret()).into()),
            };
            let payload = Payload {
                v,
                rid: claims.record_id.clone(),
                k,
                prov: claims.provider.clone(),
                app: Some(claims.project.clone()).filter(|project| !project.is_default()),
                iat: now / SECOND,
                exp: claims.expires,
                cnf: claims.bound_to.clone().map(|jkt| Confirmation { jkt }),
                aud: None,
            };
            let jwt = jsonwebtoken::encode(&Header::new(Algorithm::HS256), &payload, &self.signing);
            jwt.expect("the payload serializes, and the key is for HS256").into()
        })
    }

    pub fn verify(&self, jwt: &[u8], now: Millis) -> Result<Claims, JwtError> {
        leaving_no_trace(|| self.read(jwt, now))
    }

    fn read(&self, jwt: &[u8], now: Millis) -> Result<Claims, JwtError> {
        let decoded = jsonwebtoken::decode::<Payload>(jwt, &self.verifying, &self.validation);
        let TokenData { header, claims: payload } = decoded.map_err(|error| match error.kind() {
            ErrorKind::InvalidSignature => JwtError::Signature,
            ErrorKind::InvalidAlgorithm => JwtError::Algorithm,
            _ => JwtError::Malformed,
        })?;
        // `crit` lists extensions that a reader must understand (RFC 7515, 4.1.11). We know none.
        if header.crit.is_some() || payload.aud.is_some() {
            return Err(JwtError::Malformed);
        }
        if payload.exp <= now / SECOND {
            return Err(JwtError::Expired);
        }
        let key = match (payload.v, &payload.cnf) {
            (PLAIN, None) => payload.k,
            (BOUND, Some(_)) => self.wrapper.open(payload.k.expose_secret().as_bytes()).ok_or(JwtError::Malformed)?,
            _ => return Err(JwtError::Version),
        };
        Ok(Claims {
            key: Key::from_base64url(key.expose_secret()).ok_or(JwtError::KeyLength)?,
            record_id: payload.rid,
            provider: payload.prov,
            project: payload.app.unwrap_or_default(),
            expires: payload.exp,
            bound_to: payload.cnf.map(|cnf| cnf.jkt),
            limits: None,
        })
    }
}
