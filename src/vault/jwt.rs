//! The session JWT: HS256 only, and the only place where a record's key is kept.
//!
//! It is read here, and not by the JWT crate, which prepares its key anew for each token and leaves copies of
//! the payload, and so of the record's key, unwiped. The tests hold this code against that crate.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, Mac};
use secrecy::{ExposeSecret, SecretString};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::identity::mac;
use super::seal::plaintext;
use super::wiped::leaving_no_trace;
use super::{Key, ProjectId, Wiped, base64url, from_json};
use crate::clock::{Millis, SECOND};
use crate::config::Secret;
use crate::error::JwtError;

const VERSION: u64 = 2;
/// `{"typ":"JWT","alg":"HS256"}`
const HEADER: &str = "eyJ0eXAiOiJKV1QiLCJhbGciOiJIUzI1NiJ9";

#[derive(Clone, Debug)]
pub struct Claims {
    pub record_id: String,
    pub key: Key,
    pub provider: String,
    pub project: ProjectId,
    /// Unix seconds.
    pub expires: i64,
}

#[derive(Deserialize)]
struct Header<'a> {
    alg: &'a str,
    /// Extensions that a reader must understand (RFC 7515, 4.1.11). We know none.
    crit: Option<IgnoredAny>,
}

#[derive(Deserialize, Serialize)]
struct Payload<'a> {
    v: u64,
    rid: Cow<'a, str>,
    k: &'a str,
    prov: Cow<'a, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    app: Option<ProjectId>,
    #[serde(default)]
    iat: i64,
    exp: i64,
    /// A token that names an audience is meant for someone else (RFC 7519, 4.1.3).
    #[serde(skip_serializing)]
    aud: Option<IgnoredAny>,
}

pub(super) struct JwtKey(Hmac<Sha256>);

impl JwtKey {
    pub fn new(secret: &Secret) -> Self {
        Self(mac(secret.expose()))
    }

    pub fn sign(&self, claims: &Claims, now: Millis) -> SecretString {
        leaving_no_trace(|| self.write(claims, now))
    }

    pub fn verify(&self, jwt: &[u8], now: Millis) -> Result<Claims, JwtError> {
        leaving_no_trace(|| self.read(jwt, now))
    }

    fn write(&self, claims: &Claims, now: Millis) -> SecretString {
        let key = claims.key.expose_base64url();
        let payload = Zeroizing::new(base64url(plaintext(&Payload {
            v: VERSION,
            rid: claims.record_id.as_str().into(),
            k: key.expose_secret(),
            prov: claims.provider.as_str().into(),
            app: Some(claims.project.clone()).filter(|project| !project.is_default()),
            iat: now / SECOND,
            exp: claims.expires,
            aud: None,
        })));
        let signature = self.mac_of(HEADER.as_bytes(), payload.as_bytes()).finalize().into_bytes();
        [HEADER, &payload, &base64url(signature)].join(".").into()
    }

    fn read(&self, jwt: &[u8], now: Millis) -> Result<Claims, JwtError> {
        let [header, payload, signature] = parts(jwt).ok_or(JwtError::Malformed)?;
        if header != HEADER.as_bytes() {
            match from_json(&decode(header)?) {
                Some(Header { alg: "HS256", crit: None }) => {}
                Some(Header { crit: None, .. }) => return Err(JwtError::Algorithm),
                _ => return Err(JwtError::Malformed),
            }
        }
        // In constant time, and only at its full length.
        self.mac_of(header, payload).verify_slice(&decode(signature)?).map_err(|_| JwtError::Signature)?;

        let json = decode(payload)?;
        let Some(payload @ Payload { aud: None, .. }) = from_json(&json) else {
            return Err(JwtError::Malformed);
        };
        if payload.exp <= now / SECOND {
            return Err(JwtError::Expired);
        }
        if payload.v != VERSION {
            return Err(JwtError::Version);
        }
        Ok(Claims {
            key: Key::from_base64url(payload.k).ok_or(JwtError::KeyLength)?,
            record_id: payload.rid.into_owned(),
            provider: payload.prov.into_owned(),
            project: payload.app.unwrap_or_default(),
            expires: payload.exp,
        })
    }

    fn mac_of(&self, header: &[u8], payload: &[u8]) -> Hmac<Sha256> {
        self.0.clone().chain_update(header).chain_update(".").chain_update(payload)
    }
}

/// The three parts, of which the signature may not be empty.
fn parts(jwt: &[u8]) -> Option<[&[u8]; 3]> {
    let mut dots = memchr::memchr_iter(b'.', jwt);
    let (first, second) = (dots.next()?, dots.next()?);
    let parts = [&jwt[..first], &jwt[first + 1..second], &jwt[second + 1..]];
    (dots.next().is_none() && !parts[2].is_empty()).then_some(parts)
}

fn decode(part: &[u8]) -> Result<Wiped, JwtError> {
    let mut bytes = Wiped::zeros(part.len() * 3 / 4);
    URL_SAFE_NO_PAD.decode_slice(part, &mut bytes).map_err(|_| JwtError::Malformed)?;
    Ok(bytes)
}
