//! The two database engines, behind one set of calls. Queries are written once, with `?1` parameters.

pub mod postgres;
mod scans;
pub mod sqlite;

use secrecy::ExposeSecret;

use super::Result;
use super::sql::{Params, Row};
use crate::config::Database;
use postgres::Postgres;
use scans::Scans;
use sqlite::Sqlite;

pub type Read<T> = fn(&Row) -> Result<T>;

pub enum Engine {
    Sqlite(Sqlite, Scans),
    Postgres(Postgres, Scans),
}

/// An open transaction. Both engines run them one at a time.
pub enum Writer {
    Sqlite(sqlite::Writer),
    Postgres(Box<postgres::Writer>),
}

impl Engine {
    pub async fn open(database: &Database) -> anyhow::Result<Self> {
        Ok(match database {
            Database::Sqlite(path) => {
                let cores = std::thread::available_parallelism().map_or(1, usize::from);
                Self::Sqlite(Sqlite::open(path)?, Scans::new((cores / 2).max(2)))
            }
            Database::Postgres { url, connections } => {
                let postgres = Postgres::new(url.expose_secret(), *connections)?;
                Box::pin(postgres.migrate()).await?;
                Self::Postgres(postgres, Scans::new(connections.div_ceil(4)))
            }
        })
    }

    /// For a few rows, found by an index.
    pub async fn query<T>(&self, sql: &'static str, params: Params, read: Read<T>) -> Result<Vec<T>> {
        match self {
            Self::Sqlite(db, _) => db.query(sql, &params, read),
            Self::Postgres(db, _) => Box::pin(db.query(sql, params, read)).await,
        }
    }

    /// For a query that may read many rows. It holds up no other kind, and stops when nobody waits for it.
    pub async fn scan<T: Send + 'static>(&self, sql: &'static str, params: Params, read: Read<T>) -> Result<Vec<T>> {
        let (Self::Sqlite(_, scans) | Self::Postgres(_, scans)) = self;
        let (_own, turn) = scans.wait(&params.tenant).await?;
        match self {
            Self::Sqlite(db, _) => db.scan(Some(turn), sql, params, read).await,
            Self::Postgres(db, _) => Box::pin(db.scan(turn, sql, params, read)).await,
        }
    }

    /// For many rows, up to a bound of the relay's own, which cannot wait behind anyone's search.
    pub async fn survey<T: Send + 'static>(&self, sql: &'static str, params: Params, read: Read<T>) -> Result<Vec<T>> {
        match self {
            Self::Sqlite(db, _) => db.scan(None, sql, params, read).await,
            Self::Postgres(..) => self.query(sql, params, read).await,
        }
    }

    /// Runs one statement, and gives the number of rows that it changed. It is sent again if its reply is lost, so
    /// that must do no harm and give the same answer.
    pub async fn execute(&self, sql: &'static str, params: Params) -> Result<usize> {
        match self {
            Self::Sqlite(db, _) => db.execute(sql, params).await,
            Self::Postgres(db, _) => Box::pin(db.execute(sql, params)).await,
        }
    }

    pub async fn begin(&self) -> Result<Writer> {
        Ok(match self {
            Self::Sqlite(db, _) => Writer::Sqlite(db.begin().await?),
            Self::Postgres(db, _) => Writer::Postgres(Box::new(db.begin().await?)),
        })
    }
}

impl Writer {
    /// For a statement whose outcome is not needed. It goes with the next one that is waited for, or with the commit.
    pub fn queue(&mut self, sql: &'static str, params: Params) {
        match self {
            Self::Sqlite(writer) => writer.queue(sql, params),
            Self::Postgres(writer) => writer.queue(sql, params),
        }
    }

    pub async fn query<T: Send + 'static>(
        &mut self,
        sql: &'static str,
        params: Params,
        read: Read<T>,
    ) -> Result<Vec<T>> {
        Ok(self.query_each(sql, vec![params], read).await?.remove(0))
    }

    /// Runs one query for each set of parameters, all in one round trip.
    pub async fn query_each<T: Send + 'static>(
        &mut self,
        sql: &'static str,
        each: Vec<Params>,
        read: Read<T>,
    ) -> Result<Vec<Vec<T>>> {
        match self {
            _ if each.is_empty() => Ok(Vec::new()),
            Self::Sqlite(writer) => writer.query_each(sql, each, read).await,
            Self::Postgres(writer) => Box::pin(writer.query_each(sql, each, read)).await,
        }
    }

    pub async fn execute(&mut self, sql: &'static str, params: Params) -> Result<usize> {
        self.queue(sql, params);
        match self {
            Self::Sqlite(writer) => writer.flush().await,
            Self::Postgres(writer) => Box::pin(writer.flush()).await,
        }
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(writer) => writer.commit().await,
            Self::Postgres(writer) => Box::pin(writer.commit()).await,
        }
    }
}
