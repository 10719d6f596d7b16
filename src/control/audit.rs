//! Reading the whole audit log: to export it, to verify its chain, and to archive its start.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::clock::Millis;
use crate::error::ApiError;
use crate::store::{ACTIONS, Actor, AuditFilter, AuditScope, Cursor, Entry, Event, Store};

const PAGE: i64 = 1000;
/// Between batches, so that a relay's writes get their turn.
const PAUSE: Duration = Duration::from_millis(30);
const ARCHIVE: &str = "audit.archive";

/// Checks events in order, each against its own hash and the one before it.
#[derive(Default)]
pub struct Verifier {
    pub events: u64,
    /// The id and hash of the event before the first, and of the last.
    pub start: Option<(i64, String)>,
    pub end: Option<(i64, String)>,
}

impl Verifier {
    pub fn check(&mut self, event: &Entry) -> Result<()> {
        let id = event.id;
        ensure!(event.hash == event.digest(), "event {id} was changed");
        self.start.get_or_insert_with(|| (id.saturating_sub(1), event.prev_hash.clone()));
        if let Some((last, hash)) = &self.end {
            ensure!(id.checked_sub(1) == Some(*last), "events between {last} and {id} are missing");
            ensure!(event.prev_hash == *hash, "event {last} was replaced, or event {id} was");
        }
        self.end = Some((id, event.hash.clone()));
        self.events += 1;
        Ok(())
    }
}

/// `name` is that of the field that it was typed in.
pub(super) fn check_action(name: &str, typed: &str) -> crate::error::Result<()> {
    let known = || ACTIONS.iter().flat_map(|action| [kind_of(action), action]);
    if known().any(|it| it == typed) {
        return Ok(());
    }
    let nearest = known().min_by_key(|it| strsim::osa_distance(&typed[..typed.floor_char_boundary(50)], it));
    let problem = format!("must be an action or its first word. The nearest is {}", nearest.unwrap_or_default());
    Err(ApiError::invalid(name, &problem).into())
}

/// An action's first word.
pub(super) fn kind_of(action: &str) -> &str {
    action.split('.').next().unwrap_or(action)
}

/// A filter as it was typed, in the form that is stored. The actor may be an operator's address.
pub async fn cleaned(store: &Store, typed: AuditFilter) -> crate::error::Result<AuditFilter> {
    let [action, outcome] =
        [&typed.action, &typed.outcome].map(|text| text.as_ref().map(|it| it.trim().to_ascii_lowercase()));
    action.as_deref().map_or(Ok(()), |typed| check_action("action", typed))?;
    if outcome.as_deref().is_some_and(|outcome| !["success", "failure", "denied"].contains(&outcome)) {
        return Err(ApiError::invalid("outcome", "must be success, failure or denied").into());
    }
    let mut actor = typed.actor.map(|actor| actor.trim().to_owned());
    if let Some(email) = &actor
        && let Some(operator) = store.operator_by_email(&email.to_ascii_lowercase()).await?
    {
        actor = Some(operator.id);
    }
    Ok(AuditFilter { action, actor, outcome, ..typed })
}

/// Visits the events, oldest first, until `visit` says `false`.
pub async fn walk(
    store: &Store,
    scope: AuditScope<'_>,
    filter: &AuditFilter,
    mut visit: impl FnMut(&Entry) -> Result<bool>,
) -> Result<()> {
    let mut after = i64::MIN;
    loop {
        let page = store.audit_events(scope, filter, Cursor::After(after), PAGE).await?;
        for event in &page {
            if !visit(event)? {
                return Ok(());
            }
        }
        let Some(last) = page.last() else { return Ok(()) };
        after = last.id;
    }
}

/// An error that names the first sign of tampering, if there is one.
pub async fn verify(store: &Store) -> Result<Verifier> {
    let chain = store.audit_chain().await?;
    let mut verifier = Verifier::default();
    let mut archived = (0, String::new());
    let visit = |event: &Entry| {
        // Later events came after the chain's end was read.
        if event.id > chain.last_id {
            return Ok(false);
        }
        verifier.check(event)?;
        if event.action == ARCHIVE {
            let details: Value = serde_json::from_str(event.details.get())?;
            archived = (details["through"].as_i64().unwrap_or(0), details["hash"].as_str().unwrap_or_default().into());
        }
        Ok(true)
    };
    walk(store, AuditScope::WholeRelay, &AuditFilter::default(), visit).await?;
    let beyond =
        store.audit_events(AuditScope::WholeRelay, &AuditFilter::default(), Cursor::Before(i64::MAX), 1).await?;
    let last_now = store.audit_chain().await?.last_id;
    ensure!(beyond.iter().all(|event| event.id <= last_now), "events after {last_now} are not in the chain");
    ensure!(
        verifier.start.clone().unwrap_or_default() == archived,
        "the oldest events are missing, and no archive accounts for them"
    );
    ensure!(
        verifier.end.clone().unwrap_or_default() == (chain.last_id, chain.last_hash),
        "the newest events are missing or replaced"
    );
    Ok(verifier)
}

/// Moves the events from before a time into a new file. Nothing is deleted until the file is on disk.
pub async fn archive(store: &Store, actor: &Actor, before: Millis, path: &Path) -> Result<u64> {
    verify(store).await.context("the log does not verify, and archiving would hide that")?;
    let chain = store.audit_chain().await?;
    let from = chain.archived_through;
    let folder = crate::config::folder_of(path);
    let draft =
        tempfile::NamedTempFile::new_in(folder).with_context(|| format!("cannot write in {}", folder.display()))?;
    let mut out = BufWriter::new(draft);
    let mut taken = Verifier::default();
    let visit = |event: &Entry| {
        if event.time < before {
            taken.check(event)?;
            writeln!(out, "{}", serde_json::to_string(event)?)?;
        }
        Ok(event.time < before)
    };
    walk(store, AuditScope::WholeRelay, &AuditFilter::default(), visit).await?;
    let Some((through, hash)) = taken.end else { return Ok(0) };
    // No relay could log an event once it is gone, so those that wait are logged here.
    while !store.has_logged_through(through).await? {
        if !store.catch_up_log().await? {
            sleep(PAUSE).await;
        }
    }
    let draft = out.into_inner()?;
    draft.as_file().sync_all()?;
    draft
        .persist_noclobber(path)
        .map_err(|failure| failure.error)
        .with_context(|| format!("cannot make {}", path.display()))?;
    std::fs::File::open(folder)?.sync_all()?;

    let mut change = store.change().await?;
    ensure!(change.archive_events(from, through).await?, "another archive was made meanwhile; nothing was deleted");
    let details = json!({"through": through, "hash": hash, "events": taken.events});
    change.commit_as(actor, Event::new(None, ARCHIVE, &format!("{}-{through}", from + 1)).with(details)).await?;
    // If this is cut short, a relay's sweep does the rest.
    while store.delete_archived_events().await.context("the archive is made, and a relay will delete its events")? > 0 {
        sleep(PAUSE).await;
    }
    Ok(taken.events)
}
