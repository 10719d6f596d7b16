//! Whole copies of a SQLite database: to a backup file, and into Postgres.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use super::engine::postgres::{Postgres, Writer};
use super::engine::sqlite;
use super::migrate;
use super::sql::{Params, Value, params};
use crate::config::folder_of;

const BATCH: usize = 1000;

/// A copy of one moment, which the relay's own writes neither tear nor wait for.
pub fn backup(from: &Path, to: &Path) -> Result<()> {
    ensure!(!to.exists(), "{} exists; name a new file", to.display());
    let draft = tempfile::NamedTempFile::new_in(folder_of(to))
        .with_context(|| format!("cannot write beside {}", to.display()))?;
    sqlite::connect_untouched(from)?
        .execute("VACUUM INTO ?1", [draft.path().to_str().context("the path is not UTF-8")?])?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(to)?;
    Ok(std::fs::File::open(folder_of(to))?.sync_all()?)
}

/// The same, to a stream. It passes through a private file beside the database, which is gone before it is read.
pub fn stream_backup(from: &Path, to: &mut impl std::io::Write) -> Result<()> {
    let folder =
        tempfile::tempdir_in(folder_of(from)).with_context(|| format!("cannot write beside {}", from.display()))?;
    let path = folder.path().join("backup");
    backup(from, &path)?;
    let mut copy = std::fs::File::open(path)?;
    folder.close()?;
    std::io::copy(&mut copy, to).context("the backup was cut short")?;
    Ok(to.flush()?)
}

/// Copies every table into an empty Postgres database, all or nothing. Gives each table's number of rows.
pub async fn copy(from: &Path, url: &str) -> Result<Vec<(String, usize)>> {
    let source = sqlite::connect_untouched(from)?;
    source.execute_batch("BEGIN")?;
    ensure!(
        migrate::inspect(&source)?.pending == 0,
        "{} has an earlier format; start this release on it first",
        from.display()
    );
    let target = Postgres::new(url, 1)?;
    target.migrate().await?;
    let mut writer = target.begin_patiently();
    // Whatever a relay or an operator does first is audited.
    let sql = "SELECT 1 FROM audit_chain WHERE last_id > 0 UNION ALL SELECT 1 FROM auth_records LIMIT 1";
    let used = writer.query_each(sql, vec![params![].in_all_projects()], |_| Ok(())).await?.concat();
    ensure!(used.is_empty(), "the Postgres database is in use already; give an empty one");

    let sql = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema() AND tablename <> 'schema_migrations' ORDER BY 1";
    let mut counts = Vec::new();
    for table in writer.query_each(sql, vec![params![]], |row| row.get::<String>(0)).await?.concat() {
        if migrate::has_table(&source, &table)? {
            counts.push((
                table.clone(),
                copy_table(&source, &mut writer, &table).await.with_context(|| format!("table {table}"))?,
            ));
        }
    }
    writer.commit().await?;
    Ok(counts)
}

/// Whether another process has the database open.
pub fn is_in_use(path: &Path) -> bool {
    let alone = Connection::open(path).and_then(|connection| {
        connection.busy_timeout(std::time::Duration::ZERO)?;
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK")
    });
    alone.is_err_and(|error| error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy))
}

async fn copy_table(source: &Connection, writer: &mut Writer, table: &str) -> Result<usize> {
    let mut described = source.prepare("SELECT name, type FROM pragma_table_info(?1)")?;
    let columns: Vec<(String, String)> =
        described.query_map([table], |row| row.try_into())?.collect::<Result<_, _>>()?;
    let names = Vec::from_iter(columns.iter().map(|(name, _)| format!("\"{name}\""))).join(", ");
    let places = Vec::from_iter((1..=columns.len()).map(|number| format!("?{number}"))).join(", ");
    let value = |row: &rusqlite::Row, at: usize| match columns[at].1.as_str() {
        "INTEGER" => row.get(at).map(Value::Integer),
        "BLOB" => row.get(at).map(Value::Bytes),
        _ => row.get(at).map(Value::Text),
    };

    // The migrations put in a few rows, such as the default project.
    writer.queue(format!("DELETE FROM \"{table}\""), params![].in_all_projects());
    let mut select = source.prepare(&format!("SELECT {names} FROM \"{table}\""))?;
    let mut count = 0;
    for values in select.query_map([], |row| (0..columns.len()).map(|at| value(row, at)).collect())? {
        let params = Params { values: values?, ..params![] }.in_all_projects();
        writer.queue(format!("INSERT INTO \"{table}\" ({names}) VALUES ({places})"), params);
        count += 1;
        if count % BATCH == 0 {
            writer.flush().await?;
        }
    }
    Ok(writer.flush().await.map(|_| count)?)
}
