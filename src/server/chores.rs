//! What the relay does by itself, off the request path. A chore that fails is tried again at its next turn.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::control::deletion;
use crate::log_queue;
use crate::routes::App;

const WRITE_EVERY: Duration = Duration::from_secs(2);
const SWEEP_EVERY: Duration = Duration::from_secs(20);
/// Between the batches of a long chore, for everyone else's writes.
const PAUSE: Duration = Duration::from_millis(50);

/// A turn that has begun is not cut short by `stop`, since it holds counts that exist nowhere else.
pub async fn run(app: Arc<App>, stop: CancellationToken, has_more_to_sweep: bool) {
    tokio::join!(
        repeat(WRITE_EVERY, false, &stop, || write(&app)),
        repeat(WRITE_EVERY, false, &stop, || start_deliveries(&app, &stop)),
        repeat(SWEEP_EVERY, false, &stop, || sweep_memory(&app)),
        repeat(SWEEP_EVERY, has_more_to_sweep, &stop, || sweep(&app))
    );
}

pub async fn before_exit(app: &App) {
    write(app).await;
    report("audit repeated refusals", app.store.write_repeats(app.clock.now(), true).await);
    report("note when sessions were used", app.sessions.write_uses(true).await);
    sweep(app).await;
    tokio::task::spawn_blocking(log_queue::flush).await.ok();
    report("note which audit events were logged", app.store.strike_off_logged().await);
}

/// One batch. Tells whether there is more.
pub async fn sweep(app: &App) -> bool {
    let now = app.clock.now();
    report("purge deleted projects", deletion::purge_due(&app.store, now).await)
        | report("sweep expired rows", app.store.sweep(now).await)
}

/// Each webhook has a task of its own, so a slow one delays no other.
async fn start_deliveries(app: &Arc<App>, stop: &CancellationToken) -> bool {
    for id in report("look for webhooks to deliver", app.store.due_webhooks(app.clock.now()).await) {
        let (shared, stop) = (app.clone(), stop.clone());
        app.tasks.spawn(async move { report("deliver a webhook", shared.courier.serve(&id, &stop).await) });
    }
    false
}

async fn sweep_memory(app: &App) -> bool {
    app.gate.sweep();
    app.sessions.sweep();
    report("note when sessions were used", app.sessions.write_uses(false).await);
    false
}

/// Tells whether there may be more.
async fn write(app: &App) -> bool {
    report("write usage", app.gate.write_usage().await);
    report("audit repeated refusals", app.store.write_repeats(app.clock.now(), false).await);
    report("log the audit events that are due", app.store.catch_up_log().await)
}

async fn repeat<F: Future<Output = bool>>(
    every: Duration,
    mut has_more: bool,
    stop: &CancellationToken,
    chore: impl Fn() -> F,
) {
    while stop.run_until_cancelled(sleep(if has_more { PAUSE } else { every })).await.is_some() {
        has_more = chore().await;
    }
}

pub fn report<T: Default>(chore: &str, result: Result<T, impl Display>) -> T {
    result.inspect_err(|error| tracing::warn!(%error, "cannot {chore}")).unwrap_or_default()
}
