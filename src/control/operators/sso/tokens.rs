//! What a provider's signed tokens must say (OpenID Connect Core 1.0, 3.1.3.7; RFC 9068, 4).

use anyhow::{Context, Result, ensure};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation};
use serde_json::Value;

use crate::clock::{Millis, SECOND};

/// How far the provider's clock may differ from ours, in seconds.
const LEEWAY: f64 = 60.0;
/// An ID token is made during the attempt that it ends.
const MAX_ID_TOKEN_AGE: f64 = 600.0;
const GOOGLE: &str = "https://accounts.google.com";

/// An issuer, and the keys that it signs with.
pub(super) struct Signer {
    issuer: String,
    keys: Vec<(Option<String>, DecodingKey)>,
}

impl Signer {
    pub fn new(issuer: &str, jwks: &Value) -> Self {
        let listed = jwks["keys"].as_array().into_iter().flatten().filter(|key| key["use"] != "enc");
        let keys = listed.filter_map(|key| {
            let key: Jwk = serde_json::from_value(key.clone()).ok()?;
            // A symmetric key in a public list would let anyone sign.
            let usable = DecodingKey::from_jwk(&key).ok().filter(|key| key.family() != AlgorithmFamily::Hmac)?;
            Some((key.common.key_id, usable))
        });
        Self { issuer: issuer.into(), keys: keys.collect() }
    }

    pub fn has_key(&self, id: Option<&str>) -> bool {
        self.keys_named(id).next().is_some()
    }

    pub fn id_token(&self, token: &str, client_id: &str, nonce: &str, now: Millis) -> Result<Value> {
        let claims = self.verify(token, client_id, now)?;
        ensure!(claims["nonce"] == nonce, "it has another nonce");
        let is_shared = claims["aud"].as_array().is_some_and(|all| all.iter().any(|one| one != client_id));
        ensure!(claims["azp"] == client_id || claims["azp"].is_null() && !is_shared, "its azp is not this client");
        let age = claims["iat"].as_f64().map(|start| (now / SECOND) as f64 - start).context("it has no iat")?;
        ensure!(age <= MAX_ID_TOKEN_AGE + LEEWAY, "it was issued {age} seconds ago; check both clocks");
        Ok(claims)
    }

    pub fn access_token(&self, token: &str, audience: &str, now: Millis) -> Result<Value> {
        let claims = self.verify(token, audience, now)?;
        // At Entra both kinds have one audience. Keycloak before version 25 puts the nonce in both.
        let is_id_token = claims["typ"] == "ID" || claims["typ"] != "Bearer" && !claims["nonce"].is_null();
        ensure!(!is_id_token && claims["at_hash"].is_null(), "it is an ID token");
        Ok(claims)
    }

    fn verify(&self, token: &str, audience: &str, now: Millis) -> Result<Value> {
        let header = jsonwebtoken::decode_header(token)?;
        let mut validation = Validation::new(header.alg);
        let issuer = self.issuer.as_str();
        validation.set_issuer(&[issuer, if issuer == GOOGLE { "accounts.google.com" } else { issuer }]);
        validation.set_audience(&[audience]);
        validation.set_required_spec_claims(&["iss", "aud", "sub"]);
        validation.validate_exp = false;
        let results = self.keys_named(header.kid.as_deref()).map(|key| jsonwebtoken::decode(token, key, &validation));
        let claims: Value =
            results.reduce(|first, other| first.or(other)).context("the issuer lists no key for it")??.claims;

        let now = (now / SECOND) as f64;
        ensure!(claims["sub"] != "", "it has no subject");
        ensure!(claims["exp"].as_f64().is_some_and(|end| end > now - LEEWAY), "it has expired");
        for name in ["iat", "nbf"] {
            let has_come = claims[name].is_null() || claims[name].as_f64().is_some_and(|start| start <= now + LEEWAY);
            ensure!(has_come, "its {name} is in the future; check both clocks");
        }
        Ok(claims)
    }

    fn keys_named(&self, id: Option<&str>) -> impl Iterator<Item = &DecodingKey> {
        self.keys.iter().filter(move |(own, _)| id.is_none() || own.as_deref() == id).map(|(_, key)| key)
    }
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::{Algorithm, EncodingKey, Header};
    use serde_json::json;

    use super::*;
    use crate::vault::base64url;

    /// A key that signs, and its public half as a JWK.
    fn new_key() -> (EncodingKey, Value) {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let (x, y) = pair.public_key_raw()[1..].split_at(32);
        (
            EncodingKey::from_ec_der(&pair.serialize_der()),
            json!({"kty": "EC", "crv": "P-256", "x": base64url(x), "y": base64url(y)}),
        )
    }

    #[test]
    fn an_id_token_must_be_the_issuers_for_this_client_and_this_attempt() {
        let ((key, public), shared) = (new_key(), EncodingKey::from_secret(b"published").unwrap());
        let keys = json!({"keys": [public, {"kty": "oct", "k": base64url("published")}]});
        let signed = |issuer, key: &EncodingKey, algorithm, changes: Value| {
            let mut claims = json!({"iss": issuer, "aud": "relay", "sub": "s", "nonce": "n", "iat": 1000, "exp": 1001});
            claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
            claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
            let token = jsonwebtoken::encode(&Header::new(algorithm), &claims, key).unwrap();
            Signer::new(issuer, &keys).id_token(&token, "relay", "n", 1000 * SECOND).is_ok()
        };
        let passes = |changes| signed("https://id.example", &key, Algorithm::ES256, changes);
        assert!(!signed(GOOGLE, &new_key().0, Algorithm::ES256, json!({})));
        assert!(!signed(GOOGLE, &shared, Algorithm::HS256, json!({})));
        for spelling in [GOOGLE, "accounts.google.com"] {
            assert!(signed(GOOGLE, &key, Algorithm::ES256, json!({"iss": spelling})));
            assert!(!passes(json!({"iss": spelling})));
        }
        for good in [
            json!({"aud": ["relay"]}),
            json!({"aud": ["relay", "another"], "azp": "relay"}),
            json!({"iat": 1059.5, "nbf": 1060}),
            json!({"iat": 400, "nbf": 0}),
        ] {
            assert!(passes(good.clone()), "{good}");
        }
        for bad in [
            json!({"aud": ["relay", "another"]}),
            json!({"azp": "another"}),
            json!({"iss": "id.example"}),
            json!({"exp": 900}),
            json!({"iat": 1061}),
            json!({"iat": 300}),
            json!({"nbf": 1061}),
            json!({"nbf": "0"}),
            json!({"sub": ""}),
        ] {
            assert!(!passes(bad.clone()), "{bad}");
        }
        for name in ["iss", "aud", "nonce", "exp", "iat"] {
            assert!(!passes(json!({name: "another"})) && !passes(json!({name: null})), "{name}");
        }
    }
}
