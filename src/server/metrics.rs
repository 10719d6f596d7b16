//! Serves the metrics, on an address of their own and never on the public one.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use http::StatusCode;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;

use super::listener::accept;
use crate::routes::{App, Reply, typed};

pub async fn serve(listener: TcpListener, app: Arc<App>) {
    loop {
        let (socket, _) = accept(&listener).await;
        let app = app.clone();
        let service =
            service_fn(move |request| std::future::ready(Ok::<_, Infallible>(answer(&app, request.uri().path()))));
        let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(socket), service);
        tokio::spawn(tokio::time::timeout(Duration::from_secs(10), connection));
    }
}

fn answer(app: &App, path: &str) -> Reply {
    // For a liveness probe, which the public port would refuse while it is full.
    if path == "/healthz" {
        return typed(StatusCode::OK, "application/json", r#"{"ok":true}"#);
    }
    if path != "/metrics" {
        return typed(StatusCode::NOT_FOUND, "text/plain", "See /metrics\n");
    }
    let metrics = &app.metrics;
    metrics.open_streams.set(app.capacity.open_streams() as i64);
    metrics.buffered_bytes.set(app.capacity.buffered_bytes() as i64);
    metrics.redis_down.set(app.gate.is_redis_down().into());
    metrics.dropped_log_lines.inner().store(crate::log_queue::dropped_lines(), Ordering::Relaxed);
    metrics.set_outdated_versions(app.sessions.outdated_versions().into_iter().map(|outdated| {
        // The encoder does not escape a label.
        let declared = outdated.declared.replace(['"', '\\'], "_");
        [outdated.provider, outdated.setting, declared, outdated.wanted.unwrap_or_else(|| "unknown".into())]
    }));
    typed(StatusCode::OK, "application/openmetrics-text; version=1.0.0; charset=utf-8", metrics.render())
}
