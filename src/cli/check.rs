//! `check`: reads everything that a start would, and writes nothing.

use anyhow::{Context, Result, anyhow};

use super::secrets::warn_of_dropped;
use super::{Setup, note, print};
use crate::config::{Environment, Secrets, secrets_file};
use crate::control::operators::Mailer;
use crate::control::operators::sso::Sso;
use crate::control::{Limiter, warnings};
use crate::server::Tls;
use crate::store::{Inspection, Store};
use crate::vault::{Keyring, fingerprint};

pub async fn run() -> Result<()> {
    let setup = Setup::load()?;
    let Setup { source, settings } = &setup;
    let development = settings.environment == Environment::Development;
    print(&format!("settings   {}, on {}", if development { "development" } else { "production" }, settings.listen))?;

    let secrets =
        if setup.lacks_secrets() { Secrets::check_given(source).map(|()| None)? } else { Some(setup.secrets()?) };
    print(&match &secrets {
        None => format!("secrets    the first start will make them in {}", secrets_file::PATH),
        Some(Secrets { jwt, identity, .. }) => {
            format!(
                "secrets    JWT {}, identity {} (fingerprints)",
                fingerprint(&jwt.current),
                fingerprint(&identity.current)
            )
        }
    })?;

    settings.tls.as_ref().map(Tls::load).transpose()?;
    settings.mtls.as_ref().map(|(_, files)| Tls::mutual(files)).transpose()?;
    Sso::new(source, &settings.logins)?;
    if let Some(redis) = Limiter::new(settings.redis_url.as_ref())?.redis() {
        redis.check().await.context("cannot use the Redis of AUTH_AI_REDIS_URL")?;
        print("redis      answers")?;
    }
    if let Some(smtp) = &settings.smtp {
        Mailer::new(smtp)?.check().await.map_err(|why| anyhow!("cannot use the server of AUTH_AI_SMTP_URL: {why}"))?;
        print(&format!("mail       answers, and is sent from {}", smtp.from.email))?;
    }

    let providers = setup.providers()?.all();
    let providers: Vec<_> = providers
        .iter()
        .map(|provider| {
            let tenant = provider.account_host().map(|host| format!(" at {host}")).unwrap_or_default();
            format!("{} ({}{tenant})", provider.id, provider.route.name)
        })
        .collect();
    print(&format!("providers  {}", providers.join(", ")))?;

    let keyring = secrets.as_ref().map(Keyring::new);
    let mut store = None;
    let inspection = Store::inspect(&settings.database, true).await?;
    let state = match inspection {
        None => "the first start will make it".to_owned(),
        Some(Inspection { version, pending: 0 }) => {
            let store = store.insert(setup.existing_store().await?);
            if let Some(keyring) = &keyring {
                warn_of_dropped(store, keyring).await?;
            }
            format!("sound, format {version}")
        }
        Some(Inspection { version, pending }) => {
            format!("sound, format {version}; the next start will migrate it to format {}", version + pending)
        }
    };
    print(&format!("database   {}: {state}", settings.database))?;
    if let Some(role) = Store::unconfined_role(&settings.database).await? {
        note(&format!(
            "warning: the role {role} bypasses row-level security, which keeps projects apart. Use one that is no \
             superuser and lacks BYPASSRLS"
        ));
    }

    let mut found = warnings::find(settings, keyring.as_ref(), store.as_ref()).await?;
    if store.is_none() && inspection.is_some() {
        found.retain(|warning| warning.code != "default_is_open");
        note("note: the projects are checked once the database has been migrated");
    }
    for warning in found.into_iter().map(|warning| warning.message).chain(source.unknown()) {
        note(&format!("warning: {warning}"));
    }
    print("ok")
}
