//! Which database, from `DB_URL`.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use secrecy::{ExposeSecret, SecretString};

use super::{PREFIX, Source};

#[derive(Debug)]
pub enum Database {
    Sqlite(PathBuf),
    Postgres { url: SecretString, connections: usize },
}

impl Database {
    pub(super) fn load(source: &Source) -> Result<Self> {
        // With one, an operator's search would hold up authentication.
        let connections = source.parse("DB_POOL_SIZE", "a number of connections from 2 to 1000", |text| {
            text.parse().ok().filter(|size| (2..=1000).contains(size))
        })?;
        let database = match source.secret("DB_URL")? {
            Some(url) => Self::parse(url, connections.unwrap_or(16))?,
            None => Self::Sqlite("./relay.db".into()),
        };
        let driver = if matches!(database, Self::Sqlite(_)) { "sqlite" } else { "postgres" };
        source.parse("DB_DRIVER", &format!("left out, or {driver} to agree with {PREFIX}DB_URL"), |text| {
            text.to_ascii_lowercase().starts_with(driver).then_some(())
        })?;
        Ok(database)
    }

    pub fn is_postgres(url: &str) -> bool {
        url.starts_with("postgres://") || url.starts_with("postgresql://")
    }

    /// Whether it is a file that has not been made.
    pub fn is_missing(&self) -> bool {
        matches!(self, Self::Sqlite(path) if !path.exists())
    }

    fn parse(secret: SecretString, connections: usize) -> Result<Self> {
        let url = secret.expose_secret();
        if Self::is_postgres(url) {
            return Ok(Self::Postgres { url: secret, connections });
        }
        let path = ["sqlite://", "sqlite:", "file://", "file:"]
            .iter()
            .find_map(|scheme| url.strip_prefix(scheme))
            .unwrap_or(url);
        ensure!(!path.is_empty(), "{PREFIX}DB_URL is empty; give it a value or remove it");
        ensure!(!path.starts_with('~'), "{PREFIX}DB_URL starts with ~, which only a shell expands; write the path out");
        if ["://", "?", "host=", "password="].iter().any(|mark| path.contains(mark)) || path == ":memory:" {
            bail!("{PREFIX}DB_URL must be a postgres:// URL, or the path of a SQLite file such as ./relay.db");
        }
        Ok(Self::Sqlite(path.into()))
    }
}

/// Never shows a Postgres URL, which holds a password.
impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres { .. } => f.write_str("Postgres"),
        }
    }
}
