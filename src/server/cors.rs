//! CORS: listed origins only, never `*`, and on error replies too.

use http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, VARY,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use url::Url;

use crate::config::{Environment, Settings, urls};
use crate::control::Origin;
use crate::routes::{self, Reply, Request};

/// Reads the `Origin` header of a request that a browser made.
pub fn origin<'a>(settings: &Settings, origin: &'a HeaderValue, headers: &HeaderMap) -> Origin<'a> {
    let origin = origin.to_str().unwrap_or("null");
    let is_local = || {
        Url::parse(origin).is_ok_and(|url| urls::is_loopback(&url))
            && urls::origin(origin).is_some_and(|bare| bare == origin)
    };
    let is_reserved = settings.cors_origins.iter().any(|listed| listed == origin)
        || settings.playground && routes::is_own_origin(settings, headers);
    let is_configured = is_reserved || settings.environment == Environment::Development && is_local();
    Origin { name: origin, is_configured, is_reserved }
}

/// The answer to a preflight, if the request is one. A browser sends no credentials with it.
pub fn preflight(request: &Request, allowed: bool) -> Option<Reply> {
    let asked = request.headers();
    if request.method() != Method::OPTIONS || !asked.contains_key(ACCESS_CONTROL_REQUEST_METHOD) {
        return None;
    }
    let mut reply = routes::empty(StatusCode::NO_CONTENT);
    let headers = reply.headers_mut();
    headers.insert(VARY, HeaderValue::from_static("Access-Control-Request-Headers"));
    if allowed {
        headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST, DELETE"));
        headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
        // OpenAI's SDKs send headers of their own, which change from version to version.
        for names in asked.get_all(ACCESS_CONTROL_REQUEST_HEADERS) {
            headers.append(ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
        }
    }
    Some(reply)
}

/// Lets a page at `origin` read the reply, with its request id, quota headers, `Retry-After` and the relay's time.
pub fn share(headers: &mut HeaderMap, origin: Option<HeaderValue>) {
    headers.append(VARY, const { HeaderValue::from_static("Origin") });
    let Some(origin) = origin else { return };
    let own = headers
        .keys()
        .map(|name| name.as_str())
        .filter(|name| name.starts_with("x-") || name.starts_with("anthropic-"));
    let exposed: Vec<_> = own.chain(["retry-after", "date"]).collect();
    if let Ok(exposed) = HeaderValue::try_from(exposed.join(", ")) {
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
    }
    headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
}
