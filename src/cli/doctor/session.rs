//! The doctor's calls as a signed-in user, and what each refusal means for the person who runs it.

use anyhow::Context;
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, Method};
use serde_json::Value;

use super::report::Failure;
use crate::cli::remote::{Relay, text};

pub struct Session {
    relay: Relay,
    headers: HeaderMap,
}

impl Session {
    pub fn new(relay: Relay, jwt: &str, key: Option<&str>) -> anyhow::Result<Self> {
        let mut headers = HeaderMap::from_iter([(AUTHORIZATION, HeaderValue::try_from(format!("Bearer {jwt}"))?)]);
        if let Some(key) = key {
            headers.insert("x-api-key", key.try_into().context("--key-file must hold the key alone")?);
        }
        Ok(Self { relay, headers })
    }

    pub async fn get(&self, path: &str) -> Result<Value, Failure> {
        json(&self.send(Method::GET, path, self.headers.clone(), &Value::Null).await?)
    }

    /// The body of a chat reply.
    pub async fn chat(&self, request: &Value) -> Result<String, Failure> {
        self.send(Method::POST, "/v1/chat/completions", self.headers.clone(), request).await
    }

    pub async fn sign_out(&self) -> Result<(), Failure> {
        // A wrong key must not keep the session alive.
        let mut headers = self.headers.clone();
        headers.remove("x-api-key");
        match self.send(Method::POST, "/auth/revoke", headers, &Value::Null).await {
            // With a 401 it has ended already.
            Err(failure) if failure.status != Some(401) => Err(failure),
            _ => Ok(()),
        }
    }

    async fn send(&self, method: Method, path: &str, headers: HeaderMap, body: &Value) -> Result<String, Failure> {
        let response = self.relay.send(method, path, headers, body).await.map_err(|error| {
            Failure::wrong(&error.to_string()).advising("See whether the relay runs, and what its log says.")
        })?;
        let body = String::from_utf8_lossy(response.body()).into_owned();
        if response.status().is_success() {
            return Ok(body);
        }
        let request_id = response.headers().get("x-request-id").and_then(|id| id.to_str().ok()).map(String::from);
        let error = json(&body).map_or(Value::Null, |body| body["error"].clone());
        let status = response.status().as_u16();
        Err(Failure { request_id, status: Some(status), ..failure(status, &error) })
    }
}

pub fn json(body: &str) -> Result<Value, Failure> {
    serde_json::from_str(body).map_err(|_| Failure::wrong("The answer is not JSON."))
}

/// `error` is OpenAI's object, or a message. The status is 200 for an error inside a stream.
pub fn failure(status: u16, error: &Value) -> Failure {
    let code = text(&error["code"]);
    let message = text(error.get("message").unwrap_or(error));
    // Outside `/v1` an error has no code.
    let cause = if message.contains("_CLIENT_VERSION") { "client_version_outdated" } else { &code };
    let label = if status == 200 { format!("The stream broke off with {code}") } else { format!("{status} {code}") };
    Failure::wrong(&format!("{}: {message}", label.trim_end())).advising(advice(status, cause))
}

fn advice(status: u16, code: &str) -> &'static str {
    match (status, code) {
        (_, "client_version_outdated") => "Set that in the relay's .env, and send the relay SIGHUP.",
        (_, "provider_unreachable") => "Check the relay's network, HTTPS_PROXY and root certificates.",
        (_, "model_not_allowed" | "provider_not_allowed" | "project_suspended") => "Change the project's settings.",
        (_, "model_not_found" | "model_not_supported") | (404, _) => "Give --model an id that /v1/models lists.",
        (401, _) => "Sign in again. If the project requires an API key, give it with --key-file.",
        (402 | 429, _) => "An allowance or a rate limit is used up. Wait for it to reset, or use another account.",
        (403, _) => "See at the provider whether this account's plan includes this.",
        (400 | 422, _) => "The provider may have a new rule. Try another --model, and report it with this output.",
        _ => "Try again in a minute. If it stays so, see what the relay's log says, and report it.",
    }
}
