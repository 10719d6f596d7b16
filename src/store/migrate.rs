//! Brings a database to this release's format. A released migration is never edited.

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, TransactionBehavior};

/// Migration number `n` is at index `n - 1`, for SQLite and, where that takes other SQL, for Postgres.
const MIGRATIONS: &[(&str, Option<&str>)] = &[
    (include_str!("../../migrations/0001_records.sql"), None),
    (include_str!("../../migrations/0002_devices_and_rotation.sql"), None),
    (include_str!("../../migrations/0003_projects.sql"), None),
    (
        include_str!("../../migrations/0004_audit_triggers.sqlite.sql"),
        Some(include_str!("../../migrations/0004_audit_triggers.postgres.sql")),
    ),
    (include_str!("../../migrations/0005_operators.sql"), None),
    ("", Some(include_str!("../../migrations/0006_receipts.postgres.sql"))),
    (include_str!("../../migrations/0007_unlogged_events.sql"), None),
    (include_str!("../../migrations/0008_sign_in_shares.sql"), None),
    ("", Some(include_str!("../../migrations/0009_row_security.postgres.sql"))),
    (include_str!("../../migrations/0010_relay_owner.sql"), None),
    (include_str!("../../migrations/0011_blocks.sql"), None),
    ("", Some(include_str!("../../migrations/0012_blocks_row_security.postgres.sql"))),
    (include_str!("../../migrations/0013_accounts.sql"), None),
    (include_str!("../../migrations/0014_single_sign_on.sql"), None),
    (include_str!("../../migrations/0015_bound_sessions.sql"), None),
    (include_str!("../../migrations/0016_agents_keys.sql"), None),
    (include_str!("../../migrations/0017_risky_actions.sql"), None),
    ("", Some(include_str!("../../migrations/0018_approvals_row_security.postgres.sql"))),
    (include_str!("../../migrations/0019_webhooks.sql"), None),
    ("", Some(include_str!("../../migrations/0020_webhooks_row_security.postgres.sql"))),
];

pub struct Inspection {
    pub version: usize,
    /// How many migrations the next start will apply.
    pub pending: usize,
}

impl Inspection {
    /// Refuses a database that a newer release wrote.
    pub(super) fn of(version: usize) -> Result<Self> {
        let known = MIGRATIONS.len();
        ensure!(
            version <= known,
            "a newer release wrote it (format {version}; this release knows up to {known}). It was not \
             changed: run that release, or restore a backup from before the upgrade"
        );
        Ok(Self { version, pending: known - version })
    }
}

/// Each migration's number, and its SQL with Postgres's names for the types.
pub fn for_postgres() -> impl Iterator<Item = (i64, String)> {
    let renamed = |sql: &str| sql.replace(" INTEGER", " BIGINT").replace(" BLOB", " BYTEA");
    (1..).zip(MIGRATIONS.iter().map(move |(shared, own)| own.map_or_else(|| renamed(shared), Into::into)))
}

/// Reads a SQLite database's version.
pub fn inspect(connection: &Connection) -> Result<Inspection> {
    let mut version = 0;
    if has_table(connection, "schema_migrations")? {
        let sql = "SELECT COALESCE(MAX(version), 0) FROM schema_migrations";
        version = connection.query_row(sql, [], |row| row.get::<_, u32>(0))? as usize;
    }
    let is_empty = || connection.prepare("SELECT 1 FROM sqlite_schema")?.exists([]).map(|any| !any);
    ensure!(
        is_empty()? || has_table(connection, "auth_records")? || version > 0,
        "it is another program's database; name a new file"
    );
    Inspection::of(version)
}

/// Applies what is missing, all or nothing. Of processes that start together, one does the work.
pub fn apply(connection: &mut Connection) -> Result<()> {
    if inspect(connection)?.pending == 0 {
        return Ok(());
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let applied = inspect(&transaction)?.version;
    let from_authai = applied == 0 && has_table(&transaction, "auth_records")?;
    transaction.execute_batch("CREATE TABLE IF NOT EXISTS schema_migrations (version INTEGER PRIMARY KEY)")?;
    for (version, (sql, _)) in (1_i64..).zip(MIGRATIONS).skip(applied) {
        transaction.execute_batch(sql).with_context(|| format!("migration {version} failed"))?;
        transaction.execute("INSERT INTO schema_migrations (version) VALUES (?1)", [version])?;
    }
    if from_authai {
        transaction.execute("INSERT INTO facts (name, value) VALUES ('origin', 'authai')", [])?;
    }
    Ok(transaction.commit()?)
}

/// Asks the file itself: the connection's own copy of the schema misses what another process has added.
pub fn has_table(connection: &Connection, name: &str) -> Result<bool> {
    Ok(connection.prepare("SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = ?1")?.exists([name])?)
}
