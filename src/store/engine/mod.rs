//! The two database engines, behind one set of calls. Queries are written once, with `?1` parameters.

pub mod postgres;
mod postgres_url;
pub mod sqlite;

use super::Result;
use super::sql::{Row, Value};
use postgres::Postgres;
use sqlite::Sqlite;

pub type Read<T> = fn(&Row) -> Result<T>;

pub enum Engine {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

/// An open transaction. Both engines run them one at a time.
pub enum Writer {
    Sqlite(sqlite::Writer),
    Postgres(Box<postgres::Writer>),
}

impl Engine {
    /// For a few rows, found by an index.
    pub async fn query<T>(&self, sql: &'static str, params: Vec<Value>, read: Read<T>) -> Result<Vec<T>> {
        match self {
            Self::Sqlite(db) => db.query(sql, &params, read),
            Self::Postgres(db) => Box::pin(db.query(sql, params, read, postgres::QUICK)).await,
        }
    }

    /// For a query that may read many rows, and so must not hold up a request thread.
    pub async fn scan<T: Send + 'static>(
        &self,
        sql: &'static str,
        params: Vec<Value>,
        read: Read<T>,
    ) -> Result<Vec<T>> {
        match self {
            Self::Sqlite(db) => db.scan(sql, params, read).await,
            Self::Postgres(db) => Box::pin(db.query(sql, params, read, postgres::SLOW)).await,
        }
    }

    /// Runs one statement, and gives the number of rows that it changed.
    pub async fn execute(&self, sql: &'static str, params: Vec<Value>) -> Result<usize> {
        match self {
            Self::Sqlite(db) => db.execute(sql, params).await,
            Self::Postgres(db) => Box::pin(db.execute(sql, params)).await,
        }
    }

    pub async fn begin(&self) -> Result<Writer> {
        Ok(match self {
            Self::Sqlite(db) => Writer::Sqlite(db.begin().await?),
            Self::Postgres(db) => Writer::Postgres(Box::new(Box::pin(db.begin()).await?)),
        })
    }
}

impl Writer {
    pub async fn query<T: Send + 'static>(
        &mut self,
        sql: &'static str,
        params: Vec<Value>,
        read: Read<T>,
    ) -> Result<Vec<T>> {
        match self {
            Self::Sqlite(writer) => writer.query(sql, params, read).await,
            Self::Postgres(writer) => Box::pin(writer.query(sql, params, read)).await,
        }
    }

    pub async fn execute(&mut self, sql: &'static str, params: Vec<Value>) -> Result<usize> {
        match self {
            Self::Sqlite(writer) => writer.execute(sql, params).await,
            Self::Postgres(writer) => Box::pin(writer.execute_each(sql, vec![params])).await,
        }
    }

    /// Runs one statement for each set of parameters.
    pub async fn execute_each(&mut self, sql: &'static str, rows: Vec<Vec<Value>>) -> Result<()> {
        match self {
            Self::Sqlite(writer) => writer.execute_each(sql, rows).await,
            Self::Postgres(writer) => Box::pin(writer.execute_each(sql, rows)).await.map(drop),
        }
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(writer) => writer.commit().await,
            Self::Postgres(writer) => Box::pin(writer.commit()).await,
        }
    }
}
