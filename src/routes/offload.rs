//! Runs a request's heavy work off the request threads, where it would hold up everyone else's.
//!
//! The threads are a fixed few. Tokio's blocking pool would spread the work over ever new ones, and the allocator
//! keeps freed memory for each thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock, mpsc};
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Notify, Semaphore, oneshot};

type Job = Box<dyn FnOnce() + Send>;

struct Workers {
    jobs: mpsc::Sender<Job>,
    /// One for each thread. Work waits here and not in the queue, so that a caller who leaves takes it along.
    turns: Semaphore,
}

static WORKERS: LazyLock<Workers> = LazyLock::new(|| {
    // Half of the cores are left for the request threads.
    let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
    let (jobs, queue) = mpsc::channel::<Job>();
    let queue = Arc::new(Mutex::new(queue));
    for _ in 0..threads {
        let queue = queue.clone();
        std::thread::spawn(move || {
            for job in std::iter::from_fn(|| queue.lock().recv().ok()) {
                catch_unwind(AssertUnwindSafe(job)).ok();
            }
        });
    }
    Workers { jobs, turns: Semaphore::new(threads) }
});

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
        let turn = WORKERS.turns.acquire().await.ok()?;
        let waker = Waker::from(woken.clone());
        let runtime = Handle::current();
        let (sender, polled) = oneshot::channel();
        let poll = move || {
            let _turn = turn;
            let _entered = runtime.enter();
            sender.send((work.as_mut().poll(&mut Context::from_waker(&waker)), work)).ok();
        };
        WORKERS.jobs.send(Box::new(poll)).ok()?;
        work = match polled.await.ok()? {
            (Poll::Ready(output), _) => return Some(output),
            (Poll::Pending, work) => work,
        };
        woken.0.notified().await;
    }
}
