//! Runs a request's heavy work off the request threads, where it would hold up everyone else's.

use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};

use tokio::sync::{Notify, Semaphore};

/// Half of the cores are left for the request threads.
static THREADS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2))));

struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// Each poll of `work` borrows a thread, so none is held while it waits for a provider. `None` if it panicked.
pub async fn offload<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Option<T> {
    let mut work = Box::pin(work);
    let woken = Arc::new(Woken(Notify::new()));
    loop {
        let turn = THREADS.acquire().await.ok()?;
        let waker = Waker::from(woken.clone());
        let poll = move || {
            let _turn = turn;
            (work.as_mut().poll(&mut Context::from_waker(&waker)), work)
        };
        work = match tokio::task::spawn_blocking(poll).await.ok()? {
            (Poll::Ready(output), _) => return Some(output),
            (Poll::Pending, work) => work,
        };
        woken.0.notified().await;
    }
}
