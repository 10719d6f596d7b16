//! The Postgres engine. It keeps no state in a session, so that it works behind a pooler, and has a time limit on
//! everything, so that an outage is a prompt 503.
//!
//! Every writer takes one advisory lock. The audit chain needs an order anyway, and so code that is right on SQLite's
//! single writer is right here too.

mod pool;
mod schema;
mod tls;
mod transaction;
mod url;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::Read;
use crate::store::sql::{Params, params};
use crate::store::{Receipt, Result, StoreError};
use crate::vault;
use pool::{PROMPT, Pool};
use transaction::{Failure, Limits, Transaction};

const QUICK: Limits = Limits { work: Duration::from_secs(4), wait: Duration::from_secs(4), cancels: false };
const SCAN: Limits = Limits { work: Duration::from_secs(300), cancels: true, ..QUICK };
/// A relay that freezes while it holds the lock is thrown out after `wait`.
const WRITE: Limits = Limits { work: Duration::from_secs(60), wait: Duration::from_secs(6), cancels: false };
const PATIENT: Limits = Limits { work: Duration::ZERO, wait: Duration::ZERO, cancels: false };

/// The number is "authai" in ASCII.
const LOCK: &str = "SELECT pg_advisory_xact_lock(107152861454697)";

#[derive(Clone)]
pub struct Postgres {
    pool: Pool,
    /// Writers queue here, so that those who wait for the lock do not use up the pool.
    turn: Arc<Semaphore>,
}

pub struct Writer {
    db: Postgres,
    transaction: Transaction,
}

impl Postgres {
    /// Makes no connection yet.
    pub fn new(url: &str, connections: usize) -> anyhow::Result<Self> {
        Ok(Self { pool: Pool::new(url, connections)?, turn: Semaphore::new(1).into() })
    }

    pub async fn query<T>(&self, sql: &'static str, params: Params, read: Read<T>) -> Result<Vec<T>> {
        Transaction::new(&self.pool, QUICK, None).run_alone(sql, params).await?.read(read)
    }

    pub async fn scan<T>(
        &self,
        turn: OwnedSemaphorePermit,
        sql: &'static str,
        params: Params,
        read: Read<T>,
    ) -> Result<Vec<T>> {
        Transaction::new(&self.pool, SCAN, Some(turn)).run_alone(sql, params).await?.read(read)
    }

    pub async fn execute(&self, sql: &'static str, params: Params) -> Result<usize> {
        Ok(Transaction::new(&self.pool, QUICK, None).run_alone(sql, params).await?.changed)
    }

    pub async fn begin(&self) -> Result<Writer> {
        let turn = timeout(PROMPT, self.turn.clone().acquire_owned()).await.ok().and_then(std::result::Result::ok);
        Ok(self.writer(WRITE, Some(turn.ok_or_else(|| StoreError::new("too many writes are waiting"))?)))
    }

    /// For work that no request waits for, and that may take long.
    pub fn begin_patiently(&self) -> Writer {
        self.writer(PATIENT, None)
    }

    /// Whether the transaction with this receipt was committed. If not, it never will be: its receipt is taken.
    pub async fn was_committed(&self, receipt: &Receipt) -> Result<bool> {
        let sql = "INSERT INTO receipts (id, committed) VALUES (?1, false)
                   ON CONFLICT (id) DO UPDATE SET id = ?1 RETURNING committed";
        Ok(self.query(sql, params![&receipt.0], |row| row.get::<bool>(0)).await? == [true])
    }

    /// Deletes a batch of the receipts that nobody will ask about, and tells how many.
    pub async fn sweep_receipts(&self, limit: i64) -> Result<usize> {
        let sql = "DELETE FROM receipts WHERE id IN
                     (SELECT id FROM receipts WHERE made_at < now() - interval '1 hour' LIMIT ?1)";
        self.execute(sql, params![limit]).await
    }

    fn writer(&self, limits: Limits, turn: Option<OwnedSemaphorePermit>) -> Writer {
        let mut transaction = Transaction::new(&self.pool, limits, turn);
        transaction.queue(LOCK, params![]);
        Writer { db: self.clone(), transaction }
    }
}

impl Writer {
    pub fn queue(&mut self, sql: impl Into<Cow<'static, str>>, params: Params) {
        self.transaction.queue(sql, params);
    }

    pub async fn query_each<T>(&mut self, sql: &'static str, each: Vec<Params>, read: Read<T>) -> Result<Vec<Vec<T>>> {
        let count = each.len();
        each.into_iter().for_each(|params| self.queue(sql, params));
        let outcomes = self.transaction.run().await?;
        outcomes[outcomes.len() - count..].iter().map(|outcome| outcome.read(read)).collect()
    }

    /// Sends what is queued, and tells how many rows the last of it changed.
    pub async fn flush(&mut self) -> Result<usize> {
        Ok(self.transaction.run().await?.last().map_or(0, |outcome| outcome.changed))
    }

    /// If the reply is lost, a receipt that was written with the rest tells what became of it.
    pub async fn commit(mut self) -> Result<()> {
        let receipt = Receipt(vault::unique());
        self.queue("INSERT INTO receipts (id, committed) VALUES (?1, true)", params![&receipt.0]);
        let error: StoreError = match self.transaction.commit().await {
            Ok(()) => return Ok(()),
            Err(Failure::Refused(error)) => return Err(error),
            Err(failure) => failure.into(),
        };
        for pause in [0, 200, 800] {
            tokio::time::sleep(Duration::from_millis(pause)).await;
            if let Ok(was_committed) = self.db.was_committed(&receipt).await {
                return was_committed.then_some(()).ok_or(error);
            }
        }
        Err(StoreError { in_doubt: Some(receipt), ..error })
    }
}
