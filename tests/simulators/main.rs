//! Runs the simulated providers, which approve every sign-in, until stdin closes. Prints the relay's
//! settings for them as one line of JSON.

#![allow(clippy::unwrap_used, reason = "a test tool")]

#[allow(dead_code, unused_imports, reason = "the scripting is for the Rust tests")]
#[path = "mod.rs"]
mod simulators;

use authai_relay::Clock;
use simulators::Simulator;

#[tokio::main]
async fn main() {
    let mut settings = serde_json::Map::new();
    for simulator in Simulator::start_all(&Clock::default()).await {
        simulator.state().approve_all = true;
        settings.extend(simulator.settings().map(|(name, value)| (name, value.into())));
    }
    println!("{}", serde_json::Value::from(settings));
    let wait = || std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    tokio::task::spawn_blocking(wait).await.unwrap().unwrap();
}
