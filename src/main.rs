//! The `authai-relay` command.

use mimalloc::MiMalloc;
use zeroizing_alloc::ZeroAlloc;

/// Wipes what is freed, since the HTTP, TLS and JSON libraries copy tokens into buffers of their own.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<MiMalloc> = ZeroAlloc(MiMalloc);

fn main() -> std::process::ExitCode {
    authai_relay::run()
}
