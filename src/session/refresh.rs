//! Refreshes a record's tokens, and seals them again under the same key.
//!
//! A refresh token is single-use, and the record holds the only copy. So one refresh runs at a time, by a
//! lock within this process and a lease between processes, and once begun it runs until it is stored.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use tokio::time::{sleep, timeout};

use super::upstream::{fault_error, unavailable};
use super::{Caller, Sessions};
use crate::clock::{MINUTE, Millis, SECOND, whole_seconds};
use crate::error::{ApiError, Denial, Error, Result};
use crate::provider::{Fault, Provider};
use crate::store::{Attempt, Event, Lease};
use crate::vault::{self, Grant};

/// A token is refreshed when it has this long left.
const MARGIN: Millis = MINUTE;

/// How long a call waits for a refresh: if its own token still works, and if it does not.
const SHORT_WAIT: Duration = Duration::from_secs(3);
const LONG_WAIT: Duration = Duration::from_secs(30);

const LEASE: Millis = 15 * SECOND;
const RENEW_EVERY: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(50);
const WRITE_EVERY: Duration = Duration::from_millis(200);
/// How long a holder whose lease has run out gets to show that it lives, once the database takes writes.
const GRACE: Duration = Duration::from_secs(3);

impl Sessions {
    /// Refreshes the caller's token if it is about to expire. While that fails, the old one serves.
    pub(super) async fn keep_fresh(self: &Arc<Self>, caller: &mut Caller) -> Result<()> {
        let now = self.clock.now();
        let expires = caller.grant.expires;
        if !caller.grant.can_refresh() || now + MARGIN < expires {
            return Ok(());
        }
        if now < expires {
            match Box::pin(self.refresh_within(SHORT_WAIT, caller)).await {
                Err(Error::Store(_) | Error::Http(_)) if self.clock.now() < expires => return Ok(()),
                Err(Error::Store(_) | Error::Http(_)) => {}
                result => return result,
            }
        }
        self.refresh(caller).await
    }

    /// Replaces the caller's tokens, or finds that another request has.
    pub(super) async fn refresh(self: &Arc<Self>, caller: &mut Caller) -> Result<()> {
        Box::pin(self.refresh_within(LONG_WAIT, caller)).await
    }

    /// Ends a session whose grant the provider has refused for good, unless it has had new tokens since.
    pub(super) async fn lose(&self, caller: &Caller, provider: &Provider) -> Error {
        let delete = async {
            let mut change = self.store.change().await?;
            if !change.delete_unchanged_record(caller.project(), caller.record_id(), &caller.sealed).await? {
                return Ok::<_, Error>(false);
            }
            let event = Event::new(caller.project(), "session.grant_lost", caller.record_id()).failed();
            Ok(change.commit_as(&caller.actor(self.clock.now()), event).await.map(|()| true)?)
        };
        match delete.await {
            Ok(true) => {
                self.forget(caller.record_id());
                Denial::GrantLost.into()
            }
            Ok(false) => {
                self.reopen(caller).await.err().unwrap_or_else(|| unavailable(provider, "the record changed", 1))
            }
            Err(error) => error,
        }
    }

    async fn refresh_within(self: &Arc<Self>, wait: Duration, caller: &mut Caller) -> Result<()> {
        let provider = &self.provider_of(caller)?;
        let refreshed = timeout(wait, Box::pin(self.wait_for_new_tokens(provider, caller))).await;
        *caller = refreshed.map_err(|_| unavailable(provider, "a refresh is still under way", 2))??;
        Ok(())
    }

    async fn wait_for_new_tokens(self: &Arc<Self>, provider: &Provider, seen: &Caller) -> Result<Caller> {
        loop {
            let turn = self.refreshing.lock(seen.record_id()).await;
            let lease = self.store.lease(seen.project(), seen.record_id()).await?.ok_or(Denial::NoRecord)?;
            let caller = self.reopen(seen).await?;
            let now = self.clock.now();
            if caller.sealed != seen.sealed {
                return Ok(caller);
            }
            if now < lease.refresh_after && lease.forbidden {
                let message = format!("{} says that this account's plan has no access.", provider.display_name);
                return Err(ApiError::new(StatusCode::FORBIDDEN, "no_access", message).into());
            }
            if now < lease.refresh_after {
                return Err(unavailable(provider, "backing off", whole_seconds(lease.refresh_after - now)));
            }
            if now < lease.until {
                sleep(LOOK_EVERY).await;
                continue;
            }
            let sessions = self.clone();
            let work = async move {
                let _turn = turn;
                sessions.refresh_under_lease(&caller, lease).await
            };
            match self.uncancelled(work).await {
                // Another process stored new tokens first, which the next round finds.
                Err(Error::Http(_)) if self.reopen(seen).await?.sealed != seen.sealed => {}
                result => result?,
            }
        }
    }

