//! Stands between the log and stderr, so that a reader who stalls holds up no request.
//!
//! A thread of its own writes what is queued. While the queue is full, lines are dropped and counted. Audit lines never
//! are: whoever has one asks [`has_room_for_audit`] first, and [`has_written`] afterwards.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

const MAX_BYTES: u64 = 1 << 20;
/// A write of up to this much to a pipe is not mixed with another process's.
const WRITE_BYTES: usize = 4096;

static STATE: Mutex<State> =
    Mutex::new(State { is_running: false, bytes: Vec::new(), queued: 0, written: 0, dropped: 0 });
static CHANGED: Condvar = Condvar::new();

struct State {
    is_running: bool,
    bytes: Vec<u8>,
    /// Bytes since the start.
    queued: u64,
    written: u64,
    /// Lines since the start.
    dropped: u64,
}

/// Takes one whole line in each write.
pub struct Writer {
    pub may_drop: bool,
}

/// The end of all that had been logged at some moment.
#[derive(Clone, Copy)]
pub struct Position(u64);

/// Until this is called, lines go straight to stderr.
pub fn start() -> io::Result<()> {
    std::thread::Builder::new().name("log".into()).spawn(run).map(|_| STATE.lock().is_running = true)
}

pub fn position() -> Position {
    Position(STATE.lock().queued)
}

pub fn has_written(position: Position) -> bool {
    STATE.lock().written >= position.0
}

/// There is more room for these than for the rest, which therefore cannot crowd them out.
pub fn has_room_for_audit() -> bool {
    let state = STATE.lock();
    state.queued - state.written < 2 * MAX_BYTES
}

pub fn dropped_lines() -> u64 {
    STATE.lock().dropped
}

/// Waits a moment for what is queued to be written.
pub fn flush() {
    let position = position();
    let deadline = Instant::now() + Duration::from_secs(2);
    while !has_written(position) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(1));
    }
}

impl Write for Writer {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = STATE.lock();
        if !state.is_running {
            drop(state);
            return io::stderr().write(line);
        }
        if self.may_drop && state.queued - state.written >= MAX_BYTES {
            state.dropped += 1;
        } else {
            state.bytes.extend_from_slice(line);
            state.queued += line.len() as u64;
            drop(state);
            CHANGED.notify_one();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn run() {
    let mut reported = 0;
    loop {
        let bytes = {
            let mut state = STATE.lock();
            CHANGED.wait_while(&mut state, |state| state.bytes.is_empty());
            std::mem::take(&mut state.bytes)
        };
        write_all(&bytes);
        let (dropped, has_room) = {
            let state = STATE.lock();
            (state.dropped, state.queued - state.written < MAX_BYTES / 2)
        };
        if dropped > reported && has_room {
            tracing::warn!(lines = dropped - reported, "log lines were dropped, since stderr was not read in time");
            reported = dropped;
        }
    }
}

/// For as long as that takes: a disk that is full may get room again.
fn write_all(mut rest: &[u8]) {
    while !rest.is_empty() {
        let lines = memchr::memrchr(b'\n', &rest[..rest.len().min(WRITE_BYTES)]).map_or(rest, |end| &rest[..=end]);
        match io::stderr().write(lines) {
            Ok(length @ 1..) => {
                rest = &rest[length..];
                STATE.lock().written += length as u64;
            }
            _ => std::thread::sleep(Duration::from_millis(100)),
        }
    }
}
