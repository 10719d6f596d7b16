//! The Postgres engine: a pool, and a time limit on everything, so that an outage is a prompt 503.
//!
//! Every transaction takes one advisory lock. They are rare and short, the audit chain needs an order
//! anyway, and so code that is right on SQLite's single writer is right here too.

use std::error::Error;
use std::time::Duration;

use anyhow::Context;
use deadpool_postgres::{Hook, HookError, Manager, Object, Pool, Runtime};
use futures_util::future::try_join_all;
use tokio::time::timeout;
use tokio_postgres::Statement;
use tokio_postgres::types::{ToSql, Type};

use super::{Read, postgres_url};
use crate::store::migrate::{self, Inspection};
use crate::store::sql::{Row, Value};
use crate::store::{Result, StoreError};

pub const QUICK: Duration = Duration::from_secs(5);
pub const SLOW: Duration = Duration::from_secs(300);
const CONNECTIONS: usize = 16;

/// The number is "authai" in ASCII. A relay that freezes while it holds the lock is thrown out.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '15s'; SET LOCAL lock_timeout = '5s';
                     SELECT pg_advisory_xact_lock(107152861454697)";

/// Less than [`QUICK`]. A server that waits for a lock does not notice a closed connection, so each query
/// that the relay gave up on would otherwise keep a backend.
const ON_CONNECT: &str = "SET lock_timeout = '4s'";

pub struct Postgres {
    pool: Pool,
    /// Transactions queue here, so that those who wait for the lock do not use up the pool.
    turn: std::sync::Arc<tokio::sync::Mutex<()>>,
}

pub struct Writer {
    /// `None` once the transaction has ended.
    client: Option<Object>,
    _turn: Option<tokio::sync::OwnedMutexGuard<()>>,
}

impl Postgres {
    /// Makes no connection yet.
    pub fn new(url: &str) -> anyhow::Result<Self> {
        let (config, tls) = postgres_url::parse(url)?;
        let pool = Pool::builder(Manager::new(config, tls)).max_size(CONNECTIONS).runtime(Runtime::Tokio1);
        let pool = pool.post_create(Hook::async_fn(|client, _| {
            Box::pin(async {
                let done = timeout(QUICK, client.batch_execute(ON_CONNECT)).await;
                done.map_err(|_| HookError::message(too_slow().0))?.map_err(HookError::Backend)
            })
        }));
        Ok(Self { pool: pool.wait_timeout(Some(QUICK)).create_timeout(Some(QUICK)).build()?, turn: Default::default() })
    }

    pub async fn inspect(&self) -> anyhow::Result<Inspection> {
        inspect(&self.client().await?).await
    }

    /// Of replicas that start together, one migrates and the others wait for it.
    pub async fn migrate(&self) -> anyhow::Result<()> {
        if self.inspect().await?.pending == 0 {
            return Ok(());
        }
        tracing::info!("migrating the database, or waiting for the relay that does");
        let writer = self.begin_patiently().await?;
        let client = writer.client()?;
        let applied = inspect(client).await?.version;
        client.batch_execute("CREATE TABLE IF NOT EXISTS schema_migrations (version BIGINT PRIMARY KEY)").await?;
        for (version, sql) in migrate::for_postgres().skip(applied) {
            client.batch_execute(&sql).await.with_context(|| format!("migration {version} failed"))?;
            client.execute("INSERT INTO schema_migrations (version) VALUES ($1)", &[&version]).await?;
        }
        Ok(writer.commit().await?)
    }

    pub async fn query<T>(&self, sql: &str, params: Vec<Value>, read: Read<T>, limit: Duration) -> Result<Vec<T>> {
        let client = self.client().await?;
        let rows = timeout(limit, query(&client, sql, &params)).await;
        answered(client, rows)?.iter().map(|row| read(&Row::Postgres(row))).collect()
    }

    pub async fn execute(&self, sql: &str, params: Vec<Value>) -> Result<usize> {
        let client = self.client().await?;
        let count = timeout(QUICK, execute_each(&client, sql, &[params])).await;
        answered(client, count)
    }

    pub async fn begin(&self) -> Result<Writer> {
        let turn = timeout(QUICK, self.turn.clone().lock_owned()).await.map_err(|_| too_slow())?;
        let writer = Writer { client: Some(self.client().await?), _turn: Some(turn) };
        timeout(2 * QUICK, writer.client()?.batch_execute(BEGIN)).await.map_err(|_| too_slow())??;
        Ok(writer)
    }

