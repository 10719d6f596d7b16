//! The HTTP server: start-up, the edge that every request passes, and shutdown.

mod address;
mod chores;
mod connection;
mod cors;
mod edge;
mod failure;
mod listener;
mod log;
mod router;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::clock::Clock;
use crate::config::{Environment, PREFIX, Purpose, Secrets, Settings, Source, secrets_file};
use crate::control::Gate;
use crate::provider::Providers;
use crate::provider::sandbox::Sandbox;
use crate::routes::App;
use crate::session::Sessions;
use crate::store::{Actor, Event, Store};
use crate::vault::{Keyring, fingerprint};

/// Longer than a refresh may take at the provider.
const TASKS_TIMEOUT: Duration = Duration::from_secs(90);

/// A running relay. Dropping it stops it, without waiting.
pub struct Server {
    address: SocketAddr,
    app: Arc<App>,
    accepting: JoinHandle<()>,
    stop: DropGuard,
}

impl Server {
    /// Starts a relay inside this process, from these settings alone: neither the environment nor `.env`
    /// is read. Each pair is a setting's whole name, such as `AUTH_AI_PORT`, and its value.
    pub async fn start<'a>(settings: impl IntoIterator<Item = (&'a str, &'a str)>, clock: Clock) -> Result<Self> {
        let source = Source::from_pairs(settings);
        Self::launch(&source, Settings::load(&source)?, false, clock).await
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops accepting, and waits for replies under way and for token refreshes.
    pub async fn shutdown(self) {
        drop(self.stop);
        self.accepting.await.ok();
        let sessions = &self.app.sessions;
        sessions.tasks.close();
        if tokio::time::timeout(TASKS_TIMEOUT, sessions.tasks.wait()).await.is_err() {
            tracing::error!("some refreshed tokens could not be stored, and those users must sign in again");
        }
        chores::before_exit(&self.app).await;
    }

    pub(crate) async fn launch(source: &Source, settings: Settings, sandbox: bool, clock: Clock) -> Result<Self> {
        let development = settings.environment == Environment::Development;
        ensure!(
            development || !sandbox,
            "--sandbox lets anyone sign in as anyone, so {PREFIX}ENV=production refuses it"
        );
        let managed = Path::new(secrets_file::PATH);
        if development && secrets_file::is_needed(source) {
            secrets_file::create(managed)?;
        }
        let secrets = Secrets::load(source, settings.environment, managed)?;

        let listener = TcpListener::bind(settings.listen).await.with_context(|| {
            format!("cannot listen on {}; stop what uses it, or change {PREFIX}PORT or {PREFIX}HOST", settings.listen)
        })?;
        let address = listener.local_addr()?;
        let url = settings
            .public_url
            .as_ref()
            .map_or_else(|| local_url(address), |url| url.as_str().trim_end_matches('/').into());
        let sandbox = if sandbox { Some(Sandbox::start(&url, clock.clone()).await?) } else { None };
        let providers = Providers::load(source, &settings, &clock, sandbox.as_deref())?;
        let store = Store::open(&settings.database)?;

        let sessions = Arc::new(Sessions::new(store, providers, Keyring::new(&secrets), settings.jwt_lifetime, clock));
        compare_secrets(&sessions).await;
        let app = Arc::new(App { gate: Gate::new(sessions.clone(), &settings), settings, sessions, sandbox });
        chores::sweep(&app).await;
        let stop = CancellationToken::new();
        app.sessions.tasks.spawn(chores::run(app.clone(), stop.clone()));
        let accepting = tokio::spawn(listener::serve(listener, app.clone(), stop.clone()));
        Ok(Self { address, app, accepting, stop: stop.drop_guard() })
    }

    /// Reads the secrets again. If they are bad, the old ones stay.
    pub(crate) async fn reload(&self) {
        let environment = self.app.settings.environment;
        let sessions = &self.app.sessions;
        let event = Event::new(None, "secrets.reload", "");
        let event = match Source::load()
            .and_then(|source| Secrets::load(&source, environment, Path::new(secrets_file::PATH)))
        {
            Ok(secrets) => {
                let changed = sessions.use_secrets(Keyring::new(&secrets));
                compare_secrets(sessions).await;
                let names = |purpose| Vec::from_iter(secrets.of(purpose).all().map(fingerprint)).join(",");
                let (jwt, identity) = (names(Purpose::Jwt), names(Purpose::Identity));
                let outcome = if changed {
                    "secrets reloaded"
                } else {
                    "no secret has changed; those in the environment need a restart"
                };
                tracing::info!(jwt, identity, "{outcome}");
                event.with(json!({"changed": changed, "jwt": jwt, "identity": identity}))
            }
            Err(error) => {
                tracing::error!(why = format!("{error:#}"), "cannot reload; the old secrets stay in use");
                event.failed()
            }
        };
        chores::report("audit the reload", sessions.store.audit(&Actor::system(sessions.clock.now()), event).await);
    }

    pub(crate) fn app(&self) -> &App {
        &self.app
    }
}

/// The URL at which this machine reaches a relay that listens on `address`.
pub fn local_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}

async fn compare_secrets(sessions: &Sessions) {
    chores::report("compare the secrets with those that the database was used with", sessions.compare_secrets().await);
}
