//! Checks a DPoP proof (RFC 9449, 4.3). Whether it has been used before is for the caller to find out.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::Deserialize;
use serde_json::Value;
use sha2::{Digest, Sha256};
use url::Url;

use super::{base64url, digest};
use crate::clock::{MINUTE, Millis, SECOND};
use crate::error::ProofError;

/// How far a proof's time may be from the relay's, either way.
const WINDOW: Millis = MINUTE;
/// How long beyond that a proof is remembered, for a replica whose clock is behind.
const CLOCK_SKEW: Millis = 5 * MINUTE;
const MAX_BYTES: usize = 4096;

/// The request that a proof must be for.
pub struct Target<'a> {
    pub method: &'a str,
    /// What its caller may know it as.
    pub urls: Vec<String>,
    /// The JWT that came with it, if it needs one.
    pub token: Option<&'a [u8]>,
}

#[derive(Clone)]
pub struct Proof {
    /// Of the key that signed it (RFC 7638).
    pub thumbprint: String,
    /// A hash of that and its `jti`.
    pub id: String,
    pub remember_until: Millis,
}

#[derive(Deserialize)]
struct Payload {
    jti: String,
    htm: String,
    htu: String,
    iat: f64,
    ath: Option<String>,
}

impl Proof {
    pub fn check(text: &[u8], target: &Target, now: Millis) -> Result<Self, ProofError> {
        let (key, thumbprint) = public_key(text).ok_or(ProofError::Malformed)?;
        let mut validation = Validation::new(Algorithm::ES256);
        validation.required_spec_claims.clear();
        validation.validate_exp = false;
        let Payload { jti, htm, htu, iat, ath } =
            jsonwebtoken::decode(text, &key, &validation).map_err(|_| ProofError::Signature)?.claims;
        let issued_at = (iat * SECOND as f64) as Millis;
        match () {
            () if jti.is_empty() => Err(ProofError::Malformed),
            () if htm != target.method => Err(ProofError::Method),
            () if !target.urls.iter().any(|url| is_same_resource(url, &htu)) => Err(ProofError::Url),
            () if !(now - WINDOW..=now + WINDOW).contains(&issued_at) => Err(ProofError::Age),
            () if target.token.is_some_and(|token| ath != Some(base64url(Sha256::digest(token)))) => {
                Err(ProofError::Token)
            }
            () => {
                Ok(Self { id: digest(&thumbprint, &jti), thumbprint, remember_until: issued_at + WINDOW + CLOCK_SKEW })
            }
        }
    }
}

/// The key in a proof's header, and its thumbprint.
fn public_key(proof: &[u8]) -> Option<(DecodingKey, String)> {
    let header = proof.split(|byte| *byte == b'.').next().filter(|_| proof.len() <= MAX_BYTES)?;
    let header: Value = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(header).ok()?).ok()?;
    let jwk = &header["jwk"];
    let is_public_p256 = jwk["kty"] == "EC" && jwk["crv"] == "P-256" && jwk["d"].is_null();
    if header["typ"] != "dpop+jwt" || !header["crit"].is_null() || !is_public_p256 {
        return None;
    }
    let [x, y] = ["x", "y"].map(|name| jwk[name].as_str().filter(|coordinate| coordinate.len() == 43));
    let (x, y) = (x?, y?);
    let key = DecodingKey::from_ec_components(x, y).ok()?;
    Some((key, base64url(Sha256::digest(format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#)))))
}

/// But for the query and the fragment, the host's letter case and a default port.
fn is_same_resource(one: &str, other: &str) -> bool {
    let parts = |text| Url::parse(text).ok().map(|url| (url.origin(), url.path().to_owned()));
    parts(one).is_some_and(|one| Some(one) == parts(other))
}
