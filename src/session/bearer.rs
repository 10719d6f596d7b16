//! Reads the `Authorization` header.

use http::HeaderMap;
use http::header::AUTHORIZATION;

/// The token of the one `Authorization` header (RFC 6750, 2.1).
pub fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let (scheme, token) = values.next()?.as_bytes().split_at_checked("bearer ".len())?;
    (scheme.eq_ignore_ascii_case(b"bearer ") && values.next().is_none()).then(|| token.trim_ascii())
}
