//! `audit`: the audit log.

use std::io::{BufRead, BufReader, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::output::{Format, count, note};
use super::{Setup, actor, times};
use crate::clock::{DAY, Millis};
use crate::control::audit::{self, Verifier};
use crate::store::{AuditFilter, AuditScope, Entry};
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print events as JSON Lines, oldest first
    Export {
        /// Also one that has been deleted [default: all]
        #[arg(long, value_name = "ID")]
        project: Option<ProjectId>,
        /// Such as key.create, or key for all of its kind
        #[arg(long)]
        action: Option<String>,
        /// The actor's id, or an operator's address
        #[arg(long, value_name = "ID", allow_hyphen_values = true)]
        actor: Option<String>,
        /// success, failure or denied
        #[arg(long)]
        outcome: Option<String>,
        /// From this day or time, or this long ago
        #[arg(long, value_name = "WHEN", value_parser = times::past)]
        since: Option<Millis>,
        /// Up to, and not including, this day or time
        #[arg(long, value_name = "WHEN", value_parser = times::past)]
        until: Option<Millis>,
    },
    /// Check the hash chain, and print where it ends
    Verify {
        /// Check an archive, not the database
        #[arg(long)]
        file: Option<PathBuf>,
    },
    /// Move the oldest events out of the database, into a new file
    Archive {
        /// Events from before this day or time, or older than this span
        #[arg(long, value_name = "WHEN", value_parser = times::past)]
        before: Millis,
        #[arg(long, value_name = "FILE")]
        to: PathBuf,
    },
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let store = async || Setup::load()?.existing_store().await;
    match command {
        Command::Export { project, action, actor, outcome, since, until } => {
            times::ensure_order(since, until)?;
            ensure!(since.is_none() || since != until, "--until is not included, so give the day after");
            let store = store().await?;
            let filter = audit::cleaned(&store, AuditFilter { action, actor, outcome, since, until }).await?;
            let mut out = BufWriter::new(std::io::stdout());
            let scope = project.as_ref().map_or(AuditScope::WholeRelay, AuditScope::Project);
            let mut any = false;
            let write = |event: &Entry| {
                any = true;
                Ok(writeln!(out, "{}", serde_json::to_string(event)?).map(|()| true)?)
            };
            let written = audit::walk(&store, scope, &filter, write).await.and_then(|()| Ok(out.flush()?));
            if written.is_ok() && !any {
                match &project {
                    Some(id) if store.project(id).await?.is_none() => {
                        note(&format!("No event matches, and no project has the id {id}."))
                    }
                    _ => note("No event matches."),
                }
            }
            let had_enough = |error: &anyhow::Error| {
                error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
            };
            written.or_else(|error| if had_enough(&error) { Ok(()) } else { Err(error) })
        }
        Command::Verify { file } => {
            let verified = match file {
                Some(path) => verify_file(&path).with_context(|| path.display().to_string())?,
                None => audit::verify(&store().await?).await.context("the audit log does not verify")?,
            };
            let (id, hash) = verified.end.unwrap_or_default();
            let (first, start) = verified.start.unwrap_or_default();
            let result = json!({"ok": true, "events": verified.events, "firstId": first + 1, "prevHash": start, "lastId": id, "lastHash": hash});
            format.print(&result, || {
                format!(
                    "The chain of {} is whole, from event {} to event {id}.\nprevHash  {start}\nlastHash  {hash}",
                    count(verified.events, "event"),
                    first + 1
                )
            })
        }
        Command::Archive { before, to } => {
            let setup = Setup::load()?;
            let (actor, min_age) = (actor(), setup.settings.audit_min_age);
            ensure!(
                min_age == 0 || before <= actor.now - min_age,
                "AUTH_AI_AUDIT_MIN_AGE_DAYS keeps events for {0} days, so nothing was archived; give --before {0}d or more",
                min_age / DAY
            );
            let events = audit::archive(&setup.existing_store().await?, &actor, before, &to).await?;
            format.print(&json!({"archived": events}), || match events {
                0 => "No event is that old, so no file was made.".into(),
                _ => format!("Moved {} to {}.", count(events, "event"), to.display()),
            })
        }
    }
}

fn verify_file(path: &Path) -> Result<Verifier> {
    let mut verifier = Verifier::default();
    for (number, line) in (1..).zip(BufReader::new(std::fs::File::open(path)?).lines()) {
        verifier
            .check(&serde_json::from_str(&line?).with_context(|| format!("line {number} is not an audit event"))?)?;
    }
    ensure!(verifier.events > 0, "it holds no events");
    Ok(verifier)
}
