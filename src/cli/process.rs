//! What the relay asks of the operating system for its own process.

use anyhow::{Context, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// A core dump would hold the secrets, and the keys and tokens of the requests under way.
pub fn forbid_core_dumps() -> Result<()> {
    // Linux ignores the limit when it pipes dumps to a program. This also keeps out the user's debuggers.
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).context("cannot switch off core dumps")
}

/// Each stream takes two file descriptors, and the usual soft limit is 1,024.
pub fn allow_many_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // macOS calls the maximum unlimited, and then refuses that.
    for current in [maximum.unwrap_or(1 << 20), 10_240] {
        if setrlimit(Resource::Nofile, Rlimit { current: Some(current), maximum }).is_ok() {
            break;
        }
    }
}

/// The default hook prints a panic's message, which can quote whatever text was being handled.
pub fn log_panics_by_place() {
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(at = panic.location().map(ToString::to_string), "panic");
    }));
}
