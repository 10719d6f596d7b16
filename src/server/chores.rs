//! What the relay does by itself, off the request path. A chore that fails is tried again at its next turn.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::routes::App;

const WRITE_EVERY: Duration = Duration::from_secs(2);
/// In turns of writing.
const SWEEP_EVERY: u64 = 10;

/// A turn that has begun is not cut short by `stop`, since it holds counts that exist nowhere else.
pub async fn run(app: Arc<App>, stop: CancellationToken) {
    for turn in 1.. {
        if stop.run_until_cancelled(tokio::time::sleep(WRITE_EVERY)).await.is_none() {
            break;
        }
        write(&app).await;
        if turn % SWEEP_EVERY == 0 {
            sweep(&app).await;
        }
    }
}

pub async fn before_exit(app: &App) {
    write(app).await;
    report("note when sessions were used", app.sessions.write_uses(true).await);
    sweep(app).await;
}

pub async fn sweep(app: &App) {
    app.gate.sweep();
    report("sweep expired rows", app.sessions.sweep().await);
}

async fn write(app: &App) {
    report("write usage", app.gate.write_usage().await);
    report("log the command line's audit events", app.sessions.store.log_cli_events().await);
}

pub fn report(chore: &str, result: Result<(), impl Display>) {
    if let Err(error) = result {
        tracing::warn!(%error, "cannot {chore}");
    }
}
