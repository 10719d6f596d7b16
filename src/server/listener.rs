//! Accepts connections until it is told to stop, and then lets them finish.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::header_budget::Allowance;
use super::tls::Tls;
use super::watch::Watch;
use super::{Cores, connection};
use crate::control::subscriber;
use crate::routes::App;

const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\
    content-type: application/json\r\ncontent-length: 32\r\n\r\n{\"error\":\"too many connections\"}";

/// Beyond this many, a connection that is refused gets no reply.
const MAX_REFUSING: usize = 256;

pub fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

pub async fn serve(
    listener: TcpListener,
    app: Arc<App>,
    tls: Option<Arc<Tls>>,
    cores: Arc<Cores>,
    stop: CancellationToken,
) {
    let mut connections = JoinSet::new();
    let mut refusing = JoinSet::new();
    let metrics = &app.metrics;
    let headers = Arc::default();
    let mut counted = 0;
    loop {
        // There may be two listeners.
        metrics.open_connections.inc_by(connections.len() as i64 - counted);
        counted = connections.len() as i64;
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            Some(_) = connections.join_next() => {}
            Some(_) = refusing.join_next() => {}
            (socket, peer) = accept(&listener) => {
                if connections.len() < app.settings.limits.connections {
                    let tls = tls.as_deref().map(Tls::acceptor);
                    let ip = peer.ip().to_canonical();
                    let is_proxy = app.settings.trusted_proxies.iter().any(|network| network.contains(&ip));
                    let watch = Watch::new(Allowance::new(&headers, (!is_proxy).then(|| subscriber(ip))));
                    let (app, stop) = (app.clone(), stop.child_token());
                    let serve = move |socket| connection::serve(socket, ip, watch, tls, app, stop);
                    cores.spawn(&mut connections, socket, serve);
                } else {
                    metrics.refused_connections.inc();
                    // Over TLS even a refusal would cost a handshake, so there the connection just closes.
                    if tls.is_none() && refusing.len() < MAX_REFUSING {
                        refusing.spawn(refuse(socket));
                    }
                }
            }
        }
    }
    drop(listener);
    let finished = async { while connections.join_next().await.is_some() {} };
    if tokio::time::timeout(app.settings.drain, finished).await.is_err() {
        tracing::warn!(connections = connections.len(), "some connections did not end in time, and are cut");
        connections.shutdown().await;
    }
}

async fn refuse(mut socket: TcpStream) {
    if socket.write_all(BUSY).await.is_ok() {
        connection::linger(&mut socket).await;
    }
}

pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) => {
                // Most likely no file descriptor is free. One will be when a connection ends.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
