//! OpenID Connect's code flow, with PKCE, state and nonce (Core 1.0, 3.1; RFC 7636).

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use http::header::ACCEPT;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation};
use reqwest::{Client, RequestBuilder};
use secrecy::ExposeSecret;
use serde_json::Value;
use sha2::{Digest, Sha256};
use url::Url;

use crate::clock::{Millis, SECOND};
use crate::config::logins::Oidc;
use crate::config::urls;
use crate::vault::{base64url, digest};

/// How far the provider's clock may be behind ours, in seconds.
const LEEWAY: i64 = 60;

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_REPLY_BYTES: usize = 1 << 20;

/// One attempt. Its state, nonce and verifier all follow from a seed, which only the browser's cookie holds.
pub struct Flow<'a> {
    pub client: &'a Client,
    pub settings: &'a Oidc,
    pub redirect_uri: String,
    pub seed: &'a str,
}

pub struct Person {
    /// The issuer and `sub`, which together never name anyone else.
    pub subject: String,
    /// `None` unless the provider has verified it.
    pub email: Option<String>,
    pub name: Option<String>,
}

/// What an ID token must say.
struct Expected<'a> {
    issuer: &'a str,
    client_id: &'a str,
    nonce: &'a str,
    now: Millis,
}

impl Flow<'_> {
    pub fn state(&self) -> String {
        digest("sso state", self.seed)
    }

    pub async fn authorization_url(&self) -> Result<String> {
        let mut url = endpoint(&self.discover().await?, "authorization_endpoint")?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &self.settings.client_id),
            ("redirect_uri", &self.redirect_uri),
            ("scope", "openid email profile"),
            ("state", &self.state()),
            ("nonce", &self.nonce()),
            ("code_challenge", &base64url(Sha256::digest(self.verifier()))),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url.into())
    }

    pub async fn person(&self, code: &str, now: Millis) -> Result<Person> {
        let document = self.discover().await?;
        let tokens = self.exchange(&document, code).await.context("the token endpoint")?;
        let keys = fetch(self.client.get(endpoint(&document, "jwks_uri")?)).await.context("the keys")?;
        let issuer = document["issuer"].as_str().unwrap_or_default();
        let expected = Expected { issuer, client_id: &self.settings.client_id, nonce: &self.nonce(), now };
        let mut claims = verify(tokens["id_token"].as_str().context("no ID token")?, &keys, &expected)?;
        let subject = claims["sub"].as_str().filter(|sub| !sub.is_empty()).context("no subject")?.to_owned();
        if claims["email"].is_null() {
            let request = self.client.get(endpoint(&document, "userinfo_endpoint")?);
            let access_token = tokens["access_token"].as_str().unwrap_or_default();
            claims = fetch(request.bearer_auth(access_token)).await.context("userinfo")?;
            ensure!(claims["sub"] == subject, "userinfo is about another subject");
        }
        let is_verified = claims["email_verified"] == true || claims["email_verified"] == "true";
        Ok(Person {
            subject: digest(self.settings.issuer.as_str(), &subject),
            email: claims["email"].as_str().filter(|_| is_verified).map(Into::into),
            name: claims["name"].as_str().map(Into::into),
        })
    }

    fn nonce(&self) -> String {
        digest("sso nonce", self.seed)
    }

    fn verifier(&self) -> String {
        digest("sso verifier", self.seed)
    }

    async fn discover(&self) -> Result<Value> {
        let issuer = self.settings.issuer.as_str().trim_end_matches('/');
        let request = self.client.get(format!("{issuer}/.well-known/openid-configuration"));
        let document = fetch(request).await.context("discovery")?;
        ensure!(
            document["issuer"].as_str().is_some_and(|own| own.trim_end_matches('/') == issuer),
            "discovery names another issuer"
        );
        Ok(document)
    }

    async fn exchange(&self, document: &Value, code: &str) -> Result<Value> {
        let Oidc { client_id, client_secret, .. } = self.settings;
        let verifier = self.verifier();
        let mut request = self.client.post(endpoint(document, "token_endpoint")?);
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
            ("code_verifier", &verifier),
        ];
        let methods = document["token_endpoint_auth_methods_supported"].as_array();
        match client_secret.as_ref().map(ExposeSecret::expose_secret) {
            Some(secret) if methods.is_none_or(|methods| methods.contains(&"client_secret_basic".into())) => {
                let [id, secret] = [client_id, secret]
                    .map(|text| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>());
                request = request.basic_auth(id, Some(secret));
            }
            Some(secret) => form.extend([("client_id", client_id.as_str()), ("client_secret", secret)]),
            None => form.push(("client_id", client_id)),
        }
        fetch(request.form(&form)).await
    }
}

