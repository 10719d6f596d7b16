//! The handlers. Each reads a request, calls the layers below, and shapes their answer.

pub mod auth;
mod body;
pub mod pages;
mod reply;
mod stream;
pub mod v1;

use std::sync::Arc;

pub use reply::{Body, Reply, json, no_content};

use crate::config::Settings;
use crate::provider::sandbox::Sandbox;
use crate::session::Sessions;

pub type Request = http::Request<hyper::body::Incoming>;

/// What every request shares.
pub struct App {
    pub settings: Settings,
    pub sessions: Arc<Sessions>,
    pub sandbox: Option<Arc<Sandbox>>,
}
