//! The network between a relay and a server, which a test can redirect, silence and cut.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

pub struct Link {
    pub port: u16,
    state: Arc<Mutex<State>>,
    _accepting: AbortOnDropHandle<()>,
}

#[derive(Default)]
pub struct State {
    /// The port that new connections lead to.
    pub target: u16,
    pub connections: usize,
    /// This many of the first connections pass nothing more, and stay open.
    pub silent: usize,
    /// All that clients have sent.
    pub sent: String,
    /// The server's replies are held back until the client has sent `COMMIT`.
    pub holds_replies: bool,
    /// For the next transaction that has this text.
    pub mishap: Option<(&'static str, Mishap)>,
    pub is_down: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    /// The connection is cut before the server gets the text.
    RequestLost,
    /// The server commits, and the connection is cut in place of its reply.
    ReplyLost,
    /// The same, and the link stays down.
    ReplyLostInOutage,
}

impl Link {
    /// To the port of a URL on loopback.
    pub async fn to(url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(Mutex::new(State { target: port_of(url), ..State::default() }));
        let shared = state.clone();
        let accepting = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(carry(client, shared.clone()));
            }
        });
        Self { port, state, _accepting: AbortOnDropHandle::new(accepting) }
    }

    /// That URL, by way of this link.
    pub fn url(&self, url: &str) -> String {
        url.replacen(&format!(":{}", port_of(url)), &format!(":{}", self.port), 1)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn silence_open_connections(&self) {
        let mut state = self.state();
        state.silent = state.connections;
    }
}

pub fn port_of(url: &str) -> u16 {
    url::Url::parse(url).unwrap().port().unwrap()
}

async fn carry(mut client: TcpStream, state: Arc<Mutex<State>>) -> Option<()> {
    let (number, target) = {
        let mut state = state.lock();
        state.connections += 1;
        (state.connections, Some(state.target).filter(|_| !state.is_down)?)
    };
    let mut server = TcpStream::connect(("127.0.0.1", target)).await.ok()?;
    client.set_nodelay(true).and(server.set_nodelay(true)).ok()?;
    let (mut up, mut down) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    let (mut is_held, mut mishap) = (false, None);
    loop {
        tokio::select! {
            length = client.read(&mut up) => {
                let bytes = &up[..length.ok().filter(|length| *length > 0)?];
                let text = String::from_utf8_lossy(bytes);
                {
                    let mut state = state.lock();
                    if number <= state.silent {
                        continue;
                    }
                    state.sent.push_str(&text);
                    mishap = mishap.or_else(|| state.mishap.take_if(|(part, _)| text.contains(*part)).map(|it| it.1));
                    is_held = (is_held || state.holds_replies && text.contains("BEGIN")) && !text.contains("COMMIT\0");
                    if state.is_down || mishap == Some(Mishap::RequestLost) {
                        return None;
                    }
                }
                server.write_all(bytes).await.ok()?;
            }
            length = server.read(&mut down), if !is_held => {
                let bytes = &down[..length.ok().filter(|length| *length > 0)?];
                if mishap.is_some() && String::from_utf8_lossy(bytes).contains("COMMIT\0") {
                    state.lock().is_down = mishap == Some(Mishap::ReplyLostInOutage);
                    return None;
                }
                if number > state.lock().silent {
                    client.write_all(bytes).await.ok()?;
                }
            }
        }
    }
}
