//! A token relay that lets an app's users bring their own ChatGPT, Grok or GitHub Copilot subscription.
//!
//! The product is the `authai-relay` binary. This library exports only what that binary and its tests
//! need: [`run`] is the command line, and [`Server`] is a relay inside the calling process.

// Imports point down this list, never up.
mod cli;

mod server;

mod routes;

mod control;

mod session;

mod provider;

mod store;

mod wire;

mod vault;

mod metrics;

mod log_queue;

mod error;

mod config;

mod clock;

pub use cli::run;
pub use clock::Clock;
pub use server::Server;
