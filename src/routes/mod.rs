//! The table of routes, and their handlers. Each handler calls the layers below, and shapes their answer.

mod access;
mod api;
mod auth;
mod body;
mod input;
mod model_call;
mod models;
mod offload;
mod openapi;
mod output;
mod pages;
mod proofs;
mod reply;
pub mod router;
mod schemas;
mod stream;
mod table;
mod v1;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use http::{HeaderMap, StatusCode};
use tokio_util::task::TaskTracker;

pub use reply::{Body, Reply, empty, json, typed};

use crate::clock::Clock;
use crate::config::Settings;
use crate::control::operators::Operators;
use crate::control::warnings::{self, Warning};
use crate::control::webhooks::Courier;
use crate::control::{Capacity, Gate, Origin};
use crate::error::{ApiError, Error};
use crate::metrics::Metrics;
use crate::provider::Providers;
use crate::provider::sandbox::Sandbox;
use crate::session::Sessions;
use crate::store::{Provenance, Store};

/// Boxed, since each future that it passes through would otherwise hold a copy.
pub type Request = Box<http::Request<hyper::body::Incoming>>;

/// What every request shares.
pub struct App {
    pub settings: Settings,
    /// Where people reach the relay.
    pub url: String,
    pub store: Arc<Store>,
    pub providers: Arc<Providers>,
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
    /// Work that must outlive the request that began it, and that a shutdown waits for.
    pub tasks: TaskTracker,
    pub sessions: Arc<Sessions>,
    pub operators: Operators,
    pub courier: Courier,
    pub gate: Gate,
    pub capacity: Arc<Capacity>,
    pub draining: AtomicBool,
    pub sandbox: Option<Arc<Sandbox>>,
}

/// What a handler knows of its request, beside its proof and its input.
pub struct RequestContext<'a> {
    pub app: &'a App,
    pub from: Provenance,
    /// Whether the peer is a trusted proxy.
    pub is_from_proxy: bool,
    pub origin: Option<Origin<'a>>,
    /// Whether a page at that origin may read the reply.
    pub origin_may_read: bool,
    /// The route's path, and the segments that stand where it has braces.
    pub route: &'static str,
    pub parameters: Vec<String>,
    /// The session's record, for the log.
    pub record: &'a mut Option<String>,
}

impl App {
    pub async fn warnings(&self) -> Result<Vec<Warning>, Error> {
        warnings::find(&self.settings, Some(&self.sessions.keyring()), Some(&self.store)).await
    }
}

impl RequestContext<'_> {
    /// The path's last parameter.
    fn id(&self) -> &str {
        self.parameters.last().map_or("", String::as_str)
    }
}

fn not_found() -> Error {
    ApiError::new(StatusCode::NOT_FOUND, "not_found", "not found").into()
}

/// Whether a browser's request comes from one of the relay's own pages.
pub fn is_own_origin(settings: &Settings, headers: &HeaderMap) -> bool {
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let Some(origin) = header("origin") else { return false };
    // Browsers send the first only to HTTPS and loopback, and a proxy may rewrite the last.
    header("sec-fetch-site") == Some("same-origin")
        || settings.public_url.as_ref().is_some_and(|url| url.origin().ascii_serialization() == origin)
        || origin.split_once("://").is_some_and(|(_, host)| Some(host) == header("host"))
}
