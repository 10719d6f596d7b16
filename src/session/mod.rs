//! A user's session: signing in, proving it, keeping its tokens fresh, spending them, and signing out.

mod authenticate;
mod cache;
mod error;
mod model_call;
mod refresh;
mod sign_in;
mod upstream;

use std::sync::Arc;

use tokio_util::task::TaskTracker;

pub use authenticate::{Caller, Denial};
pub use error::{Error, Told};
pub use model_call::Answer;
pub use sign_in::{Poll, SessionId};

use crate::clock::{Clock, Millis};
use crate::provider::Providers;
use crate::store::Store;
use crate::vault::{Keyring, Sealed};
use crate::wire::models::Model;
use cache::{Cache, Locks};

/// How many sessions' lists of models, and Copilot tickets, are kept.
const MAX_MODEL_LISTS: usize = 4096;
const MAX_TICKETS: usize = 16_384;

pub type Result<T> = std::result::Result<T, Error>;

pub struct Sessions {
    pub store: Store,
    pub providers: Providers,
    pub clock: Clock,
    /// Work that must outlive the request that began it, and that a shutdown waits for.
    pub tasks: TaskTracker,
    keyring: Keyring,
    lifetime: Millis,
    /// These three go by record id.
    refreshing: Locks,
    tickets: Cache<Sealed>,
    models: Cache<Arc<[Model]>>,
}

impl Sessions {
    pub fn new(store: Store, providers: Providers, keyring: Keyring, lifetime: Millis, clock: Clock) -> Self {
        Self {
            store,
            providers,
            clock,
            tasks: TaskTracker::new(),
            keyring,
            lifetime,
            refreshing: Locks::default(),
            tickets: Cache::new(MAX_TICKETS),
            models: Cache::new(MAX_MODEL_LISTS),
        }
    }

    /// Ends the caller's own session.
    pub async fn revoke(&self, caller: &Caller) -> Result<()> {
        self.store.delete_record(caller.project(), caller.record_id()).await?;
        self.forget(caller.record_id());
        Ok(())
    }

    /// Drops what has expired, from memory and from the store.
    pub async fn sweep(&self) -> Result<()> {
        let now = self.clock.now();
        self.tickets.sweep(now);
        self.models.sweep(now);
        Ok(self.store.sweep(now).await?)
    }

    fn forget(&self, record_id: &str) {
        self.tickets.remove(record_id);
        self.models.remove(record_id);
    }

    /// Runs `work` to its end, even if the request that waits for it goes away.
    async fn uncancelled<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.tasks.spawn(work).await.unwrap_or_else(|failure| Err(Error::internal(&failure)))
    }
}
