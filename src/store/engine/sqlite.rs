//! The SQLite engine.
//!
//! In WAL mode a read never waits for a write, and costs less than a hop to another thread, so reads run
//! where they are asked for. Writes wait for the disk, so they take turns on one connection, off the
//! request threads. A write that returned is durable, and what it deleted is overwritten.

use std::fs::{DirBuilder, OpenOptions, Permissions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::FutureExt;
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, InterruptHandle, OpenFlags, params_from_iter};
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit};

use super::Read;
use crate::store::migrate::{self, Inspection};
use crate::store::sql::{Params, Row, params};
use crate::store::{Result, StoreError};

/// How long a write waits for its turn, and then for another process's lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// How long the writer holds the read lock at a time. A write that comes meanwhile waits for the rest of it.
const SHARED_LOCK: Duration = Duration::from_millis(5);

pub struct Sqlite {
    path: PathBuf,
    readers: Mutex<Vec<Connection>>,
    pace: Mutex<Pace>,
    writer: Arc<tokio::sync::Mutex<Connection>>,
}

/// The turn to write. Dropped inside a transaction, it rolls that back.
pub struct Writer {
    turn: Option<Turn>,
    queued: Vec<(&'static str, Params)>,
}

struct Turn(OwnedMutexGuard<Connection>);

/// Stops a connection's query when dropped.
struct Interrupt(InterruptHandle);

/// Counts reads, in runs of 16.
struct Pace {
    reads: u8,
    since: Instant,
}

impl Pace {
    /// Whether this read ends a run that came fast enough for sharing the lock to pay.
    fn is_fast(&mut self) -> bool {
        self.reads = (self.reads + 1) % 16;
        self.reads == 0 && std::mem::replace(&mut self.since, Instant::now()).elapsed() < SHARED_LOCK / 2
    }
}

impl Sqlite {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let writer = open_writer(path)?;
        // Opened now, while there are file descriptors, and one for each thread that serves requests.
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Self {
            path: path.to_owned(),
            readers: Mutex::new((0..threads).map(|_| open_reader(path)).collect::<rusqlite::Result<_>>()?),
            pace: Mutex::new(Pace { reads: 0, since: Instant::now() }),
            writer: Arc::new(writer.into()),
        })
    }

    pub fn query<T>(&self, sql: &str, params: &Params, read: Read<T>) -> Result<Vec<T>> {
        let idle = self.readers.lock().pop();
        let connection = idle.map_or_else(|| open_reader(&self.path), Ok)?;
        let rows = query(&connection, sql, params, read)?;
        self.readers.lock().push(connection);
        if self.pace.lock().is_fast() {
            self.share_read_lock();
        }
        Ok(rows)
    }

    /// A read locks and unlocks the log's index, by two system calls that SQLite leaves out while another
    /// connection of this process holds that lock. So the writer holds it for a moment, if it has nothing to do.
    /// Each read is still a transaction of its own, and sees every commit before it.
    fn share_read_lock(&self) {
        let Ok(turn) = self.writer.clone().try_lock_owned().map(Turn) else { return };
        let run = |sql| turn.0.prepare_cached(sql)?.exists([]);
        if run("BEGIN").and_then(|_| run("SELECT 1 FROM sqlite_schema")).is_ok() {
            tokio::spawn(tokio::time::sleep(SHARED_LOCK).map(move |()| drop(turn)));
        }
    }

    pub async fn scan<T: Send + 'static>(
        &self,
        turn: Option<OwnedSemaphorePermit>,
        sql: &'static str,
        params: Params,
        read: Read<T>,
    ) -> Result<Vec<T>> {
        let connection = connect(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let _interrupt = Interrupt(connection.get_interrupt_handle());
        let scan = tokio::task::spawn_blocking(move || (query(&connection, sql, &params, read), turn).0);
        scan.await.map_err(|_| StoreError::new("the read was interrupted"))?
    }

    pub async fn execute(&self, sql: &'static str, params: Params) -> Result<usize> {
        let mut writer = self.writer().await?;
        writer.queue(sql, params);
        writer.flush().await
    }

    pub async fn begin(&self) -> Result<Writer> {
        let mut writer = self.writer().await?;
        writer.queue("BEGIN IMMEDIATE", params![]);
        Ok(writer)
    }

    /// Empties the write-ahead log, which still holds the pages of deleted rows as they were.
    pub async fn truncate_log(&self) -> Result<()> {
        let checkpoint = |connection: &Connection| {
            // A long reader, such as a backup, defers this to the next sweep and holds up no write.
            connection.busy_timeout(Duration::from_millis(100))?;
            let done = connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
            Ok(connection.busy_timeout(BUSY_TIMEOUT).and(done)?)
        };
        self.writer().await?.run(move |db, _| checkpoint(db)).await
    }

    async fn writer(&self) -> Result<Writer> {
        let turn = tokio::time::timeout(BUSY_TIMEOUT, self.writer.clone().lock_owned()).await;
        let turn = turn.map_err(|_| StoreError::new("too many writes are waiting"))?;
        Ok(Writer { turn: Some(Turn(turn)), queued: Vec::new() })
    }
}

impl Writer {
    pub fn queue(&mut self, sql: &'static str, params: Params) {
        self.queued.push((sql, params));
    }

    /// Runs what is queued, and tells how many rows the last of it changed.
    pub async fn flush(&mut self) -> Result<usize> {
        self.run(|_, changed| Ok(changed)).await
    }