async fn fetch(request: RequestBuilder) -> Result<Value> {
    let mut response = request.header(ACCEPT, "application/json").timeout(TIMEOUT).send().await?;
    ensure!(response.status().is_success(), "it answered {}", response.status().as_u16());
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        ensure!(body.len() + chunk.len() <= MAX_REPLY_BYTES, "its answer is too large");
        body.extend_from_slice(&chunk);
    }
    serde_json::from_slice(&body).map_err(|_| anyhow!("its answer is not JSON"))
}

fn verify(token: &str, keys: &Value, expected: &Expected) -> Result<Value> {
    let header = jsonwebtoken::decode_header(token)?;
    let mut validation = Validation::new(header.alg);
    validation.set_issuer(&[expected.issuer]);
    validation.set_audience(&[expected.client_id]);
    validation.set_required_spec_claims(&["iss", "aud", "sub"]);
    validation.validate_exp = false;

    let keys =
        keys["keys"].as_array().into_iter().flatten().filter_map(|key| serde_json::from_value::<Jwk>(key.clone()).ok());
    let named = keys.filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
    // A symmetric key in a public list would let anyone sign.
    let usable =
        named.filter_map(|key| DecodingKey::from_jwk(&key).ok()).filter(|key| key.family() != AlgorithmFamily::Hmac);
    let results = usable.map(|key| jsonwebtoken::decode::<Value>(token, &key, &validation));
    let claims = results
        .reduce(|first, other| first.or(other))
        .context("no key for the ID token")?
        .context("the ID token")?
        .claims;
    ensure!(
        claims["exp"].as_f64().is_some_and(|end| end > (expected.now / SECOND - LEEWAY) as f64),
        "the ID token has expired"
    );
    ensure!(claims["nonce"] == expected.nonce, "the ID token has another nonce");
    ensure!(claims["azp"].is_null() || claims["azp"] == expected.client_id, "the ID token is another client's");
    Ok(claims)
}

/// The operator chose the issuer, and real ones keep their endpoints on other hosts. So only TLS is asked for.
fn endpoint(document: &Value, name: &str) -> Result<Url> {
    let url = document[name].as_str().and_then(|url| Url::parse(url).ok()).filter(urls::is_private_channel);
    url.with_context(|| format!("discovery has no HTTPS {name}"))
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::{Algorithm, EncodingKey, Header};
    use serde_json::json;

    use super::*;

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
        let expected = Expected { issuer: "https://id.example", client_id: "relay", nonce: "n", now: 1000 * SECOND };
        let passes = |key: &EncodingKey, algorithm, name: &str, value: Value| {
            let mut claims =
                json!({"iss": "https://id.example", "aud": "relay", "sub": "s", "nonce": "n", "exp": 1001});
            claims[name] = value;
            verify(&jsonwebtoken::encode(&Header::new(algorithm), &claims, key).unwrap(), &keys, &expected).is_ok()
        };
        assert!(passes(&key, Algorithm::ES256, "aud", json!(["relay", "another"])));
        assert!(!passes(&new_key().0, Algorithm::ES256, "sub", json!("s")));
        assert!(!passes(&shared, Algorithm::HS256, "sub", json!("s")));
        assert!(!passes(&key, Algorithm::ES256, "exp", json!(900)));
        assert!(!passes(&key, Algorithm::ES256, "azp", json!("another")));
        for name in ["iss", "aud", "nonce", "exp"] {
            assert!(!passes(&key, Algorithm::ES256, name, json!("another")), "{name}");
            assert!(!passes(&key, Algorithm::ES256, name, Value::Null), "{name}");
        }
    }
}
