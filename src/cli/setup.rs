//! The settings, secrets and database that a command finds, as the relay would find them.

use std::path::Path;

use anyhow::{Result, ensure};

use super::{logging, note};
use crate::clock::Clock;
use crate::config::{Environment, Secrets, Settings, Source, secrets_file};
use crate::provider::Providers;
use crate::store::Store;

pub struct Setup {
    pub source: Source,
    pub settings: Settings,
}

impl Setup {
    pub fn load() -> Result<Self> {
        let source = Source::load()?;
        let settings = Settings::load(&source)?;
        logging::start(settings.log);
        Ok(Self { source, settings })
    }

    /// Whether a first run would make some of the secrets.
    pub fn lacks_secrets(&self) -> bool {
        self.settings.environment == Environment::Development
            && secrets_file::is_needed(&self.source)
            && !Path::new(secrets_file::PATH).exists()
    }

    pub fn secrets(&self) -> Result<Secrets> {
        ensure!(!self.lacks_secrets(), "there are no secrets yet; run this in the relay's folder, with its settings");
        Secrets::load(&self.source, self.settings.environment, Path::new(secrets_file::PATH))
    }

    pub fn providers(&self) -> Result<Providers> {
        Providers::load(&self.source, &self.settings, &Clock::default(), None)
    }

    /// For a command that adds something, which may come before the relay's first start.
    pub async fn store(&self) -> Result<Store> {
        let database = &self.settings.database;
        match Store::inspect(database, false).await? {
            None => note(&format!("Making a new database in {database}.")),
            Some(found) => ensure!(
                found.pending == 0,
                "{database} has an earlier format; start this release of the relay on it first, which migrates it"
            ),
        }
        Store::open(database).await
    }

    /// A command that is run in the wrong folder must not make an empty database and report on that.
    pub async fn existing_store(&self) -> Result<Store> {
        let database = &self.settings.database;
        let is_new = database.is_missing() || Store::inspect(database, false).await?.is_none();
        ensure!(!is_new, "there is no database in {database}; run this in the relay's folder, with its settings");
        self.store().await
    }
}
