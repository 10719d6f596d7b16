//! What every request passes on its way in, and every reply on its way out, errors included.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::{CACHE_CONTROL, CONNECTION, ORIGIN, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS};
use http::{HeaderMap, HeaderName, HeaderValue, Response};
use hyper::body::Body;

use super::log::{Line, Logged};
use super::watch::Busy;
use super::{address, cors, failure};
use crate::routes::{App, Request, RequestContext, router};
use crate::store::Provenance;
use crate::vault;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The other end of a connection.
#[derive(Clone)]
pub struct Peer {
    pub ip: IpAddr,
    /// The fingerprint of its client certificate.
    pub certificate: Option<Arc<str>>,
}

pub async fn handle(app: &App, request: Request, peer: Peer, busy: Busy) -> Response<Logged> {
    let has_body = !request.body().is_end_stream();
    let id = request_id(request.headers());
    let (route, parameters) = router::find(request.method(), request.uri().path());
    let ip = address::of_caller(peer.ip, request.headers(), &app.settings.trusted_proxies);
    let origin = request.headers().get(ORIGIN).cloned();
    let mut line = Line::new(id.clone(), request.method(), route.path, app.metrics.clone());
    let mut context = RequestContext {
        app,
        from: Provenance { ip: Some(ip), request_id: Some(id.clone()), certificate: peer.certificate },
        is_from_proxy: app.settings.trusted_proxies.iter().any(|proxy| proxy.contains(&peer.ip)),
        origin: origin.as_ref().map(|origin| cors::origin(&app.settings, origin, request.headers())),
        origin_may_read: false,
        route: route.path,
        parameters,
        record: &mut line.record,
    };
    if let Some(origin) = context.origin.filter(|origin| origin.name != "*" && !route.is_admin()) {
        context.origin_may_read = route.is_for_any_origin() || app.gate.knows(origin).await;
    }

    let result = match cors::preflight(&request, context.origin_may_read) {
        Some(reply) => Ok(reply),
        None => failure::contain((route.handle)(&mut context, request)).await,
    };
    let may_read = context.origin_may_read;
    let mut reply = result.unwrap_or_else(|error| failure::reply(error, route.error_shape(), &mut line));

    let headers = reply.headers_mut();
    headers.insert(REQUEST_ID, id);
    cors::share(headers, origin.filter(|_| may_read));
    headers.insert(X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
    headers.insert(X_FRAME_OPTIONS, const { HeaderValue::from_static("DENY") });
    headers.insert(REFERRER_POLICY, const { HeaderValue::from_static("strict-origin-when-cross-origin") });
    headers.entry(CACHE_CONTROL).or_insert(const { HeaderValue::from_static("no-store") });
    if busy.had_large_headers {
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }
    busy.note_unread_body(has_body && !reply.status().is_success());
    // Lets the other requests that are ready get this far too. Under load their replies then go out in one run, so the
    // relay's code and the kernel's do not keep pushing each other out of the processor's caches.
    tokio::task::yield_now().await;
    line.attach(reply, busy)
}

/// The caller's, if it is safe in a log and too short to be a JWT.
fn request_id(headers: &HeaderMap) -> HeaderValue {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte);
    let sane = headers.get(REQUEST_ID).filter(|id| (1..=128).contains(&id.len()) && id.as_bytes().iter().all(is_plain));
    // Copied, since the caller's value would keep the whole read buffer alive for a long stream.
    let id = sane.map_or_else(|| HeaderValue::try_from(vault::unique()), |id| HeaderValue::from_bytes(id.as_bytes()));
    id.expect("letters, digits and punctuation make a header value")
}
