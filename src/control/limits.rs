//! Rate limits. Each bucket counts requests in a window, of a minute as a rule, that starts with its first.
//! Replicas count together in Redis. Without it, or while it is down, each counts alone.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use foldhash::HashMap;
use http::StatusCode;
use parking_lot::Mutex;
use secrecy::SecretString;

use super::redis::{Shared, Verdict};
use crate::clock::{MINUTE, Millis, whole_seconds};
use crate::error::{ApiError, Result};
use crate::vault::ProjectId;

const MAX_WINDOWS: usize = 500_000;
/// A wider network gets as much as this many addresses.
pub const ADDRESSES_A_NETWORK: i64 = 10;

#[derive(Clone, Copy, Hash)]
pub enum Bucket<'a> {
    Address(IpAddr),
    Network(IpAddr),
    /// An address at the console's login, apart so that an app's users cannot keep its operators out.
    Console(IpAddr),
    /// The polls of one sign-in that count against no address.
    SignIn(&'a str),
    /// A backend asks before each call, which must not halve the calls that it can make.
    Whoami(&'a Bucket<'a>),
    User(&'a ProjectId, &'a str),
    /// What a user may do with no API key. Apart, so that a stolen JWT cannot use up their model calls.
    Browser(&'a ProjectId, &'a str),
    Key(&'a ProjectId, &'a str),
    Project(&'a ProjectId),
    /// The sign-ins at one provider, in a window of this length.
    Provider(&'a str, Millis),
    Operator(&'a str),
    /// The mail that one operator has the relay send.
    Mail(&'a str),
    /// Tries at one account's password, by a hash of its address.
    Login(&'a str),
}

#[derive(Default)]
pub struct Limiter {
    /// By a keyed hash of the bucket, so that an entry is small and a request allocates nothing.
    windows: Mutex<HashMap<u64, Window>>,
    hasher: RandomState,
    shared: Option<Shared>,
}

struct Window {
    ends_at: Millis,
    count: i64,
}

/// One subscriber has a whole IPv6 /64.
pub fn subscriber(ip: IpAddr) -> IpAddr {
    match ip {
        IpAddr::V4(_) => ip,
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
    }
}

/// The least that is routed by itself, and that one party gets with little trouble: a /24 or a /48.
pub fn wider_network(ip: IpAddr) -> IpAddr {
    match ip {
        IpAddr::V4(ip) => Ipv4Addr::from_bits(ip.to_bits() >> 8 << 8).into(),
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 80 << 80).into(),
    }
}

impl Bucket<'_> {
    /// In Redis. An address has no project, since a poll is limited before anything is known of it.
    fn key(self) -> String {
        match self {
            Self::Address(ip) => format!("authai:-:address:{ip}"),
            Self::Network(ip) => format!("authai:-:network:{ip}"),
            Self::Console(ip) => format!("authai:-:console:{ip}"),
            Self::SignIn(hash) => format!("authai:-:sign-in:{hash}"),
            Self::Whoami(of) => format!("{}:whoami", of.key()),
            Self::User(project, id) => format!("authai:{project}:user:{id}"),
            Self::Browser(project, id) => format!("authai:{project}:browser:{id}"),
            Self::Key(project, id) => format!("authai:{project}:key:{id}"),
            Self::Provider(id, window) => format!("authai:-:provider:{id}:{window}"),
            Self::Operator(id) => format!("authai:-:operator:{id}"),
            Self::Mail(id) => format!("authai:-:mail:{id}"),
            Self::Login(hash) => format!("authai:-:login:{hash}"),
            Self::Project(project) => format!("authai:{project}:all"),
        }
    }

    fn window(self) -> Millis {
        if let Self::Provider(_, window) = self { window } else { MINUTE }
    }

    fn refusal(self, limit: i64, wait: Millis) -> ApiError {
        let who = match self {
            Self::Whoami(of) => return of.refusal(limit, wait),
            Self::Address(_) | Self::Console(_) => "address",
            Self::Network(_) => "network",
            Self::SignIn(_) => "sign-in",
            Self::User(..) | Self::Browser(..) => "user",
            Self::Key(..) => "API key",
            Self::Project(_) => "project",
            Self::Provider(..) => "provider",
            Self::Operator(_) | Self::Mail(_) | Self::Login(_) => "account",
        };
        let seconds = whole_seconds(wait).max(1);
        let message = match self {
            Self::Provider(..) if seconds > 90 => {
                format!("This {who} takes no more sign-ins for now. Try again in {} minutes.", seconds.div_ceil(60))
            }
            Self::Provider(..) => format!("This {who} takes no more sign-ins for now. Try again in {seconds} seconds."),
            _ => format!("Too many requests: this {who} may make {limit} a minute. Try again shortly."),
        };
        ApiError {
            retry_after: Some(seconds),
            ..ApiError::new(StatusCode::TOO_MANY_REQUESTS, "rate_limit_exceeded", message)
        }
    }
}

impl Limiter {
    pub fn new(redis_url: Option<&SecretString>) -> anyhow::Result<Self> {
        Ok(Self { shared: redis_url.map(Shared::new).transpose()?, ..Self::default() })
    }

    pub fn redis(&self) -> Option<&Shared> {
        self.shared.as_ref()
    }

    /// Counts a request in every bucket, or in none if one of them is full. A limit of 0 is no limit.
    pub async fn admit<const N: usize>(&self, buckets: &[(Bucket<'_>, i64); N], now: Millis) -> Result<()> {
        if let Some(shared) = &self.shared {
            let limited = Vec::from_iter(buckets.iter().filter(|(_, limit)| *limit > 0));
            let keys = Vec::from_iter(limited.iter().map(|(bucket, limit)| (bucket.key(), *limit, bucket.window())));
            match if keys.is_empty() { Verdict::Admitted } else { Box::pin(shared.count(&keys)).await } {
                // Counted here too, so that an outage does not start every window afresh.
                Verdict::Admitted => return self.admit_alone(buckets, now).or(Ok(())),
                Verdict::Full(at, wait) if at < limited.len() => {
                    return Err(limited[at].0.refusal(limited[at].1, wait).into());
                }
                Verdict::Full(..) | Verdict::Unknown => {}
            }
        }
        self.admit_alone(buckets, now)
    }

    fn admit_alone<const N: usize>(&self, buckets: &[(Bucket, i64); N], now: Millis) -> Result<()> {
        let keyed = buckets.map(|(bucket, limit)| (limit > 0).then(|| (bucket, limit, self.hasher.hash_one(bucket))));
        let limited = || keyed.into_iter().flatten();
        let mut windows = self.windows.lock();
        for (bucket, limit, key) in limited() {
            if let Some(full) = windows.get(&key).filter(|window| now < window.ends_at && window.count >= limit) {
                return Err(bucket.refusal(limit, full.ends_at - now).into());
            }
        }
        if windows.len() >= MAX_WINDOWS {
            // A flood of new buckets pushes out those that have counted least, which loses least.
            windows.retain(|_, window| now < window.ends_at && window.count > 1);
            let excess = windows.len().saturating_sub(MAX_WINDOWS / 2);
            windows.extract_if(|_, _| true).take(excess).for_each(drop);
        }
        for (bucket, _, key) in limited() {
            let window = windows.entry(key).or_insert(Window { ends_at: now, count: 0 });
            if now >= window.ends_at {
                *window = Window { ends_at: now + bucket.window(), count: 0 };
            }
            window.count += 1;
        }
        Ok(())
    }

    pub fn sweep(&self, now: Millis) {
        let mut windows = self.windows.lock();
        windows.retain(|_, window| now < window.ends_at);
        let room = 2 * windows.len();
        windows.shrink_to(room);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_flood_of_addresses_neither_grows_the_table_nor_frees_one_that_is_over_its_limit() {
        let limiter = Limiter::default();
        let from = |number: u32| [(Bucket::Address(IpAddr::from(number.to_be_bytes())), 2)];
        for number in [0, 0].into_iter().chain(1..MAX_WINDOWS as u32 + 10) {
            limiter.admit(&from(number), 0).await.unwrap();
        }
        assert!(limiter.windows.lock().len() < 20 && limiter.admit(&from(0), MINUTE - 1).await.is_err());
        limiter.sweep(MINUTE);
        assert!(limiter.windows.lock().is_empty());
    }
}
