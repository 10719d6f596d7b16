//! A user's session: signing in, proving it, keeping its tokens fresh, spending them, and signing out.

mod arrivals;
mod authenticate;
mod bearer;
mod cache;
mod devices;
mod drift;
mod model_call;
mod models;
mod quota;
mod refresh;
mod rotation;
mod sign_in;
mod upstream;

use std::sync::{Arc, Once};

use parking_lot::RwLock;
use tokio_util::task::TaskTracker;

pub use authenticate::Caller;
pub use bearer::{API_KEY, PROJECT_KEY_PREFIX, bearer, user_token};
pub use drift::Outdated;
pub use model_call::Answer;
pub use rotation::dropped_secrets;
pub use sign_in::{Applicant, Poll, SessionId, blocked};

use crate::clock::{Clock, Millis};
use crate::error::{Error, Result};
use crate::metrics::Metrics;
use crate::provider::{Providers, Quota, Workspace};
use crate::store::Store;
use crate::vault::{Keyring, Sealed};
use crate::wire::models::Model;
use cache::{Cache, Locks};

/// For how many sessions a list of models is kept, and for how many each smaller thing.
const MAX_MODEL_LISTS: usize = 4096;
const MAX_KEPT: usize = 16_384;

pub struct Sessions {
    store: Arc<Store>,
    providers: Arc<Providers>,
    clock: Clock,
    metrics: Arc<Metrics>,
    tasks: TaskTracker,
    keyring: RwLock<Arc<Keyring>>,
    warned_of_identity: Once,
    lifetime: Millis,
    version_refusals: drift::Refusals,
    arrivals: arrivals::Arrivals,
    /// The rest go by record id.
    uses: devices::Uses,
    updating: Locks,
    refreshing: Locks,
    tickets: Cache<Sealed>,
    auto_sessions: Cache<Sealed>,
    workspaces: Cache<Arc<Workspace>>,
    quotas: Cache<Result<Arc<Quota>>>,
    models: Cache<Arc<[Model]>>,
}

impl Sessions {
    pub fn new(
        store: Arc<Store>,
        providers: Arc<Providers>,
        clock: Clock,
        metrics: Arc<Metrics>,
        tasks: TaskTracker,
        keyring: Keyring,
        lifetime: Millis,
    ) -> Self {
        Self {
            store,
            providers,
            clock,
            metrics,
            tasks,
            keyring: RwLock::new(keyring.into()),
            warned_of_identity: Once::new(),
            lifetime,
            version_refusals: drift::Refusals::default(),
            arrivals: arrivals::Arrivals::default(),
            uses: devices::Uses::default(),
            updating: Locks::default(),
            refreshing: Locks::default(),
            tickets: Cache::new(MAX_KEPT),
            auto_sessions: Cache::new(MAX_KEPT),
            workspaces: Cache::new(MAX_KEPT),
            quotas: Cache::new(MAX_KEPT),
            models: Cache::new(MAX_MODEL_LISTS),
        }
    }

    /// Drops what has expired, from the caches.
    pub fn sweep(&self) {
        let now = self.clock.now();
        self.tickets.sweep(now);
        self.auto_sessions.sweep(now);
        self.workspaces.sweep(now);
        self.quotas.sweep(now);
        self.models.sweep(now);
    }

    pub fn keyring(&self) -> Arc<Keyring> {
        self.keyring.read().clone()
    }

    fn forget(&self, record_id: &str) {
        for key in self.providers.all().iter().map(|provider| provider.cache_key(record_id)) {
            self.tickets.remove(&key);
            self.auto_sessions.remove(&key);
            self.workspaces.remove(&key);
            self.quotas.remove(&key);
            self.models.remove(&key);
        }
    }

    /// Runs `work` to its end, even if the request that waits for it goes away.
    async fn uncancelled<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.tasks.spawn(work).await.unwrap_or_else(|failure| Err(Error::internal(&failure)))
    }
}
