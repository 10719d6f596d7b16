//! Bounds what unfinished headers, and the large headers of open requests, hold: in all, and for each address that is not a trusted proxy.
//!
//! Only a connection that has to wait with such headers asks, so most requests never do.

use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

/// What any connection holds. The limit on connections bounds the sum of that, so it counts only for the address.
pub const USUAL_BYTES: usize = 8 << 10;
const FOR_ALL: usize = 32 << 20;
const FOR_ADDRESS: usize = 4 << 20;

#[derive(Default)]
pub struct HeaderBudget(Mutex<InUse>);

#[derive(Default)]
struct InUse {
    all: usize,
    by_address: HashMap<IpAddr, usize>,
}

/// One connection's part, until this is dropped.
pub struct Allowance {
    budget: Arc<HeaderBudget>,
    /// `None` for a trusted proxy.
    address: Option<IpAddr>,
    bytes: usize,
}

impl Allowance {
    pub fn new(budget: &Arc<HeaderBudget>, address: Option<IpAddr>) -> Self {
        Self { budget: budget.clone(), address, bytes: 0 }
    }

    /// Whether the connection may hold this much. Holding less always succeeds.
    pub fn hold(&mut self, bytes: usize) -> bool {
        let bytes = if bytes == 0 { 0 } else { bytes.max(USUAL_BYTES) };
        if bytes == self.bytes {
            return true;
        }
        let held = &mut *self.budget.0.lock();
        let [old, new] = [self.bytes, bytes].map(|bytes| bytes.saturating_sub(USUAL_BYTES));
        let all = held.all - old + new;
        let own = self.address.map(|address| held.by_address.get(&address).unwrap_or(&0) - self.bytes + bytes);
        if new > old && all > FOR_ALL || bytes > self.bytes && own > Some(FOR_ADDRESS) {
            return false;
        }
        match self.address.zip(own) {
            Some((address, 0)) => _ = held.by_address.remove(&address),
            Some((address, own)) => _ = held.by_address.insert(address, own),
            None => {}
        }
        held.all = all;
        self.bytes = bytes;
        true
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.hold(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_headers_run_out_for_all_and_usual_ones_only_for_their_address() {
        let budget = Arc::default();
        let take = |address, bytes| {
            let mut allowance = Allowance::new(&budget, address);
            allowance.hold(bytes).then_some(allowance)
        };
        let all = |address, bytes| Vec::from_iter(std::iter::from_fn(|| take(address, bytes)));
        let proxied = all(None, 40 << 10);
        assert_eq!((proxied.len(), all(Some([192, 0, 2, 1].into()), 1).len()), (1024, 512));
        drop(proxied);
        assert!(budget.0.lock().all == 0 && budget.0.lock().by_address.is_empty());
    }
}
