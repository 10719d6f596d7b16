//! One transaction. Every statement runs in one, since behind a pooler that is all that a client has to itself.
//!
//! Statements are unnamed, and are sent in runs that cost one round trip each. So `BEGIN`, the settings, a query and
//! `COMMIT` take no longer on the network than the query alone.

use std::borrow::Cow;
use std::time::Duration;

use futures_util::future::{BoxFuture, ready};
use futures_util::{FutureExt, TryFutureExt, TryStreamExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, SimpleQueryMessage};

use super::pool::{Lent, PROMPT, Pool, READ_ONLY, too_slow};
use crate::store::engine::Read;
use crate::store::sql::{Params, Row, Tenant, Value, params};
use crate::store::{Result, StoreError};

/// Each statement must see what was committed before it, whatever the server's default is.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
const COMMIT: &str = "COMMIT";

/// In SQL, since PgBouncer drops the protocol's own request to cancel when the driver hangs up straight after it.
const CANCEL: &str =
    "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE state = 'active' AND starts_with(query, ?1)";

/// The server holds a transaction to these, since it does not notice a client that has left while it works or waits.
#[derive(Clone, Copy)]
pub struct Limits {
    /// For one statement. Zero is no limit.
    pub work: Duration,
    /// For a lock, and for the relay's next statement. Zero is no limit.
    pub wait: Duration,
    /// Whether to cancel a statement that nobody waits for any more.
    pub cancels: bool,
}

pub struct Transaction {
    pool: Pool,
    limits: Limits,
    /// `Some` from `BEGIN` to its end.
    connection: Option<Lent>,
    has_begun: bool,
    /// The comment that starts a statement which is to be cancelled if this is dropped.
    mark: Option<String>,
    queued: Vec<Statement>,
    /// Its place in a queue, which it keeps until the server is done with it.
    turn: Option<OwnedSemaphorePermit>,
}