    pub async fn query_each<T: Send + 'static>(
        &mut self,
        sql: &'static str,
        each: Vec<Params>,
        read: Read<T>,
    ) -> Result<Vec<Vec<T>>> {
        self.run(move |db, _| each.iter().map(|params| query(db, sql, params, read)).collect()).await
    }

    pub async fn commit(mut self) -> Result<()> {
        self.queue("COMMIT", params![]);
        self.flush().await.map(drop)
    }

    /// Runs what is queued, and then `work`. A failure ends the turn, so that nothing can commit half a change.
    async fn run<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Connection, usize) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let interrupted = || StoreError::new("the write was interrupted");
        let turn = self.turn.take().ok_or_else(interrupted)?;
        let queued = std::mem::take(&mut self.queued);
        let done = tokio::task::spawn_blocking(move || {
            let mut changed = 0;
            for (sql, params) in queued {
                changed = turn.0.prepare_cached(sql)?.execute(params_from_iter(params.values))?;
            }
            work(&turn.0, changed).map(|result| (result, turn))
        });
        let (result, turn) = done.await.map_err(|_| interrupted())??;
        self.turn = Some(turn);
        Ok(result)
    }
}

impl Drop for Interrupt {
    fn drop(&mut self) {
        self.0.interrupt();
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !self.0.is_autocommit()
            && let Err(error) = self.0.execute_batch("ROLLBACK")
        {
            tracing::error!(%error, "cannot roll back");
        }
    }
}

pub fn inspect(path: &Path, thoroughly: bool) -> anyhow::Result<Option<Inspection>> {
    if !path.exists() {
        let folder = path.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
        tempfile::tempfile_in(folder)?;
        return Ok(None);
    }
    let connection = connect_untouched(path)?;
    let inspection = migrate::inspect(&connection)?;
    if !thoroughly {
        return Ok(Some(inspection));
    }
    let verdict: String = connection.query_row("PRAGMA quick_check", [], |row| row.get(0))?;
    ensure!(verdict == "ok", "it is damaged ({verdict}); restore a backup");
    drop(connection);
    OpenOptions::new().append(true).open(path)?;
    Ok(Some(inspection))
}

fn open_reader(path: &Path) -> rusqlite::Result<Connection> {
    let reader = connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    // Up to 8 MiB holds the inner pages of a million records, so that a read fetches only two leaves.
    reader.execute_batch("PRAGMA cache_size = -8192; SELECT 1 FROM sqlite_schema").map(|()| reader)
}

fn open_writer(path: &Path) -> anyhow::Result<Connection> {
    if path.exists() {
        migrate::inspect(&connect_untouched(path)?)?;
    } else {
        if let Some(folder) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        }
        // SQLite gives the log and its index the mode of this file.
        OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
    }
    for file in [path.to_owned(), beside(path, "-wal"), beside(path, "-shm")] {
        if file.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o077 != 0)
            && let Err(error) = std::fs::set_permissions(&file, Permissions::from_mode(0o600))
        {
            tracing::warn!(file = %file.display(), %error, "cannot make the database private");
        }
    }
    let mut connection = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    enter_wal_mode(&connection)?;
    connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON")?;
    migrate::apply(&mut connection)?;
    Ok(connection)
}

fn enter_wal_mode(connection: &Connection) -> anyhow::Result<()> {
    // When two processes do this at once, SQLite fails one without waiting for the lock.
    let mut tries = 0;
    let mode: String = loop {
        match connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0)) {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && tries < 5 => {
                tries += 1;
                std::thread::sleep(Duration::from_millis(50 * tries));
            }
            result => break result?,
        }
    };
    ensure!(mode == "wal", "its file system does not support SQLite's WAL mode; use a local disk");
    Ok(())
}

/// A connection that changes no file. Closing a writable one would fold an existing log into the
/// database, and closing a read-only one would leave a new, empty log behind.
pub fn connect_untouched(path: &Path) -> rusqlite::Result<Connection> {
    let has_log = beside(path, "-wal").exists();
    connect(path, if has_log { OpenFlags::SQLITE_OPEN_READ_ONLY } else { OpenFlags::SQLITE_OPEN_READ_WRITE })
}

fn connect(path: &Path, access: OpenFlags) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(64);
    Ok(connection)
}

fn query<T>(db: &Connection, sql: &str, params: &Params, read: Read<T>) -> Result<Vec<T>> {
    let mut statement = db.prepare_cached(sql)?;
    statement.query_and_then(params_from_iter(&params.values), |row| read(&Row::Sqlite(row)))?.collect()
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn while_the_read_lock_is_shared_reads_see_each_commit_and_writes_only_wait() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("relay.db");
        let (db, other) = (Sqlite::open(&path).unwrap(), Connection::open(&path).unwrap());
        let facts = || db.query("SELECT 1 FROM facts WHERE name = 'a'", &params![], |_| Ok(())).unwrap().len();
        db.share_read_lock();
        for (change, count) in [("INSERT INTO facts VALUES ('a', '')", 1), ("DELETE FROM facts", 0)] {
            other.execute_batch(change).unwrap();
            assert!(db.writer.try_lock().is_err(), "the lock is held");
            assert_eq!(facts(), count);
        }
        assert_eq!(db.execute("INSERT INTO facts VALUES ('a', '')", params![]).await.unwrap(), 1);
        assert_eq!(other.query_row("SELECT COUNT(*) FROM facts", [], |row| row.get(0)), Ok(1), "it is committed");

        db.share_read_lock();
        db.truncate_log().await.unwrap();
        assert_eq!(beside(&path, "-wal").metadata().unwrap().len(), 0);
    }
}
