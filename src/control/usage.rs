//! Counts model calls in memory, and writes the counts in batches, off the request path.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::clock::{DAY, Millis, date};
use crate::metrics::Metrics;
use crate::store::{ApiKey, Counts, Receipt, Store, StoreError, UsageRow};
use crate::vault::ProjectId;

/// A model's name is the caller's text. Those that no provider has answered for, and any beyond a
/// project's cap, share this.
pub const OTHER: &str = "(other)";
const MAX_MODELS: usize = 200;
const MAX_ROWS: usize = 100_000;
/// No reply is this long, so a larger count is a provider's mistake, and could overflow a sum.
const MAX_TOKENS: i64 = 1 << 32;

pub struct Usage {
    unwritten: Mutex<Unwritten>,
    /// Counts whose commit got no reply. To write them again unasked could count them twice.
    in_doubt: Mutex<Option<(Receipt, HashMap<Line, Counts>)>>,
    metrics: Arc<Metrics>,
}

#[derive(Default)]
struct Unwritten {
    counts: HashMap<Line, Counts>,
    key_uses: HashMap<String, Millis>,
    /// Each project's models that have answered, and the day that it last met one.
    models: HashMap<ProjectId, (HashSet<Arc<str>>, i64)>,
}

#[derive(Clone, Eq, Hash, PartialEq)]
struct Line {
    project: ProjectId,
    /// Days since 1970.
    day: i64,
    key: Option<String>,
    model: Arc<str>,
}

/// One model call, which is counted when this is dropped, however the call ended.
pub struct Meter {
    usage: Arc<Usage>,
    project: ProjectId,
    key: Option<Arc<ApiKey>>,
    started: Millis,
    pub model: String,
    /// Whether the provider accepted the call, which shows that there is such a model.
    pub model_exists: bool,
    pub failed: bool,
    /// Input and output.
    pub tokens: (i64, i64),
}

impl Usage {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self { unwritten: Mutex::default(), in_doubt: Mutex::default(), metrics }
    }

    pub fn meter(self: &Arc<Self>, project: ProjectId, key: Option<Arc<ApiKey>>, now: Millis) -> Meter {
        Meter {
            usage: self.clone(),
            project,
            key,
            started: now,
            model: String::new(),
            model_exists: false,
            failed: false,
            tokens: (0, 0),
        }
    }

    pub fn note_key_use(&self, id: &str, now: Millis) {
        let key_uses = &mut self.unwritten.lock().key_uses;
        match key_uses.get_mut(id) {
            Some(time) => *time = now,
            None => drop(key_uses.insert(id.to_owned(), now)),
        }
    }

    /// If the write fails, the counts wait for the next one.
    pub async fn write(&self, store: &Store) -> Result<(), StoreError> {
        let doubted = self.in_doubt.lock().as_ref().map(|(receipt, _)| receipt.clone());
        if let Some(receipt) = doubted {
            let was_committed = store.was_committed(&receipt).await?;
            let doubted = self.in_doubt.lock().take();
            doubted.filter(|_| !was_committed).into_iter().for_each(|(_, counts)| self.put_back(counts));
        }
        let (counts, key_uses) = {
            let mut unwritten = self.unwritten.lock();
            (std::mem::take(&mut unwritten.counts), Vec::from_iter(unwritten.key_uses.drain()))
        };
        if counts.is_empty() && key_uses.is_empty() {
            return Ok(());
        }
        let row = |(line, counts): (&Line, &Counts)| UsageRow {
            project_id: line.project.clone(),
            day: date(line.day * DAY),
            key_id: line.key.clone(),
            model: line.model.to_string(),
            counts: *counts,
        };
        store.add_usage(&Vec::from_iter(counts.iter().map(row)), &key_uses).await.inspect_err(|error| {
            match error.in_doubt.clone() {
                Some(receipt) => *self.in_doubt.lock() = Some((receipt, counts)),
                None => self.put_back(counts),
            }
            let mut unwritten = self.unwritten.lock();
            key_uses.into_iter().for_each(|(id, time)| _ = unwritten.key_uses.entry(id).or_insert(time));
        })
    }

    fn put_back(&self, counts: HashMap<Line, Counts>) {
        let mut unwritten = self.unwritten.lock();
        counts.into_iter().for_each(|(line, counts)| *unwritten.counts.entry(line).or_default() += counts);
    }
}

impl Meter {
    pub fn metrics(&self) -> &Metrics {
        &self.usage.metrics
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        let mut unwritten = self.usage.unwritten.lock();
        let has_room = unwritten.counts.len() < MAX_ROWS;
        let (known, learned_on) = unwritten.models.entry(self.project.clone()).or_default();
        if self.model_exists && !known.contains(self.model.as_str()) {
            if std::mem::replace(learned_on, self.started / DAY) != self.started / DAY && known.len() >= MAX_MODELS {
                known.clear();
            }
            if known.len() < MAX_MODELS {
                known.insert(self.model.as_str().into());
            }
        }
        let model = known.get(self.model.as_str()).filter(|_| has_room).cloned().unwrap_or_else(|| OTHER.into());
        let line = Line {
            project: self.project.clone(),
            day: self.started / DAY,
            key: self.key.as_ref().map(|key| key.id.clone()),
            model,
        };
        let [input_tokens, output_tokens] = [self.tokens.0, self.tokens.1].map(|count| count.clamp(0, MAX_TOKENS));
        self.usage.metrics.input_tokens.inc_by(input_tokens.unsigned_abs());
        self.usage.metrics.output_tokens.inc_by(output_tokens.unsigned_abs());
        *unwritten.counts.entry(line).or_default() +=
            Counts { requests: 1, errors: self.failed.into(), input_tokens, output_tokens };
    }
}