type Statement = (Cow<'static, str>, Params);
/// A run's head has no outcome.
type Answer<'a> = BoxFuture<'a, std::result::Result<Option<Outcome>, Failure>>;

pub struct Outcome {
    rows: Vec<tokio_postgres::Row>,
    pub changed: usize,
}

pub enum Failure {
    /// Nothing of it was done.
    Refused(StoreError),
    /// The connection broke or leads to a standby, and a new one may work at once.
    Lost(StoreError),
    Silent,
}

impl Transaction {
    /// Sends nothing yet.
    pub fn new(pool: &Pool, limits: Limits, turn: Option<OwnedSemaphorePermit>) -> Self {
        Self { pool: pool.clone(), limits, connection: None, has_begun: false, mark: None, queued: Vec::new(), turn }
    }

    /// Adds a statement to the next run.
    pub fn queue(&mut self, sql: impl Into<Cow<'static, str>>, params: Params) {
        self.queued.push((sql.into(), params));
    }

    /// Sends what is queued, and gives the outcome of each.
    pub async fn run(&mut self) -> Result<Vec<Outcome>> {
        let statements = std::mem::take(&mut self.queued);
        Ok(if self.has_begun { self.send(&statements).await } else { self.send_twice(&statements).await }?)
    }

    /// The whole of a transaction that can safely be done twice.
    pub async fn run_alone(mut self, sql: &'static str, params: Params) -> Result<Outcome> {
        self.mark = self.limits.cancels.then(|| format!("/* {} */ ", crate::vault::unique()));
        let sql = self.mark.as_ref().map_or(sql.into(), |mark| format!("{mark}{sql}").into());
        Ok(self.send_twice(&[(sql, params), (COMMIT.into(), params![])]).await?.swap_remove(0))
    }

    /// Unless it was refused, a commit that fails may have happened.
    pub async fn commit(mut self) -> std::result::Result<(), Failure> {
        self.queue(COMMIT, params![]);
        let statements = std::mem::take(&mut self.queued);
        self.send(&statements).await.map(drop)
    }

    /// For SQL of several statements, which take no parameters and may take any time. `false` if it could not get a lock.
    pub async fn run_script(&mut self, sql: &str) -> Result<bool> {
        self.run().await?;
        match self.connection.as_ref().ok_or_else(ended)?.client.batch_execute(sql).await {
            Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => Ok(false),
            result => Ok(result.map(|()| true)?),
        }
    }

    /// A connection that was closed while it was idle, or that a failover has left behind, is no outage.
    async fn send_twice(&mut self, statements: &[Statement]) -> std::result::Result<Vec<Outcome>, Failure> {
        match self.send(statements).await {
            Err(Failure::Lost(_)) => {
                self.has_begun = false;
                self.send(statements).await
            }
            result => result,
        }
    }

    async fn send(&mut self, statements: &[Statement]) -> std::result::Result<Vec<Outcome>, Failure> {
        let begins = !std::mem::replace(&mut self.has_begun, true);
        if begins {
            self.connection = Some(self.pool.get().boxed().await.map_err(Failure::Refused)?);
        }
        let connection = self.connection.as_ref().ok_or_else(|| Failure::Refused(ended()))?;
        let result = exchange(&connection.client, begins, statements, self.limits).boxed().await;
        match &result {
            Ok(_) if statements.last().is_some_and(|(sql, _)| sql == COMMIT) => self.connection = None,
            Ok(_) | Err(Failure::Refused(_)) => {}
            Err(_) => self.connection.take().into_iter().for_each(|failed| self.pool.give_up(failed)),
        }
        result
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let (Some(connection), Ok(runtime)) = (self.connection.take(), tokio::runtime::Handle::try_current()) else {
            return;
        };
        let pool = self.pool.clone();
        let mark = self.mark.take();
        let turn = self.turn.take();
        runtime.spawn(roll_back(pool, connection, mark).map(|()| drop(turn)));
    }
}

/// The connection goes back to the pool only once it has answered, so a silent one is found even if no caller waits.
async fn roll_back(pool: Pool, connection: Lent, mark: Option<String>) {
    let cancel = async {
        // Again and again, since the statement may not have started yet.
        for pause in std::iter::once(PROMPT / 100).chain(std::iter::repeat(PROMPT / 10)) {
            tokio::time::sleep(pause).await;
            if let Some(mark) = &mark {
                let limits = Limits { work: PROMPT, wait: PROMPT, cancels: false };
                Transaction::new(&pool, limits, None).run_alone(CANCEL, params![mark]).await.ok();
            }
        }
    };
    let has_answered = tokio::select! {
        answer = timeout(PROMPT, connection.client.batch_execute("ROLLBACK")) => matches!(answer, Ok(Ok(()))),
        () = cancel => false,
    };
    if !has_answered {
        pool.give_up(connection);
    }
}

/// Sends every statement before it waits for any answer.
async fn exchange(
    client: &Client,
    begins: bool,
    statements: &[Statement],
    limits: Limits,
) -> std::result::Result<Vec<Outcome>, Failure> {
    let mut answers = Vec::new();
    let mut tenant = None;
    for (sql, params) in statements {
        if tenant.is_none() || sql != COMMIT && tenant != Some(&params.tenant) {
            let head = head(begins && tenant.is_none(), &params.tenant, limits);
            answers.push((PROMPT, send(check_writable(client, head).map_ok(|()| None).boxed())?));
            tenant = Some(&params.tenant);
        }
        let limit =
            if sql == COMMIT { limits.work.clamp(PROMPT, 2 * PROMPT) } else { limits.work + Duration::from_secs(1) };
        answers.push((limit, send(ask(client, sql, params).map_ok(Some).err_into().boxed())?));
    }
    let mut outcomes = Vec::new();
    for (limit, answer) in answers {
        let limit = if limits.work.is_zero() { Duration::MAX } else { limit };
        outcomes.extend(timeout(limit, answer).await.map_err(|_| Failure::Silent)??);
    }
    Ok(outcomes)
}

/// The driver sends a statement at its first poll. If it cannot, a COMMIT must not follow.
fn send(mut answer: Answer<'_>) -> std::result::Result<Answer<'_>, Failure> {
    Ok(answer.as_mut().now_or_never().transpose()?.map_or(answer, |outcome| ready(Ok(outcome)).boxed()))
}

/// What starts each run, and each change of project. It is one message, so it cannot take parameters.
fn head(begins: bool, tenant: &Tenant, limits: Limits) -> String {
    let is_plain =
        |id: &str| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let project = match tenant {
        Tenant::All => "*",
        // An id may be a caller's text. No project has one with other characters.
        Tenant::One(id) if is_plain(id.as_str()) => id.as_str(),
        Tenant::One(_) | Tenant::None => "-",
    };
    let work = limits.work.as_millis();
    let wait = limits.wait.as_millis();
    let begin = format!(
        "{BEGIN}; SET LOCAL statement_timeout = {work}; SET LOCAL lock_timeout = {wait};
         SET LOCAL idle_in_transaction_session_timeout = {wait};"
    );
    format!("{} SET LOCAL authai.project = '{project}'; SHOW transaction_read_only", if begins { &begin } else { "" })
}

/// Behind a pooler any transaction may find itself on a standby, so each one asks.
async fn check_writable(client: &Client, head: String) -> std::result::Result<(), Failure> {
    let says_on =
        |message: &SimpleQueryMessage| matches!(message, SimpleQueryMessage::Row(row) if row.get(0) == Some("on"));
    match client.simple_query(&head).await?.iter().any(says_on) {
        true => Err(Failure::Lost(StoreError::new(READ_ONLY))),
        false => Ok(()),
    }
}

async fn ask(client: &Client, sql: &str, params: &Params) -> std::result::Result<Outcome, tokio_postgres::Error> {
    let values = Vec::from_iter(params.values.iter().map(typed));
    let mut stream = std::pin::pin!(client.query_typed_raw(&sql.replace('?', "$"), values).await?);
    let rows = stream.as_mut().try_collect().await?;
    Ok(Outcome { rows, changed: stream.rows_affected().unwrap_or(0) as usize })
}

fn typed(value: &Value) -> (&(dyn ToSql + Sync), Type) {
    match value {
        Value::Integer(number) => (number, Type::INT8),
        // Postgres refuses a NUL in text. None is ever stored, so a search for one just finds nothing.
        Value::Text(Some(text)) if text.contains('\0') => (&"\u{FFFD}", Type::TEXT),
        Value::Text(text) => (text, Type::TEXT),
        Value::Bytes(bytes) => (bytes, Type::BYTEA),
    }
}

fn ended() -> StoreError {
    StoreError::new("the transaction has ended")
}

impl Outcome {
    pub fn read<T>(&self, read: Read<T>) -> Result<Vec<T>> {
        self.rows.iter().map(|row| read(&Row::Postgres(row))).collect()
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        // Class 08 is for connections. It is how a pooler says that it has lost its own.
        let is_refusal = error.as_db_error().is_some_and(|error| {
            error.parsed_severity().is_none_or(|severity| severity == Severity::Error)
                && error.severity() != "FATAL"
                && !error.code().code().starts_with("08")
        });
        if is_refusal { Self::Refused(error.into()) } else { Self::Lost(error.into()) }
    }
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(error) | Failure::Lost(error) => error,
            Failure::Silent => too_slow(),
        }
    }
}
