//! Audit events that a caller can repeat at will. The first is written at once, and its repeats as one event later.

use std::collections::HashMap;

use parking_lot::Mutex;
use serde_json::Value;

use super::{Actor, Event, Result, Store};
use crate::clock::{MINUTE, Millis};
use crate::vault::ProjectId;

const WINDOW: Millis = 10 * MINUTE;
/// Beyond this many runs, events are written one by one.
const MAX_RUNS: usize = 10_000;

#[derive(Default)]
pub(super) struct Runs(Mutex<HashMap<Kind, Run>>);

/// What the events of one run have in common.
#[derive(Clone, Eq, Hash, PartialEq)]
struct Kind {
    actor_id: String,
    project: Option<ProjectId>,
    action: &'static str,
    target: String,
    outcome: &'static str,
    details: Value,
}

struct Run {
    began_at: Millis,
    repeats: u64,
    latest: Actor,
}

impl Store {
    pub async fn audit_folded(&self, actor: &Actor, event: Event<'_>) -> Result<()> {
        let kind = Kind {
            actor_id: actor.id.clone(),
            project: event.project.cloned(),
            action: event.action,
            target: event.target.into(),
            outcome: event.outcome,
            details: event.details.clone(),
        };
        if self.runs.is_repeat(&kind, actor) {
            return Ok(());
        }
        self.audit(actor, event).await.inspect_err(|_| self.runs.count_later(&kind))
    }

    /// Writes the count of each run that is over. With `all`, ends every run.
    pub async fn write_repeats(&self, now: Millis, all: bool) -> Result<()> {
        let is_over = |run: &Run| all || now >= run.began_at + WINDOW;
        self.runs.0.lock().retain(|_, run| run.repeats > 0 || !is_over(run));
        if !self.runs.0.lock().values().any(is_over) {
            return Ok(());
        }
        let mut change = self.change().await?;
        let ended = Vec::from_iter(self.runs.0.lock().extract_if(|_, run| is_over(run)));
        for (Kind { project, action, target, outcome, mut details, .. }, run) in ended {
            details["repeats"] = run.repeats.into();
            details["since"] = run.began_at.into();
            let event = Event { project: project.as_ref(), action, target: &target, outcome, details };
            change.audit(&Actor { now, ..run.latest }, event);
        }
        change.commit().await
    }
}

impl Runs {
    fn is_repeat(&self, kind: &Kind, actor: &Actor) -> bool {
        let mut runs = self.0.lock();
        if let Some(run) = runs.get_mut(kind) {
            run.repeats += 1;
            run.latest = actor.clone();
            return true;
        }
        if runs.len() < MAX_RUNS {
            runs.insert(kind.clone(), Run { began_at: actor.now, repeats: 0, latest: actor.clone() });
        }
        false
    }

    /// For a first event that could not be written.
    fn count_later(&self, kind: &Kind) {
        self.0.lock().get_mut(kind).into_iter().for_each(|run| run.repeats += 1);
    }
}
