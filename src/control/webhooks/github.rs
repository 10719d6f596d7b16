//! What GitHub tells an operator's own GitHub App: that a user has withdrawn its authorization.

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::clock::{DAY, Millis};
use crate::error::Result;
use crate::provider::Provider;
use crate::store::{Actor, ActorKind, Event, Provenance, Store};
use crate::vault::Keyring;

/// GitHub sends a delivery again, under the same id, for up to three days.
const REMEMBERED_FOR: Millis = 30 * DAY;
const READS_AT_ONCE: usize = 16;

/// Ends the sessions of GitHub's user `number` in every project, once for each delivery.
pub async fn revoke(
    store: &Store,
    keyring: &Keyring,
    github: &Provider,
    delivery: &str,
    number: u64,
    now: Millis,
) -> Result<()> {
    let account = github.account_of(number);
    let mut projects = Vec::from_iter(store.projects().await?.into_iter().map(|project| project.id));
    projects.extend(store.deleted_projects().await?.into_iter().map(|project| project.id));
    let reads = stream::iter(projects).map(|project| {
        let identity = keyring.identity_of(&project, &github.id, &account);
        async move { store.sessions_of(&project, &identity, now).await.map(|sessions| (project, sessions)) }
    });
    let found: Vec<_> = reads.buffer_unordered(READS_AT_ONCE).try_collect().await?;

    let mut change = store.change().await?;
    if !change.note_github_delivery(delivery, now + REMEMBERED_FOR).await? {
        return Ok(());
    }
    for (project, sessions) in &found {
        for session in sessions {
            if change.delete_record(project, &session.id).await? {
                // With no address, since GitHub's would tell the user's provider.
                let user = Actor::new(ActorKind::User, &session.user_id, &Provenance::default(), now);
                change.audit(&user, Event::new(project, "session.grant_lost", &session.id).failed());
            }
        }
    }
    Ok(change.commit().await?)
}
