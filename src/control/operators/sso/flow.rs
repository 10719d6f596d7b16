//! What every code flow has: state, PKCE (RFC 7636), and small JSON replies.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use http::header::ACCEPT;
use reqwest::RequestBuilder;
use serde_json::Value;
use sha2::{Digest, Sha256};
use url::Url;

use crate::vault::{base64url, digest};

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_REPLY_BYTES: usize = 1 << 20;

/// One attempt. Its state, nonce and verifier all follow from a seed, which only the browser's cookie holds.
pub struct Flow<'a> {
    pub redirect_uri: String,
    pub seed: &'a str,
}

impl Flow<'_> {
    pub fn state(&self) -> String {
        self.derived("sso state")
    }

    pub(super) fn nonce(&self) -> String {
        self.derived("sso nonce")
    }

    pub(super) fn authorization_url(&self, mut endpoint: Url, client_id: &str, more: &[(&str, &str)]) -> String {
        endpoint.query_pairs_mut().extend_pairs(more).extend_pairs([
            ("response_type", "code"),
            ("client_id", client_id),
            ("redirect_uri", &self.redirect_uri),
            ("state", &self.state()),
            ("code_challenge", &base64url(Sha256::digest(self.derived("sso verifier")))),
            ("code_challenge_method", "S256"),
        ]);
        endpoint.into()
    }

    /// Trades the code for tokens. `client` is what the form says of the client.
    pub(super) async fn exchange(&self, request: RequestBuilder, code: &str, client: &[(&str, &str)]) -> Result<Value> {
        let verifier = self.derived("sso verifier");
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
            ("code_verifier", &verifier),
        ];
        fetch(request.form(&[&form, client].concat())).await.context("the token endpoint")
    }

    /// With the redirect URI in it, one provider's answer cannot pass for another's.
    fn derived(&self, purpose: &str) -> String {
        digest(purpose, &format!("{} {}", self.redirect_uri, self.seed))
    }
}

pub(super) async fn fetch(request: RequestBuilder) -> Result<Value> {
    let mut response = request.header(ACCEPT, "application/json").timeout(TIMEOUT).send().await?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        ensure!(body.len() + chunk.len() <= MAX_REPLY_BYTES, "its answer is too large");
        body.extend_from_slice(&chunk);
    }
    let (status, reply) = (response.status(), serde_json::from_slice(&body).unwrap_or(Value::Null));
    // GitHub gives its errors with a 200.
    if !status.is_success() || reply["error"].is_string() {
        let said = ["error", "error_description", "message"].map(|name| reply[name].as_str());
        bail!("it answered {} {}", status.as_u16(), words(&said));
    }
    ensure!(!reply.is_null(), "its answer is not JSON");
    Ok(reply)
}

/// A provider's own error, on one short line for the log.
pub fn words(parts: &[Option<&str>]) -> String {
    let text = Vec::from_iter(parts.iter().flatten().copied()).join(": ");
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).take(400).collect()
}
