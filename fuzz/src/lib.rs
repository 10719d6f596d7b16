//! The relay's own parsers, built from its source files. The relay's library does not export them.

#[path = "../../src/server/address.rs"]
pub mod address;
#[path = "../../src/session/bearer.rs"]
pub mod bearer;
#[allow(dead_code, reason = "the parsers use only a part of it")]
#[path = "../../src/clock.rs"]
pub mod clock;
#[path = "../../src/config/mod.rs"]
pub mod config;
#[path = "../../src/error/mod.rs"]
pub mod error;
#[allow(dead_code, reason = "the parsers use only a part of it")]
#[path = "../../src/vault/mod.rs"]
pub mod vault;
#[path = "../../src/wire/mod.rs"]
pub mod wire;

pub fn assert_json(text: &str) {
    assert!(serde_json::from_str::<&serde_json::value::RawValue>(text).is_ok(), "not JSON: {text}");
}
