//! The queue for queries that may read many rows. They get a few connections, and each project one of those at a time.

use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

use crate::store::sql::Tenant;
use crate::store::{Result, StoreError};

const WAIT: Duration = Duration::from_secs(30);

pub struct Scans {
    all: Arc<Semaphore>,
    by_tenant: Mutex<HashMap<Tenant, Weak<tokio::sync::Mutex<()>>>>,
}

impl Scans {
    pub fn new(at_once: usize) -> Self {
        Self { all: Semaphore::new(at_once).into(), by_tenant: Mutex::default() }
    }

    /// The tenant's turn, and a place among all.
    pub async fn wait(&self, tenant: &Tenant) -> Result<(OwnedMutexGuard<()>, OwnedSemaphorePermit)> {
        let own = {
            let mut queues = self.by_tenant.lock();
            queues.retain(|_, queue| queue.strong_count() > 0);
            let own = queues.get(tenant).and_then(Weak::upgrade).unwrap_or_default();
            queues.insert(tenant.clone(), Arc::downgrade(&own));
            own
        };
        let both = async { Some((own.lock_owned().await, self.all.clone().acquire_owned().await.ok()?)) };
        let both = tokio::time::timeout(WAIT, both).await.ok().flatten();
        both.ok_or_else(|| StoreError::new("too many searches are waiting"))
    }
}
