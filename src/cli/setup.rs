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
        if self.settings.database.exists() {
            return self.existing_store().await;
        }
        note(&format!("Making a new database at {}.", self.settings.database.display()));
        Store::open(&self.settings.database)
    }

    /// A command that is run in the wrong folder must not make an empty database and report on that, nor
    /// migrate one unasked.
    pub async fn existing_store(&self) -> Result<Store> {
        let path = &self.settings.database;
        ensure!(
            path.exists(),
            "there is no database at {}; run this in the relay's folder, with its settings",
            path.display()
        );
        let pending = Store::inspect(path, false)?.is_some_and(|inspection| inspection.pending > 0);
        ensure!(
            !pending,
            "{} has an earlier format; start this release of the relay on it first, which migrates it",
            path.display()
        );
        Store::open(path)
    }
}
