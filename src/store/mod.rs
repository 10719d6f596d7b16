//! The database. All SQL lives under this module, and every value reaches it as a parameter.

mod api_keys;
mod audit;
mod change;
mod leases;
mod migrate;
mod projects;
mod records;
mod rotation;
mod sign_ins;
mod sql;
mod sqlite;
mod usage;

use std::path::Path;

pub use api_keys::{ApiKey, Creator, Scope};
pub use audit::{AUDIT_LOG, Actor, ActorKind, AuditFilter, AuditScope, Cursor, Entry, Event, Provenance};
pub use change::Change;
pub use leases::{Attempt, Lease};
pub use migrate::Inspection;
pub use projects::{Holdings, Project};
pub use records::{Device, MAX_DEVICES, NewRecord, Record, Session, Whose};
pub use sign_ins::SignInRow;
pub use usage::{Counts, UsageRow};

use crate::clock::Millis;
use sql::params;
use sqlite::Sqlite;

pub struct Store {
    db: Sqlite,
}

/// The database failed or is busy. Whatever was stored is still there.
#[derive(Clone, Debug, thiserror::Error)]
#[error("database: {0}")]
pub struct StoreError(String);

type Result<T> = std::result::Result<T, StoreError>;

impl Store {
    /// Opens the database, making and migrating it as needed. One from a newer release is left untouched.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        Ok(Self { db: Sqlite::open(path)? })
    }

    /// Tests the database without changing it. `None` if there is none yet and one can be made.
    pub fn inspect(path: &Path, thoroughly: bool) -> anyhow::Result<Option<Inspection>> {
        sqlite::inspect(path, thoroughly)
    }

    pub async fn ping(&self) -> Result<()> {
        self.db.query("SELECT 1 FROM auth_records LIMIT 1", params![], |_| Ok(())).await.map(drop)
    }

    /// Deletes what has expired, and then every trace of deleted rows in the write-ahead log.
    pub async fn sweep(&self, now: Millis) -> Result<()> {
        // In batches, so that a sign-in never waits long for the writer.
        for sql in [
            "DELETE FROM auth_records WHERE id IN
               (SELECT id FROM auth_records WHERE expires_at <= ?1 LIMIT 500)",
            "DELETE FROM sign_ins WHERE id_hash IN
               (SELECT id_hash FROM sign_ins WHERE expires_at <= ?1 LIMIT 500)",
        ] {
            while self.db.execute(sql, params![now]).await? > 0 {}
        }
        self.db.truncate_log().await
    }
}
