//! Connections to Postgres. Each was made to a server that takes writes, and holds no state of its own.

use std::error::Error;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use deadpool::Runtime;
use deadpool::managed::{Manager, Metrics, Object, PoolError, RecycleError, RecycleResult};
use tokio::time::timeout;
use tokio_postgres::error::DbError;
use tokio_postgres::{Client, Config};
use tokio_util::task::AbortOnDropHandle;

use super::url::{self, Target};
use crate::store::{Result, StoreError};

/// How long a server that lives takes to answer at all.
pub const PROMPT: Duration = Duration::from_secs(5);

pub const READ_ONLY: &str = "the server takes no writes: it is a standby, or was made read-only. Name the primary";

pub type Lent = Object<Connector>;

#[derive(Clone)]
pub struct Pool(deadpool::managed::Pool<Connector>);

pub struct Connector {
    target: Target,
    /// The host that is tried first: the last that worked, or the one after the last that failed.
    first: AtomicUsize,
    /// Connections from before this was last raised are not used again.
    generation: AtomicUsize,
}

pub struct Connection {
    pub client: Client,
    generation: usize,
    _driver: AbortOnDropHandle<std::result::Result<(), tokio_postgres::Error>>,
}

impl Pool {
    /// Makes no connection yet.
    pub fn new(url: &str, size: usize) -> anyhow::Result<Self> {
        let connector = Connector { target: url::parse(url)?, first: 0.into(), generation: 0.into() };
        let pool = deadpool::managed::Pool::builder(connector).max_size(size).wait_timeout(Some(PROMPT));
        Ok(Self(pool.runtime(Runtime::Tokio1).build()?))
    }

    pub async fn get(&self) -> Result<Lent> {
        self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            _ => StoreError::new("every connection to Postgres is busy; see AUTH_AI_DB_POOL_SIZE"),
        })
    }

    /// Closes a connection that failed, and all that are as old: what broke one has most likely broken them all, and
    /// to find that out would cost a caller each.
    pub fn give_up(&self, failed: Lent) {
        self.0.manager().generation.fetch_max(Object::take(failed).generation + 1, Relaxed);
    }
}

impl Manager for Connector {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        let hosts = &self.target.hosts;
        let first = self.first.load(Relaxed);
        let mut reasons = Vec::new();
        for at in (first..first + hosts.len()).map(|at| at % hosts.len()) {
            let limit = hosts[at].get_connect_timeout().map_or(PROMPT, |limit| PROMPT.max(*limit));
            let connection = timeout(limit, self.connect(&hosts[at])).await.unwrap_or_else(|_| Err(too_slow()));
            // Noted at once, since the caller may not wait for the next host.
            self.first.store(at + usize::from(connection.is_err()), Relaxed);
            match connection {
                Ok(connection) => return Ok(connection),
                Err(error) => reasons.push(error.message),
            }
        }
        Err(StoreError::new(reasons.join("; ")))
    }

    async fn recycle(&self, idle: &mut Connection, _: &Metrics) -> RecycleResult<StoreError> {
        let is_good = !idle.client.is_closed() && idle.generation == self.generation.load(Relaxed);
        is_good.then_some(()).ok_or(RecycleError::message("closed, or given up"))
    }
}

impl Connector {
    async fn connect(&self, host: &Config) -> Result<Connection> {
        let generation = self.generation.load(Relaxed);
        let (client, driver) = host.connect(self.target.tls.clone()).await?;
        let _driver = AbortOnDropHandle::new(tokio::spawn(driver));
        if client.query_typed_one("SHOW transaction_read_only", &[]).await?.try_get::<_, &str>(0)? == "on" {
            return Err(StoreError::new(READ_ONLY));
        }
        Ok(Connection { client, generation, _driver })
    }
}

pub fn too_slow() -> StoreError {
    StoreError::new("Postgres did not answer in time")
}

/// The server's message without its detail, which can quote a row.
impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        let error: &(dyn Error + 'static) = &error;
        let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
        Self::new(cause.downcast_ref::<DbError>().map_or_else(|| cause.to_string(), |error| error.message().into()))
    }
}
