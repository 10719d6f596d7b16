//! Finds the token among a request's headers.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};

pub const API_KEY: HeaderName = HeaderName::from_static("x-api-key");
/// What a project's API key starts with, and so no user's token.
pub const PROJECT_KEY_PREFIX: &str = "ak_live_";

/// A user's token. Anthropic's SDKs send it in `x-api-key`, which counts only if there is no `Authorization`.
pub fn user_token(headers: &HeaderMap) -> Option<&[u8]> {
    if headers.contains_key(AUTHORIZATION) {
        return bearer(headers);
    }
    let mut values = headers.get_all(API_KEY).into_iter().map(|value| value.as_bytes());
    values.find(|value| !value.starts_with(PROJECT_KEY_PREFIX.as_bytes()))
}

/// The token of the one `Authorization` header (RFC 6750, 2.1).
pub fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let (scheme, token) = values.next()?.as_bytes().split_at_checked("bearer ".len())?;
    (scheme.eq_ignore_ascii_case(b"bearer ") && values.next().is_none()).then(|| token.trim_ascii())
}
