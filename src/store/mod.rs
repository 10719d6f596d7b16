//! The database. All SQL lives under this module, and every value reaches a query as a parameter.

mod api_keys;
mod approvals;
mod audit;
mod blocks;
mod change;
mod deleted_projects;
mod deliveries;
mod engine;
mod folding;
mod invitations;
mod leases;
mod login_history;
mod logins;
mod members;
mod migrate;
mod operators;
mod projects;
mod proofs;
mod records;
mod rotation;
mod sign_ins;
mod sql;
pub mod transfer;
mod unlogged;
mod usage;
mod webhooks;

use anyhow::Context;
use secrecy::ExposeSecret;

pub use api_keys::{ApiKey, Creator, Scope};
pub use approvals::{Approval, Risky};
pub use audit::{ACTIONS, AUDIT_LOG, Actor, ActorKind, AuditFilter, AuditScope, Cursor, Entry, Event, Provenance};
pub use blocks::Block;
pub use change::Change;
pub use deleted_projects::DeletedProject;
pub use deliveries::Delivery;
pub use invitations::{Invitation, Offer};
pub use leases::{Attempt, Lease};
pub use logins::Login;
pub use members::{Member, Role};
pub use migrate::Inspection;
pub use operators::Operator;
pub use projects::{Ceiling, Holdings, Listing, Project};
pub use records::{Device, NewRecord, Record, Session, Whose};
pub use sign_ins::{Advance, Eviction, SignInRow, Starter};
pub use usage::{Counts, UsageRow};
pub use webhooks::{Progress, Webhook};

use crate::clock::Millis;
use crate::config::Database;
use crate::error::Error;
use engine::Engine;
use engine::postgres::Postgres;
use engine::sqlite;
use sql::params;

/// How many rows one statement deletes, where there may be any number.
const BATCH: i64 = 500;

pub struct Store {
    db: Engine,
    logged: unlogged::Logged,
    runs: folding::Runs,
}

/// A part of a list that is in the order of its ids.
#[derive(Clone, Copy)]
pub struct Range<'a> {
    pub after: &'a str,
    pub limit: i64,
}

impl Range<'_> {
    pub const ALL: Self = Self { after: "", limit: i64::MAX };
}

/// The database failed or is busy. Whatever was stored is still there.
#[derive(Clone, Debug, thiserror::Error)]
#[error("database: {message}")]
pub struct StoreError {
    message: String,
    /// For a commit that may have happened all the same. [`Store::was_committed`] tells, once the database answers.
    pub in_doubt: Option<Receipt>,
}

/// Names one transaction.
#[derive(Clone, Debug)]
pub struct Receipt(String);

type Result<T> = std::result::Result<T, StoreError>;

impl StoreError {
    fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), in_doubt: None }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self::Store(error.to_string())
    }
}

impl Store {
    /// Opens the database, making and migrating it as needed. One from a newer release is left untouched.
    pub async fn open(database: &Database) -> anyhow::Result<Self> {
        let db = Engine::open(database).await.with_context(|| cannot_use(database))?;
        Ok(Self { db, logged: unlogged::Logged::default(), runs: folding::Runs::default() })
    }

    /// Tests the database without changing it. `None` if it is new, and can be made.
    pub async fn inspect(database: &Database, thoroughly: bool) -> anyhow::Result<Option<Inspection>> {
        let inspect = async {
            match database {
                Database::Sqlite(path) => sqlite::inspect(path, thoroughly),
                Database::Postgres { url, .. } => {
                    Ok(Some(Postgres::new(url.expose_secret(), 1)?.inspect().await?).filter(|found| found.version > 0))
                }
            }
        };
        inspect.await.with_context(|| cannot_use(database))
    }

    /// The Postgres role's name, if row-level security does not hold for it.
    pub async fn unconfined_role(database: &Database) -> anyhow::Result<Option<String>> {
        let Database::Postgres { url, .. } = database else { return Ok(None) };
        Postgres::new(url.expose_secret(), 1)?.unconfined_role().await
    }

    pub async fn was_committed(&self, receipt: &Receipt) -> Result<bool> {
        let Engine::Postgres(db, _) = &self.db else { return Ok(false) };
        db.was_committed(receipt).await
    }

    pub async fn ping(&self) -> Result<()> {
        self.db.query("SELECT 1 FROM auth_records LIMIT 1", params![].in_all_projects(), |_| Ok(())).await.map(drop)
    }

    /// Deletes a batch of what has expired or was archived, so that a sign-in never waits long for the writer, and tells
    /// whether there is more. If not, every trace of deleted rows goes from SQLite's write-ahead log too.
    pub async fn sweep(&self, now: Millis) -> Result<bool> {
        let mut most = self.delete_archived_events().await?;
        for sql in [
            "DELETE FROM auth_records WHERE id IN (SELECT id FROM auth_records WHERE expires_at <= ?1 LIMIT ?2)",
            "DELETE FROM sign_ins WHERE id_hash IN (SELECT id_hash FROM sign_ins WHERE expires_at <= ?1 LIMIT ?2)",
            "DELETE FROM used_proofs WHERE id IN (SELECT id FROM used_proofs WHERE expires_at <= ?1 LIMIT ?2)",
            "DELETE FROM approvals WHERE id IN (SELECT id FROM approvals WHERE expires_at <= ?1 LIMIT ?2)",
            "DELETE FROM received_deliveries WHERE id IN (SELECT id FROM received_deliveries WHERE expires_at <= ?1 LIMIT ?2)",
            "DELETE FROM invitations WHERE id IN (SELECT id FROM invitations WHERE expires_at <= ?1 LIMIT ?2)",
            "DELETE FROM operator_sessions WHERE id IN (SELECT id FROM operator_sessions WHERE expires_at <= ?1 LIMIT ?2)",
        ] {
            most = most.max(self.db.execute(sql, params![now, BATCH].in_all_projects()).await?);
        }
        match &self.db {
            _ if most as i64 >= BATCH => Ok(true),
            Engine::Sqlite(db, _) => db.truncate_log().await.map(|()| false),
            Engine::Postgres(db, _) => Ok(db.sweep_receipts(BATCH).await? as i64 >= BATCH),
        }
    }
}

fn cannot_use(database: &Database) -> String {
    format!("cannot use {database} as the database (AUTH_AI_DB_URL)")
}
