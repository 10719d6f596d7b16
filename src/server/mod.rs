//! The HTTP server: start-up, the edge that every request passes, reloads, and shutdown.

mod address;
mod chores;
mod client_certificates;
mod connection;
mod cores;
mod cors;
mod edge;
mod failure;
mod header_budget;
mod listener;
mod log;
mod metrics;
mod reload;
mod socket;
mod tls;
mod watch;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::task::JoinSet;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

pub use cores::Cores;
pub use tls::Tls;

use crate::clock::Clock;
use crate::config::{Environment, PREFIX, Secrets, Settings, Source, secrets_file};
use crate::control::operators::links::Delivery;
use crate::control::operators::sso::Sso;
use crate::control::operators::{Mailer, Operators};
use crate::control::webhooks::Courier;
use crate::control::{Capacity, Gate};
use crate::metrics::Metrics;
use crate::provider::Providers;
use crate::provider::sandbox::Sandbox;
use crate::routes::App;
use crate::session::Sessions;
use crate::store::Store;
use crate::vault::Keyring;

/// Longer than a refresh may take at the provider.
const TASKS_TIMEOUT: Duration = Duration::from_secs(90);

/// A running relay. Dropping it stops it, without waiting.
pub struct Server {
    address: SocketAddr,
    app: Arc<App>,
    certificates: Vec<Arc<Tls>>,
    accepting: JoinSet<()>,
    stop: DropGuard,
    _metrics: Option<AbortOnDropHandle<()>>,
}

impl Server {
    /// Starts a relay inside this process, from these settings alone: neither the environment nor `.env`
    /// is read. Each pair is a setting's whole name, such as `AUTH_AI_PORT`, and its value.
    pub async fn start<'a>(settings: impl IntoIterator<Item = (&'a str, &'a str)>, clock: Clock) -> Result<Self> {
        let source = Source::from_pairs(settings);
        Self::launch(&source, Settings::load(&source)?, None, clock, Cores::current()).await
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Fails `/readyz`, stops accepting, waits for replies under way and for token refreshes, and writes
    /// what is still only in memory.
    pub async fn shutdown(self) {
        self.app.draining.store(true, Ordering::Relaxed);
        tokio::time::sleep(self.app.settings.shutdown_delay).await;
        drop(self.stop);
        self.accepting.join_all().await;
        let tasks = &self.app.tasks;
        tasks.close();
        if tokio::time::timeout(TASKS_TIMEOUT, tasks.wait()).await.is_err() {
            tracing::error!("some refreshed tokens could not be stored, and those users must sign in again");
        }
        chores::before_exit(&self.app).await;
    }

    /// `sandbox` is the id that the simulated provider goes by, if there is to be one.
    pub(crate) async fn launch(
        source: &Source,
        settings: Settings,
        sandbox: Option<String>,
        clock: Clock,
        cores: Cores,
    ) -> Result<Self> {
        let development = settings.environment == Environment::Development;
        ensure!(
            development || sandbox.is_none(),
            "--sandbox lets anyone sign in as anyone, so {PREFIX}ENV=production refuses it"
        );
        let managed = Path::new(secrets_file::PATH);
        if development && secrets_file::is_needed(source) {
            secrets_file::create(managed)?;
        }
        let secrets = Secrets::load(source, settings.environment, managed)?;
        let tls = settings.tls.as_ref().map(Tls::load).transpose()?.map(Arc::new);

        let bind = |address, names: &str| {
            listener::bind(address)
                .with_context(|| format!("cannot listen on {address}; stop what uses it, or change {names}"))
        };
        let listener = bind(settings.listen, "AUTH_AI_PORT or AUTH_AI_HOST")?;
        let mutual = match &settings.mtls {
            Some((address, files)) => Some((bind(*address, "AUTH_AI_MTLS_ADDR")?, Some(Arc::new(Tls::mutual(files)?)))),
            None => None,
        };
        let metrics_listener = settings.metrics.map(|address| bind(address, "AUTH_AI_METRICS_ADDR")).transpose()?;
        let address = listener.local_addr()?;
        let url = public_url(&settings, address);
        let sandbox = match sandbox {
            Some(id) => Some(Sandbox::start(id, &url, clock.clone()).await?),
            None => None,
        };
        let providers = Arc::new(Providers::load(source, &settings, &clock, sandbox.as_deref())?);
        let store = Arc::new(Store::open(&settings.database).await?);
        let metrics = Arc::<Metrics>::default();
        let tasks = TaskTracker::new();
        let sessions = Sessions::new(
            store.clone(),
            providers.clone(),
            clock.clone(),
            metrics.clone(),
            tasks.clone(),
            Keyring::new(&secrets),
            settings.jwt_lifetime,
        );
        let sessions = Arc::new(sessions);
        let app = Arc::new(App {
            courier: Courier::new(source, &settings, store.clone(), sessions.clone(), clock.clone()),
            sessions,
            gate: Gate::new(store.clone(), clock.clone(), metrics.clone(), &settings)?,
            capacity: Capacity::new(settings.limits),
            operators: Operators {
                store: store.clone(),
                tasks: tasks.clone(),
                metrics: metrics.clone(),
                settings: settings.logins.clone(),
                sso: Sso::new(source, &settings.logins)?,
                delivery: Delivery { url: url.clone(), mailer: settings.smtp.as_ref().map(Mailer::new).transpose()? },
            },
            draining: false.into(),
            settings,
            url,
            store,
            providers,
            clock,
            metrics,
            tasks,
            sandbox,
        });
        reload::expect_refreshes(&app.providers, &app.metrics);
        reload::adopt_secrets(&app).await;
        let has_more_to_sweep = Box::pin(chores::sweep(&app)).await;

        let stop = CancellationToken::new();
        app.tasks.spawn(chores::run(app.clone(), stop.clone(), has_more_to_sweep));
        if let Some(listener) = &metrics_listener {
            tracing::info!(address = %listener.local_addr()?, "serving metrics");
        }
        let _metrics = metrics_listener
            .map(|listener| AbortOnDropHandle::new(tokio::spawn(metrics::serve(listener, app.clone()))));
        if let Some((listener, _)) = &mutual {
            tracing::info!(address = %listener.local_addr()?, "serving mutual TLS");
        }
        let (mut accepting, mut certificates) = (JoinSet::new(), Vec::new());
        let cores = Arc::new(cores);
        for (listener, tls) in [(listener, tls)].into_iter().chain(mutual) {
            certificates.extend(tls.clone());
            accepting.spawn(listener::serve(listener, app.clone(), tls, cores.clone(), stop.clone()));
        }
        Ok(Self { address, app, certificates, accepting, stop: stop.drop_guard(), _metrics })
    }

    pub(crate) fn app(&self) -> &App {
        &self.app
    }
}

/// Where people reach a relay that listens on `address`.
pub fn public_url(settings: &Settings, address: SocketAddr) -> String {
    settings
        .public_url
        .as_ref()
        .map_or_else(|| local_url(settings, address), |url| url.as_str().trim_end_matches('/').into())
}

/// Where this machine reaches it.
pub fn local_url(settings: &Settings, mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("{}://{address}", if settings.tls.is_some() { "https" } else { "http" })
}
