//! Anyone can start a sign-in, so their number is capped: for an address, for its wider network, and in all.
//!
//! At a cap, those that nobody polls make way, and then those of whoever holds the most: the fullest project, its
//! fullest network, and that one's fullest address. So a flood only ever pushes out its own.

use std::net::IpAddr;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use tokio::sync::Mutex;

use super::limits::{ADDRESSES_A_NETWORK, subscriber, wider_network};
use crate::clock::{MINUTE, Millis, SECOND};
use crate::error::{ApiError, Result};
use crate::store::{Eviction, Starter, Store};
use crate::vault::ProjectId;

const MAX_SIGN_INS: i64 = 50_000;
/// An address may hold what it may start in this many minutes.
const MINUTES_AN_ADDRESS: i64 = 10;
/// A phone stops polling while its owner is on the provider's page.
const ABANDONED: Millis = 2 * MINUTE;
/// Until the next count, a process knows only of its own starts.
const COUNT_EVERY: Millis = 2 * SECOND;
const EVICTED_AT_ONCE: i64 = 100;
const WAIT: Duration = Duration::from_secs(5);

pub struct SignInShares {
    /// 0 if the operator limits no address, as where all callers have the same one.
    for_address: i64,
    census: Mutex<Census>,
}

#[derive(Clone, Eq, Hash, PartialEq)]
enum Group {
    Address(String),
    Network(String),
    All,
}

#[derive(Default)]
struct Census {
    taken_at: Millis,
    by_starter: HashMap<Starter, i64>,
    by_share: HashMap<Group, i64>,
    /// Those that were found to hold nothing abandoned.
    all_polled: HashSet<Group>,
}

impl SignInShares {
    pub fn new(starts_a_minute: i64) -> Self {
        Self { for_address: starts_a_minute.saturating_mul(MINUTES_AN_ADDRESS), census: Mutex::default() }
    }

    /// Counts one more sign-in, if there is room for it or can be made.
    pub async fn admit(&self, store: &Store, project: &ProjectId, ip: Option<IpAddr>, now: Millis) -> Result<Starter> {
        let name = |group: fn(IpAddr) -> IpAddr| ip.map(|ip| group(ip).to_string()).unwrap_or_default();
        let starter = Starter { project: project.to_string(), network: name(wider_network), address: name(subscriber) };
        let mut census = tokio::time::timeout(WAIT, self.census.lock()).await.map_err(|_| too_many())?;
        if (now - census.taken_at).abs() >= COUNT_EVERY {
            // If this fails, those who wait go on with the old counts, and do not each try in turn.
            census.taken_at = now;
            let counts = store.count_sign_ins().await?;
            *census = Census { taken_at: now, ..Census::default() };
            counts.iter().for_each(|(starter, count)| census.add(starter, *count));
        }
        let limits = [self.for_address, self.for_address.saturating_mul(ADDRESSES_A_NETWORK), MAX_SIGN_INS];
        for (share, limit) in shares(&starter).into_iter().zip(limits).filter(|(_, limit)| *limit > 0) {
            let is_full = census.by_share.get(&share).is_some_and(|held| *held >= limit);
            if is_full && !census.make_way(store, share, &starter, now).await? {
                return Err(too_many().into());
            }
        }
        census.add(&starter, 1);
        Ok(starter)
    }
}

impl Census {
    fn add(&mut self, starter: &Starter, count: i64) {
        *self.by_starter.entry(starter.clone()).or_default() += count;
        shares(starter).into_iter().for_each(|share| *self.by_share.entry(share).or_default() += count);
    }

    async fn make_way(&mut self, store: &Store, full: Group, newcomer: &Starter, now: Millis) -> Result<bool> {
        let mut evicted = Vec::new();
        if !self.all_polled.contains(&full) {
            let abandoned = Eviction {
                project: None,
                network: (full != Group::All).then_some(&newcomer.network),
                address: matches!(full, Group::Address(_)).then_some(&newcomer.address),
                due_before: now - ABANDONED,
                limit: EVICTED_AT_ONCE,
            };
            evicted = store.evict_sign_ins(&abandoned).await?;
        }
        if evicted.is_empty() {
            self.all_polled.insert(full.clone());
            let Some((Starter { project, network, address }, held)) = self.fullest(&full, newcomer) else {
                return Ok(false);
            };
            let [project, network, address] = [project, network, address].map(|name| Some(name.as_str()));
            let limit = (held / 2).clamp(1, EVICTED_AT_ONCE);
            evicted =
                store.evict_sign_ins(&Eviction { project, network, address, due_before: Millis::MAX, limit }).await?;
        }
        evicted.iter().for_each(|starter| self.add(starter, -1));
        Ok(!evicted.is_empty())
    }

    /// Who must give way to `newcomer`, and what they hold. `None` if at no level does anyone hold more than the newcomer.
    fn fullest(&self, full: &Group, newcomer: &Starter) -> Option<(&Starter, i64)> {
        let levels: [fn(&Starter) -> &str; 3] = [|it| &it.project, |it| &it.network, |it| &it.address];
        let (levels, network) = match full {
            Group::Address(_) => return None,
            Group::Network(network) => (&levels[2..], Some(network)),
            Group::All => (&levels[..], None),
        };
        let mut group = Vec::from_iter(self.by_starter.iter().map(|(starter, held)| (starter, *held)));
        group.retain(|(starter, _)| network.is_none_or(|network| starter.network == *network));
        let mut holds_more = false;
        for name in levels {
            let mut sums = HashMap::<&str, i64>::default();
            group.iter().for_each(|(starter, held)| *sums.entry(name(starter)).or_default() += held);
            let (fullest, most) = sums.iter().max_by_key(|(_, sum)| **sum)?;
            holds_more |= *most > sums.get(name(newcomer)).unwrap_or(&0) + 1;
            let chosen = if holds_more { *fullest } else { name(newcomer) };
            group.retain(|(starter, _)| name(starter) == chosen);
        }
        group.into_iter().max_by_key(|(_, held)| *held).filter(|_| holds_more)
    }
}

fn too_many() -> ApiError {
    ApiError::unavailable("too_many_sign_ins", "Too many sign-ins are under way. Try again shortly.", 30)
}

fn shares(starter: &Starter) -> [Group; 3] {
    [Group::Address(starter.address.clone()), Group::Network(starter.network.clone()), Group::All]
}