    /// Also `Ok` if another process got the lease first.
    async fn refresh_under_lease(&self, caller: &Caller, last: Lease) -> Result<()> {
        let provider = &self.provider_of(caller)?;
        let holder = vault::base64url(vault::random::<12>());
        let attempt =
            Attempt { project: caller.project(), record_id: caller.record_id(), from: &caller.sealed, holder: &holder };
        let failures = last.failures;
        if !self.take_lease(&attempt, last).await? {
            return Ok(());
        }
        let renew = async {
            loop {
                sleep(RENEW_EVERY).await;
                if let Err(error) = self.store.renew_lease(&attempt, self.clock.now() + LEASE).await {
                    tracing::warn!(record = caller.record_id(), %error, "cannot renew the lease on a refresh");
                }
            }
        };
        let result = tokio::select! {
            result = provider.refresh(&caller.grant) => result,
            never = renew => never,
        };
        let outcome = match &result {
            Ok(_) => "success",
            Err(Fault::GrantRefused) => "grant_lost",
            Err(_) => "failure",
        };
        self.metrics.refresh(&provider.id, outcome);
        let fault = match result {
            Ok(grant) => return self.keep(caller, &attempt, grant).await,
            Err(fault) => fault,
        };
        let asked = match &fault {
            Fault::GrantRefused => return Err(self.lose(caller, provider).await),
            Fault::Transient { retry_after, why } => {
                tracing::warn!(record = caller.record_id(), why, "a refresh failed, and will be tried again");
                Millis::from(retry_after.unwrap_or(0)) * SECOND
            }
            Fault::Refused(_) => 0,
        };
        let wait = ((2 * SECOND) << failures.clamp(0, 5)).max(asked.min(15 * MINUTE));
        self.store.fail_refresh(&attempt, self.clock.now() + wait, matches!(fault, Fault::Refused(_))).await?;
        Err(match fault {
            Fault::Transient { why, .. } => unavailable(provider, &why, whole_seconds(wait)),
            refusal => fault_error(provider, refusal),
        })
    }

    async fn take_lease(&self, attempt: &Attempt<'_>, mut seen: Lease) -> Result<bool> {
        // A holder that let it run out may be dead, or may only have been kept from the database. So it is
        // first extended in the holder's name, which a live one then renews.
        if !seen.holder.is_empty() {
            let until = self.clock.now() + LEASE - SECOND;
            if !self.store.pass_lease(attempt, &seen, &seen.holder, until).await? {
                return Ok(false);
            }
            seen.until = until;
            sleep(GRACE).await;
        }
        Ok(self.store.pass_lease(attempt, &seen, attempt.holder, self.clock.now() + LEASE).await?)
    }

    /// Writes the new tokens, for as long as that takes: the old ones are spent.
    async fn keep(&self, caller: &Caller, attempt: &Attempt<'_>, grant: Grant) -> Result<()> {
        let sealed = caller.claims.key.seal(&grant);
        let mut told = false;
        loop {
            match self.store.finish_refresh(attempt, &sealed, self.clock.now()).await {
                Ok(true) => return Ok(()),
                Ok(false) => break,
                Err(error) if self.clock.now() >= caller.expires() * SECOND => return Err(error.into()),
                Err(error) if !std::mem::replace(&mut told, true) => {
                    tracing::error!(record = caller.record_id(), %error, "cannot store refreshed tokens yet; keep this process running");
                }
                Err(_) => {}
            }
            sleep(WRITE_EVERY).await;
        }
        let reopened = self.reopen(caller).await;
        if let Err(Error::Denied(_)) = reopened {
            // The session ended meanwhile, so nothing should be left that could use these.
            self.revoke_at_provider(grant);
        }
        reopened.map(drop)
    }
}
