//! The `authai-relay` command.

fn main() -> std::process::ExitCode {
    authai_relay::run()
}
