//! `check`: reads everything that a start would, and writes nothing.

use std::path::Path;

use anyhow::Result;

use super::{logging, note, print};
use crate::clock::Clock;
use crate::config::{Environment, Secrets, Settings, Source, secrets_file};
use crate::provider::Providers;
use crate::store::{Inspection, Store};
use crate::vault::fingerprint;

pub fn run() -> Result<()> {
    let source = Source::load()?;
    let settings = Settings::load(&source)?;
    logging::start(settings.log);
    let development = settings.environment == Environment::Development;
    print(&format!("settings   {}, on {}", if development { "development" } else { "production" }, settings.listen))?;

    let managed = Path::new(secrets_file::PATH);
    if development && secrets_file::is_needed(&source) && !managed.exists() {
        Secrets::check_given(&source)?;
        print(&format!("secrets    the first start will make them in {}", managed.display()))?;
    } else {
        let secrets = Secrets::load(&source, settings.environment, managed)?;
        let (jwt, identity) = (fingerprint(&secrets.jwt.current), fingerprint(&secrets.identity.current));
        print(&format!("secrets    JWT {jwt}, identity {identity} (fingerprints)"))?;
    }

    let providers = Providers::load(&source, &settings, &Clock::default(), None)?;
    let providers: Vec<_> =
        providers.iter().map(|provider| format!("{} ({})", provider.id, provider.route.name)).collect();
    print(&format!("providers  {}", providers.join(", ")))?;

    let state = match Store::inspect(&settings.database)? {
        None => "the first start will make it".to_owned(),
        Some(Inspection { version, pending: 0 }) => format!("sound, format {version}"),
        Some(Inspection { version, pending }) => {
            format!("sound; the next start will migrate it to format {}", version + pending)
        }
    };
    print(&format!("database   {}: {state}", settings.database.display()))?;

    for warning in source.unknown() {
        note(&format!("warning: {warning}"));
    }
    print("ok")
}
