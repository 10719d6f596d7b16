//! An error for a caller, in the terms of OpenAI's error object.

use http::StatusCode;
use secrecy::{ExposeSecret, SecretString};

const MAX_MESSAGE_BYTES: usize = 4000;

#[derive(Clone, Debug, PartialEq)]
pub struct ApiError {
    pub status: StatusCode,
    /// May quote the caller or a provider, so it goes to the caller and never to the log.
    pub message: String,
    /// OpenAI's `type`.
    pub kind: String,
    pub param: Option<String>,
    pub code: Option<String>,
    /// In seconds.
    pub retry_after: Option<u32>,
    pub allowance: Option<Box<Allowance>>,
}

/// What ChatGPT tells of an allowance that is spent. Codex shows it to its user.
#[derive(Clone, Debug, PartialEq)]
pub struct Allowance {
    pub plan_type: Option<String>,
    /// In Unix seconds.
    pub resets_at: Option<i64>,
}

impl ApiError {
    pub fn new(status: StatusCode, code: &str, message: impl Into<String>) -> Self {
        let kind = match status.as_u16() {
            402 => "insufficient_quota",
            403 => "permission_error",
            429 => "rate_limit_error",
            500.. => "server_error",
            _ => "invalid_request_error",
        };
        let code = Some(code.to_owned());
        Self {
            status,
            message: message.into(),
            kind: kind.into(),
            param: None,
            code,
            retry_after: None,
            allowance: None,
        }
    }

    pub fn bad_request(code: &str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, message)
    }

    /// `problem` completes a sentence that starts with the field's name.
    pub fn invalid(param: &str, problem: &str) -> Self {
        Self { param: Some(param.into()), ..Self::bad_request("invalid_value", format!("`{param}` {problem}.")) }
    }

    /// For a field that cannot be honoured, and that would change the meaning if it were dropped.
    pub fn unsupported(param: &str, advice: &str) -> Self {
        let message = format!("`{param}` is not supported for this provider and model. {advice}");
        Self { param: Some(param.into()), ..Self::bad_request("unsupported_parameter", message) }
    }

    pub fn unsupported_endpoint(message: impl Into<String>) -> Self {
        Self { kind: "unsupported_endpoint".into(), ..Self::bad_request("unsupported_endpoint", message) }
    }

    pub fn bad_gateway(code: &str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, code, message)
    }

    pub fn unavailable(code: &str, message: impl Into<String>, retry_after: u32) -> Self {
        let retry_after = Some(retry_after.max(1));
        Self { retry_after, ..Self::new(StatusCode::SERVICE_UNAVAILABLE, code, message) }
    }

    pub fn unreadable_reply() -> Self {
        Self::bad_gateway("unreadable_reply", "The provider's reply could not be read.")
    }

    pub fn incomplete_reply() -> Self {
        Self::bad_gateway("incomplete_reply", "The provider's reply ended before it was complete.")
    }

    pub fn silence() -> Self {
        Self::new(StatusCode::GATEWAY_TIMEOUT, "provider_timeout", "The provider sent nothing for 300 seconds.")
    }

    pub fn reply_too_large() -> Self {
        Self::bad_gateway("reply_too_large", "The provider's reply is larger than 32 MiB.")
    }

    /// Whether the plan's allowance is spent, so that an SDK's automatic retry cannot help.
    pub fn is_out_of_quota(&self) -> bool {
        let markers = ["usage_limit_reached", "usage_not_included", "quota", "spending-limit", "usage-exhausted"];
        let marked = |text: &str| markers.iter().any(|marker| text.contains(marker));
        marked(&self.kind) || self.code.as_deref().is_some_and(marked)
    }

    /// Makes a provider's words fit to pass on: without the token that it was sent, and not too long.
    pub fn scrubbed(mut self, token: &SecretString) -> Self {
        let secret = token.expose_secret();
        let plan = self.allowance.as_mut().and_then(|allowance| allowance.plan_type.as_mut());
        let texts = [Some(&mut self.message), Some(&mut self.kind), self.param.as_mut(), self.code.as_mut(), plan];
        for text in texts.into_iter().flatten().filter(|_| secret.len() >= 8) {
            *text = text.replace(secret, "[redacted]");
        }
        self.message.truncate(self.message.floor_char_boundary(MAX_MESSAGE_BYTES));
        self
    }

    pub fn scrubbed_of(self, tokens: &[SecretString]) -> Self {
        tokens.iter().fold(self, Self::scrubbed)
    }
}
