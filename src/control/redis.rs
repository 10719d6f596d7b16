//! Rate-limit windows in Redis, which replicas share.

use std::time::{Duration, Instant};

use anyhow::anyhow;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{Client, Script};
use secrecy::{ExposeSecret, SecretString};
use tokio::time::timeout;

use crate::clock::Millis;

/// A request waits no longer than this for Redis, and after a failure it is left alone for a while.
const PATIENCE: Duration = Duration::from_millis(500);
const REST: Duration = Duration::from_secs(2);

/// Counts in every key, or names the first that is full and the time that it has left.
const COUNT: &str = "
    for i, key in ipairs(KEYS) do
      if tonumber(redis.call('GET', key) or 0) >= tonumber(ARGV[2 * i - 1]) then return {i, redis.call('PTTL', key)} end
    end
    for i, key in ipairs(KEYS) do
      if redis.call('INCR', key) == 1 then redis.call('PEXPIRE', key, ARGV[2 * i]) end
    end
    return {0, 0}";

pub struct Shared {
    client: Client,
    script: Script,
    connection: tokio::sync::Mutex<Option<MultiplexedConnection>>,
    down_until: Mutex<Option<Instant>>,
}

pub enum Verdict {
    Admitted,
    /// The index of the bucket that is full, and how long it will be.
    Full(usize, Millis),
    /// Redis did not say.
    Unknown,
}

impl Shared {
    /// Makes no connection yet, so the relay starts while Redis is down.
    pub fn new(url: &SecretString) -> anyhow::Result<Self> {
        let client = Client::open(url.expose_secret())
            .map_err(|_| anyhow!("AUTH_AI_REDIS_URL must be a redis:// or rediss:// URL"))?;
        Ok(Self { client, script: Script::new(COUNT), connection: None.into(), down_until: None.into() })
    }

    /// Each bucket is a key, its limit and its window.
    pub async fn count(&self, buckets: &[(String, i64, Millis)]) -> Verdict {
        if !self.may_ask() {
            return Verdict::Unknown;
        }
        let why = match timeout(PATIENCE, self.ask_twice(buckets)).await {
            Ok(Ok((full, wait))) => {
                if self.down_until.lock().take().is_some() {
                    tracing::info!("Redis is back, and rate limits are shared again");
                }
                return full.checked_sub(1).map_or(Verdict::Admitted, |index| Verdict::Full(index, wait));
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => "it did not answer in time".into(),
        };
        if self.down_until.lock().replace(Instant::now() + REST).is_none() {
            tracing::warn!(why, "Redis is down, so this relay limits alone");
        }
        if let Ok(mut connection) = self.connection.try_lock() {
            *connection = None;
        }
        Verdict::Unknown
    }

    pub fn is_down(&self) -> bool {
        self.down_until.lock().is_some()
    }

    pub async fn check(&self) -> anyhow::Result<()> {
        let answer = timeout(10 * PATIENCE, self.ask(&[])).await.map_err(|_| anyhow!("it did not answer in time"))?;
        answer.map(drop).map_err(|error| anyhow!("{error}"))
    }

    /// While it is down, one request in a while finds out whether it is back, and the others do not wait for that.
    fn may_ask(&self) -> bool {
        let mut down_until = self.down_until.lock();
        let now = Instant::now();
        let Some(until) = down_until.as_mut() else { return true };
        let is_due = *until <= now;
        if is_due {
            *until = now + REST;
        }
        is_due
    }

    /// A connection that was closed while idle is no outage.
    async fn ask_twice(&self, buckets: &[(String, i64, Millis)]) -> redis::RedisResult<(usize, Millis)> {
        if let Ok(answer) = self.ask(buckets).await {
            return Ok(answer);
        }
        *self.connection.lock().await = None;
        self.ask(buckets).await
    }

    async fn ask(&self, buckets: &[(String, i64, Millis)]) -> redis::RedisResult<(usize, Millis)> {
        let mut connection = match &mut *self.connection.lock().await {
            Some(open) => open.clone(),
            closed => closed.insert(self.client.get_multiplexed_async_connection().await?).clone(),
        };
        let mut call = self.script.prepare_invoke();
        for (key, limit, window) in buckets {
            call.key(key).arg(limit).arg(window);
        }
        call.invoke_async(&mut connection).await
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_hung_redis_is_probed_by_one_request_alone() {
        let hung = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let redis = Shared::new(&format!("redis://{}", hung.local_addr().unwrap()).into()).unwrap();
        *redis.down_until.lock() = Some(Instant::now());
        let mut probe = Box::pin(redis.count(&[]));
        assert!(probe.as_mut().now_or_never().is_none());
        assert!(matches!(redis.count(&[]).now_or_never(), Some(Verdict::Unknown)));
        assert!(matches!(probe.await, Verdict::Unknown) && redis.is_down());
    }
}
