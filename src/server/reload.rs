//! What SIGHUP reads again: the certificate, the providers and the secrets. Where one is bad, the old one stays.

use std::path::Path;

use anyhow::{Result, anyhow};
use serde_json::json;

use super::{Server, chores};
use crate::config::{Purpose, Secrets, Settings, Source, secrets_file};
use crate::control::webhooks;
use crate::metrics::Metrics;
use crate::provider::Providers;
use crate::routes::App;
use crate::store::{Actor, Event};
use crate::vault::{Keyring, fingerprint};

impl Server {
    pub(crate) async fn reload(&self) {
        self.reload_certificate();
        let read = tokio::task::spawn_blocking(|| Source::load().inspect(Source::run_commands)).await;
        let source = read.unwrap_or_else(|failure| Err(failure.into()));
        let source = || source.as_ref().map_err(|error| anyhow!("{error:#}"));
        self.reload_providers(source()).await;
        self.reload_secrets(source()).await;
    }

    fn reload_certificate(&self) {
        for tls in &self.certificates {
            match tls.reload() {
                Ok(()) => tracing::info!("certificate reloaded"),
                Err(error) => {
                    tracing::error!(why = format!("{error:#}"), "cannot reload; the old certificate stays in use")
                }
            }
        }
    }

    async fn reload_providers(&self, source: Result<&Source>) {
        let changed = source.and_then(|source| {
            let changed = self.app.providers.reload(source, &Settings::load(source)?, self.app.sandbox.as_deref())?;
            // Reading the secrets makes their names known.
            if Secrets::check_given(source).is_ok() {
                source.unknown().into_iter().for_each(|warning| tracing::warn!("{warning}"));
            }
            Ok(changed)
        });
        let event = Event::new(None, "providers.reload", "");
        let event = match changed {
            Ok(changed) if changed.is_empty() => {
                return tracing::info!("no provider has changed; settings in the environment need a restart");
            }
            Ok(changed) => {
                expect_refreshes(&self.app.providers, &self.app.metrics);
                tracing::info!(changed = changed.join(","), "providers reloaded");
                event.with(json!({"changed": changed}))
            }
            Err(error) => {
                tracing::error!(why = format!("{error:#}"), "cannot reload; the old providers stay in use");
                event.failed()
            }
        };
        self.audit(event).await;
    }

    async fn reload_secrets(&self, source: Result<&Source>) {
        let sessions = &self.app.sessions;
        let environment = self.app.settings.environment;
        let event = Event::new(None, "secrets.reload", "");
        let event = match source.and_then(|source| Secrets::load(source, environment, Path::new(secrets_file::PATH))) {
            Ok(secrets) => {
                let changed = sessions.use_secrets(Keyring::new(&secrets));
                adopt_secrets(&self.app).await;
                let names = |purpose| Vec::from_iter(secrets.of(purpose).all().map(fingerprint)).join(",");
                let jwt = names(Purpose::Jwt);
                let identity = names(Purpose::Identity);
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
        self.audit(event).await;
    }

    async fn audit(&self, event: Event<'_>) {
        chores::report("audit the reload", self.app.store.audit(&Actor::system(self.app.clock.now()), event).await);
    }
}

pub fn expect_refreshes(providers: &Providers, metrics: &Metrics) {
    for provider in providers.all().iter() {
        metrics.expect_refreshes(&provider.id);
    }
}

/// Brings the database up to the secrets that are now in use.
pub async fn adopt_secrets(App { sessions, store, .. }: &App) {
    chores::report("seal the webhooks' secrets anew", webhooks::reseal(store, &sessions.keyring()).await);
    chores::report("compare the secrets with those that the database was used with", sessions.compare_secrets().await);
}
