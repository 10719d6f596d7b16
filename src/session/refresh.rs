//! Refreshes a record's tokens, one refresh at a time, and seals them again under the same key.

use std::sync::Arc;

use super::upstream::fault_error;
use super::{Caller, Denial, Error, Result, Sessions};
use crate::clock::{MINUTE, Millis};
use crate::provider::Fault;

/// A token is refreshed when it has this long left.
const MARGIN: Millis = MINUTE;

impl Sessions {
    /// Refreshes the caller's token if it is about to expire. While that fails, the old one serves.
    pub(super) async fn keep_fresh(self: &Arc<Self>, caller: &mut Caller) -> Result<()> {
        if !caller.grant.can_refresh() || self.clock.now() + MARGIN < caller.grant.expires {
            return Ok(());
        }
        match self.refresh(caller).await {
            Err(error) if error.is_passing() && self.clock.now() < caller.grant.expires => Ok(()),
            result => result,
        }
    }

    /// Replaces the caller's tokens, or finds that another request has.
    pub(super) async fn refresh(self: &Arc<Self>, caller: &mut Caller) -> Result<()> {
        let (sessions, seen) = (self.clone(), caller.clone());
        *caller = self.uncancelled(async move { sessions.refresh_in_turn(seen).await }).await?;
        Ok(())
    }

    /// Ends a session whose grant the provider has refused for good.
    pub(super) async fn lose(&self, caller: &Caller) -> Error {
        self.revoke(caller).await.err().unwrap_or(Denial::GrantLost.into())
    }

    async fn refresh_in_turn(&self, seen: Caller) -> Result<Caller> {
        let _turn = self.refreshing.lock(seen.record_id()).await;
        let caller = self.open(seen.claims.clone()).await?;
        if caller.sealed != seen.sealed {
            return Ok(caller);
        }
        let provider = self.provider_of(&caller)?;
        let grant = match provider.refresh(&caller.grant).await {
            Ok(grant) => grant,
            Err(Fault::GrantRefused) => return Err(self.lose(&caller).await),
            Err(fault) => return Err(fault_error(provider, fault)),
        };
        let sealed = caller.claims.key.seal(&grant);
        self.store.reseal(caller.record_id(), &caller.sealed, &sealed, self.clock.now()).await?;
        self.open(caller.claims).await
    }
}
