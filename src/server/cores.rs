//! A thread and a runtime for each core.
//!
//! A caller's connection stays on one of them, and so do the connections to providers that its calls use. So no token
//! has to wake another thread on its way.

use std::io;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle};
use tokio::task::JoinSet;

/// Each connection holds its runtime's handle, so the count tells how many that has.
pub struct Cores(Vec<Arc<Handle>>);

impl Cores {
    /// Only the runtime that this is called on, however many threads that has.
    pub fn current() -> Self {
        Self(vec![Handle::current().into()])
    }

    /// That one, and one more for each further core. They run until the process ends.
    pub fn start() -> io::Result<Self> {
        let Self(mut handles) = Self::current();
        for number in 1..std::thread::available_parallelism().map_or(1, usize::from) {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            handles.push(runtime.handle().clone().into());
            let run = move || runtime.block_on(std::future::pending::<()>());
            std::thread::Builder::new().name(format!("core-{number}")).spawn(run)?;
        }
        Ok(Self(handles))
    }

    /// Serves a connection on the core that has the fewest.
    pub(super) fn spawn<F: Future<Output = ()> + Send>(
        &self,
        connections: &mut JoinSet<()>,
        socket: TcpStream,
        serve: impl FnOnce(TcpStream) -> F + Send + 'static,
    ) {
        let core = self.0.iter().min_by_key(|core| Arc::strong_count(core)).expect("there is always one");
        let (held, socket) = (core.clone(), socket.into_std());
        let task = async move {
            let _held = held;
            let socket = match socket.and_then(TcpStream::from_std) {
                Ok(socket) => socket,
                Err(error) => return tracing::warn!(%error, "cannot serve a connection"),
            };
            serve(socket).await;
        };
        connections.spawn_on(task, core);
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn each_core_gets_as_many_connections() {
        let (cores, mut connections) = (Cores::start().unwrap(), JoinSet::new());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (sender, mut served_on) = mpsc::unbounded_channel();
        let mut counts = std::collections::HashMap::<_, usize>::new();
        for _ in 0..3 * cores.0.len() {
            let (socket, sender) = (TcpStream::connect(listener.local_addr().unwrap()).await.unwrap(), sender.clone());
            cores.spawn(&mut connections, socket, async move |socket| {
                socket.writable().await.unwrap();
                sender.send(std::thread::current().id()).unwrap();
                std::future::pending().await
            });
            *counts.entry(served_on.recv().await.unwrap()).or_default() += 1;
        }
        assert_eq!(Vec::from_iter(counts.into_values()), vec![3; cores.0.len()]);
    }
}