    /// For work that no request waits for, and that may take long.
    pub async fn begin_patiently(&self) -> Result<Writer> {
        let writer = Writer { client: Some(self.client().await?), _turn: None };
        writer.client()?.batch_execute(&BEGIN.replace("'15s'", "0").replace("'5s'", "0")).await?;
        Ok(writer)
    }

    async fn client(&self) -> Result<Object> {
        self.pool.get().await.map_err(|error| described(&error))
    }
}

impl Writer {
    pub async fn query<T>(&mut self, sql: &str, params: Vec<Value>, read: Read<T>) -> Result<Vec<T>> {
        let rows = timeout(2 * QUICK, query(self.client()?, sql, &params)).await.map_err(|_| too_slow())??;
        rows.iter().map(|row| read(&Row::Postgres(row))).collect()
    }

    pub async fn execute_each(&mut self, sql: &str, rows: Vec<Vec<Value>>) -> Result<usize> {
        timeout(12 * QUICK, execute_each(self.client()?, sql, &rows)).await.map_err(|_| too_slow())?
    }

    pub async fn commit(mut self) -> Result<()> {
        timeout(2 * QUICK, self.client()?.batch_execute("COMMIT")).await.map_err(|_| too_slow())??;
        self.client = None;
        Ok(())
    }

    fn client(&self) -> Result<&Object> {
        self.client.as_ref().ok_or_else(|| StoreError("the transaction has ended".into()))
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let (Some(client), Ok(runtime)) = (self.client.take(), tokio::runtime::Handle::try_current()) else { return };
        runtime.spawn(async move {
            if !matches!(timeout(QUICK, client.batch_execute("ROLLBACK")).await, Ok(Ok(()))) {
                drop(Object::take(client));
            }
        });
    }
}

async fn inspect(client: &Object) -> anyhow::Result<Inspection> {
    let sql = "SELECT 1 FROM pg_tables WHERE tablename = 'schema_migrations' AND schemaname = current_schema()";
    if client.query_opt(sql, &[]).await?.is_none() {
        return Inspection::of(0);
    }
    let version: i64 =
        client.query_one("SELECT COALESCE(MAX(version), 0) FROM schema_migrations", &[]).await?.try_get(0)?;
    Inspection::of(usize::try_from(version)?)
}

/// A connection that did not answer in time is closed, since the next query would queue behind this one.
fn answered<T, E>(client: Object, result: std::result::Result<Result<T>, E>) -> Result<T> {
    result.unwrap_or_else(|_| {
        drop(Object::take(client));
        Err(too_slow())
    })
}

async fn query(client: &Object, sql: &str, params: &[Value]) -> Result<Vec<tokio_postgres::Row>> {
    Ok(client.query(&prepare(client, sql, params).await?, &bind(params)).await?)
}

/// All are sent before any answer is waited for.
async fn execute_each(client: &Object, sql: &str, rows: &[Vec<Value>]) -> Result<usize> {
    let Some(first) = rows.first() else { return Ok(0) };
    let statement = &prepare(client, sql, first).await?;
    let counts = try_join_all(rows.iter().map(|params| async move { client.execute(statement, &bind(params)).await }));
    Ok(counts.await?.iter().sum::<u64>() as usize)
}

async fn prepare(client: &Object, sql: &str, params: &[Value]) -> Result<Statement> {
    let types = params.iter().map(|value| match value {
        Value::Integer(_) => Type::INT8,
        Value::Text(_) => Type::TEXT,
        Value::Bytes(_) => Type::BYTEA,
    });
    Ok(client.prepare_typed_cached(&sql.replace('?', "$"), &Vec::from_iter(types)).await?)
}

fn bind(params: &[Value]) -> Vec<&(dyn ToSql + Sync)> {
    fn one(value: &Value) -> &(dyn ToSql + Sync) {
        match value {
            Value::Integer(number) => number,
            // Postgres refuses a NUL in text. None is ever stored, so a search for one just finds nothing.
            Value::Text(Some(text)) if text.contains('\0') => &"\u{FFFD}",
            Value::Text(text) => text,
            Value::Bytes(bytes) => bytes,
        }
    }
    params.iter().map(one).collect()
}

fn too_slow() -> StoreError {
    StoreError("Postgres did not answer in time".into())
}

/// The server's message without its detail, which can quote a row.
fn described(error: &(dyn Error + 'static)) -> StoreError {
    let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
    StoreError(
        cause
            .downcast_ref::<tokio_postgres::error::DbError>()
            .map_or_else(|| cause.to_string(), |error| error.message().into()),
    )
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        described(&error)
    }
}
