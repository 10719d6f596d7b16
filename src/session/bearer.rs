//! Finds the token among a request's headers.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};

pub const API_KEY: HeaderName = HeaderName::from_static("x-api-key");
/// What a project's API key starts with, and so no user's token.
pub const PROJECT_KEY_PREFIX: &str = "ak_live_";

/// A user's token. Anthropic's SDKs send it in `x-api-key`, which counts only if there is no `Authorization`.
pub fn user_token(headers: &HeaderMap) -> Option<&[u8]> {
    if headers.contains_key(AUTHORIZATION) {
        return bearer(headers).or_else(|| bound_token(headers));
    }
    let mut values = headers.get_all(API_KEY).into_iter().map(|value| value.as_bytes());
    values.find(|value| !value.starts_with(PROJECT_KEY_PREFIX.as_bytes()))
}

/// The token of the one `Authorization` header (RFC 6750, 2.1).
pub fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    authorization(headers, "bearer ")
}

/// The same under the scheme that comes with a proof (RFC 9449, 7.1).
pub(super) fn bound_token(headers: &HeaderMap) -> Option<&[u8]> {
    authorization(headers, "dpop ")
}

fn authorization<'a>(headers: &'a HeaderMap, wanted: &str) -> Option<&'a [u8]> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let (scheme, token) = values.next()?.as_bytes().split_at_checked(wanted.len())?;
    (scheme.eq_ignore_ascii_case(wanted.as_bytes()) && values.next().is_none()).then(|| token.trim_ascii())
}
