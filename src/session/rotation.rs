//! Changes secrets under a running relay, and moves records along as they are used.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::{Caller, Sessions};
use crate::clock::Millis;
use crate::config::Purpose;
use crate::store::{Actor, Event, Store, StoreError};
use crate::vault::{Keyring, UserId};

/// How long a request waits for its record to be moved. It works the same either way.
const MOVE_WAIT: Duration = Duration::from_millis(250);

const IDENTITY_CHANGED: &str = "EVERY USER ID HAS CHANGED: the identity secret is not the one that this database was \
    used with, and that one is not in AUTH_AI_IDENTITY_SECRET_PREVIOUS. Apps will take each user for a new one. \
    Restore the old secret, or list it as previous";

/// A secret that the database was served with, and that is no longer listed.
pub struct Dropped {
    pub purpose: Purpose,
    pub sessions: i64,
}

impl Sessions {
    /// From the next request on. Tells whether any secret differs from those in use until now.
    pub fn use_secrets(&self, keyring: Keyring) -> bool {
        let new = Arc::new(keyring);
        let mut slot = self.keyring.write();
        let old = std::mem::replace(&mut *slot, new.clone());
        !old.is_like(&new)
    }

    /// Warns of secrets that were dropped, and notes those in use for the next time.
    pub async fn compare_secrets(&self) -> Result<(), StoreError> {
        let keyring = self.keyring();
        let now = self.clock.now();
        let dropped = dropped_secrets(&self.store, &keyring, now).await?;
        for purpose in Purpose::ALL {
            let current = keyring.fingerprints(purpose)[0];
            let known = self.store.known_secret(purpose).await?;
            let dropped = dropped.iter().find(|dropped| dropped.purpose == purpose);
            dropped.into_iter().for_each(|dropped| tracing::error!("{dropped}"));
            // The old identity secret stays known, and so the warning stays, while a session has an id of it.
            let is_missed = purpose == Purpose::Identity && dropped.is_some_and(|dropped| dropped.sessions > 0);
            // Records from before fingerprints were kept may be of any secret.
            let is_unproven = async || {
                let counts = self.store.sessions_by_secret(purpose, now).await?;
                Ok::<_, StoreError>(!counts.is_empty() && counts.iter().all(|(fingerprint, _)| fingerprint != current))
            };
            if known.as_deref() != Some(current) && !is_missed && (known.is_some() || !is_unproven().await?) {
                let mut change = self.store.change().await?;
                change.note_secret(purpose, current).await?;
                // A restart with another secret is a change of secrets too.
                if let Some(known) = known {
                    let event = Event::new(None, "secrets.change", purpose.setting())
                        .with(json!({"from": known, "to": current}));
                    change.audit(&Actor::system(now), event);
                }
                change.commit().await?;
            }
        }
        Ok(())
    }

    /// Brings a record that predates a rotation or a migration up to date. One whose id comes from no
    /// listed secret stays where it is, since the secret in use may be the mistake.
    pub(super) async fn update_record(self: &Arc<Self>, caller: &Caller, stored_as: &UserId, signed_by: &str) {
        if !caller.identity().all().any(|user| user == stored_as) {
            self.warned_of_identity.call_once(|| tracing::error!("{IDENTITY_CHANGED}"));
            return;
        }
        let Some(turn) = self.updating.try_lock(caller.record_id()) else { return };
        let project = caller.project().to_owned();
        let id = caller.record_id().to_owned();
        let sessions = self.clone();
        let identity = caller.identity().clone();
        let signed_by = signed_by.to_owned();
        let update = self.tasks.spawn(async move {
            let _turn = turn;
            if let Err(error) = sessions.store.update_record(&project, &id, &signed_by, &identity).await {
                tracing::warn!(record = id, %error, "cannot move a record to the current secrets yet");
            }
        });
        tokio::time::timeout(MOVE_WAIT, update).await.ok();
    }
}

pub async fn dropped_secrets(store: &Store, keyring: &Keyring, now: Millis) -> Result<Vec<Dropped>, StoreError> {
    let mut dropped = Vec::new();
    for purpose in Purpose::ALL {
        let known = store.known_secret(purpose).await?;
        let Some(known) = known.filter(|known| !keyring.fingerprints(purpose).contains(&known.as_str())) else {
            continue;
        };
        let counts = store.sessions_by_secret(purpose, now).await?;
        let sessions = counts.iter().find(|(fingerprint, _)| *fingerprint == known).map_or(0, |(_, count)| *count);
        if sessions > 0 || purpose == Purpose::Identity {
            dropped.push(Dropped { purpose, sessions });
        }
    }
    Ok(dropped)
}

impl std::fmt::Display for Dropped {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.purpose {
            Purpose::Identity => f.write_str(IDENTITY_CHANGED),
            Purpose::Jwt => write!(
                f,
                "the JWT secret has changed, which signs out {} live sessions. Unless the old one has leaked, list it \
                 in AUTH_AI_JWT_SECRET_PREVIOUS",
                self.sessions
            ),
        }
    }
}
