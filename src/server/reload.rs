//! What SIGHUP reads again: the secrets and the certificate. If either is bad, the old one stays.

use std::path::Path;

use serde_json::json;

use super::{Server, chores};
use crate::config::{Purpose, Secrets, Source, secrets_file};
use crate::session::Sessions;
use crate::store::{Actor, Event};
use crate::vault::{Keyring, fingerprint};

impl Server {
    pub(crate) async fn reload(&self) {
        match self.tls.as_ref().zip(self.app.settings.tls.as_ref()).map(|(tls, files)| tls.reload(files)) {
            Some(Ok(())) => tracing::info!("certificate reloaded"),
            Some(Err(error)) => {
                tracing::error!(why = format!("{error:#}"), "cannot reload; the old certificate stays in use")
            }
            None => {}
        }

        let (sessions, environment) = (&self.app.sessions, self.app.settings.environment);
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
}

pub async fn compare_secrets(sessions: &Sessions) {
    chores::report("compare the secrets with those that the database was used with", sessions.compare_secrets().await);
}
