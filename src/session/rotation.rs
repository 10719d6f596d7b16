//! Changes secrets under a running relay, and moves records along as they are used.

use std::sync::Arc;
use std::time::Duration;

use super::{Caller, Result, Sessions};
use crate::clock::Millis;
use crate::config::Purpose;
use crate::store::Store;
use crate::vault::{Keyring, UserId};

/// How long a request waits for its record to be moved. It works the same either way.
const MOVE_WAIT: Duration = Duration::from_millis(250);

pub const IDENTITY_CHANGED: &str = "EVERY USER ID HAS CHANGED: the identity secret is not the one that this database \
    was used with, and that one is not in AUTH_AI_IDENTITY_SECRET_PREVIOUS. Apps will take each user for a new one. \
    Restore the old secret, or list it as previous";

impl Sessions {
    /// From the next request on. Requests under way keep the secrets that they began with.
    pub async fn use_secrets(&self, keyring: Keyring) -> Result<()> {
        let keyring = Arc::new(keyring);
        *self.keyring.write() = keyring.clone();
        let (current, now) = (keyring.fingerprints(Purpose::Identity)[0], self.clock.now());
        if let Some(sessions) = orphaned_sessions(&self.store, &keyring, now).await? {
            tracing::error!(sessions, "{IDENTITY_CHANGED}");
            if sessions > 0 {
                // The old fingerprint stays, and so the warning does, while any session has an old id.
                return Ok(());
            }
        }
        if self.store.known_identity_secret().await?.as_deref() != Some(current) {
            self.store.note_identity_secret(current).await?;
        }
        Ok(())
    }

    /// Brings a record that predates a rotation or a migration up to date.
    pub(super) async fn update_record(self: &Arc<Self>, caller: &Caller, stored: UserId, jwt_fingerprint: &str) {
        if !caller.identity().all().any(|user| *user == stored) {
            self.warned_of_identity.call_once(|| tracing::error!("{IDENTITY_CHANGED}"));
        }
        let Some(turn) = self.updating.try_lock(caller.record_id()) else { return };
        let (project, id) = (caller.project().to_owned(), caller.record_id().to_owned());
        let (sessions, identity, jwt_fingerprint) =
            (self.clone(), caller.identity().clone(), jwt_fingerprint.to_owned());
        let update = self.tasks.spawn(async move {
            let _turn = turn;
            if let Err(error) = sessions.store.update_record(&project, &id, &stored, &identity, &jwt_fingerprint).await
            {
                tracing::warn!(record = id, %error, "cannot move a record to the current secrets yet");
            }
        });
        tokio::time::timeout(MOVE_WAIT, update).await.ok();
    }
}

/// If the identity secret has changed and the old one is not listed: how many live sessions have its ids.
pub async fn orphaned_sessions(store: &Store, keyring: &Keyring, now: Millis) -> Result<Option<i64>> {
    let listed = keyring.fingerprints(Purpose::Identity);
    let Some(known) = store.known_identity_secret().await?.filter(|known| !listed.contains(&known.as_str())) else {
        return Ok(None);
    };
    let counts = store.sessions_by_secret(Purpose::Identity, now).await?;
    Ok(Some(counts.iter().filter(|(fingerprint, _)| *fingerprint == known).map(|(_, count)| count).sum()))
}
