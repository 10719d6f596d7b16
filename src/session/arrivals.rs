//! Stores new sessions. Transactions run one at a time across all replicas, so those who wait share the next one.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::json;
use tokio::sync::oneshot;

use super::Sessions;
use crate::store::{Actor, ActorKind, Advance, Change, Event, NewRecord, Provenance, StoreError};

const MAX_BATCH: usize = 100;

type Stored = Result<bool, StoreError>;

pub struct Arrival {
    pub record: NewRecord,
    pub from: Provenance,
    /// The last step of a device sign-in, which is stored with the record or not at all.
    pub step: Option<Advance>,
}

#[derive(Default)]
pub struct Arrivals {
    waiting: Mutex<Vec<(Arc<Arrival>, oneshot::Sender<Stored>)>>,
    turn: tokio::sync::Mutex<()>,
}

impl Sessions {
    /// `false` if its sign-in has moved on meanwhile. This must not be cancelled, since it may be storing for others.
    pub(super) async fn store_arrival(&self, arrival: Arc<Arrival>) -> Stored {
        let (sender, mut receiver) = oneshot::channel();
        self.arrivals.waiting.lock().push((arrival, sender));
        loop {
            tokio::select! {
                biased;
                stored = &mut receiver => return stored.unwrap_or(Ok(false)),
                _turn = self.arrivals.turn.lock() => self.store_batch().await,
            }
        }
    }

    async fn store_batch(&self) {
        let change = self.store.change().await;
        // One for each user, since each is weighed against that user's devices as they were before the batch.
        let mut users = Vec::new();
        let joins = |(arrival, _): &mut (Arc<Arrival>, _)| {
            let user = &arrival.record.identity.id;
            let joins = change.is_err() || users.len() < MAX_BATCH && !users.contains(user);
            if joins {
                users.push(user.clone());
            }
            joins
        };
        let (arrivals, senders): (Vec<_>, Vec<_>) = self.arrivals.waiting.lock().extract_if(.., joins).unzip();
        let stored = async { self.add_all(change?, &arrivals).await }.await;
        for (at, sender) in senders.into_iter().enumerate() {
            sender.send(stored.as_ref().map(|stored| stored[at]).map_err(Clone::clone)).ok();
        }
    }

    async fn add_all(&self, mut change: Change, arrivals: &[Arc<Arrival>]) -> Result<Vec<bool>, StoreError> {
        let steps = Vec::from_iter(arrivals.iter().filter_map(|arrival| arrival.step.as_ref()));
        let mut advanced = change.advance_sign_ins(&steps).await?.into_iter();
        let stored = Vec::from_iter(arrivals.iter().map(|it| it.step.is_none() || advanced.next() == Some(true)));
        let added = Vec::from_iter(arrivals.iter().zip(&stored).filter(|(_, stored)| **stored).map(|(it, _)| &**it));
        let replaced = change
            .add_records(&Vec::from_iter(added.iter().map(|it| &it.record)), |session| self.last_use(session))
            .await?;
        for (Arrival { record, from, .. }, replaced) in added.into_iter().zip(replaced) {
            let event = Event::new(&record.project, "session.sign_in", &record.id).with(json!({"replaced": replaced}));
            let actor = Actor::new(ActorKind::User, &record.identity.id.0, from, record.created_at);
            change.audit(&actor.in_session(&record.id), event);
        }
        change.commit().await.map(|()| stored)
    }
}
