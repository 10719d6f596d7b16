//! The relay's own parsers, built from its source files. The relay's library does not export them.

use std::sync::LazyLock;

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

/// The JWT secret of [`KEYRING`].
pub const SECRET: &str = "5f1c9e0b7a3d48c6e2b94f70a1d86c35e9027bd4f6a813c05e7d92b4a60f38c1";

pub static KEYRING: LazyLock<vault::Keyring> = LazyLock::new(|| {
    let identity: String = SECRET.chars().rev().collect();
    let source = config::Source::from_pairs([("AUTH_AI_JWT_SECRET", SECRET), ("AUTH_AI_IDENTITY_SECRET", &identity)]);
    let secrets = config::Secrets::load(&source, config::Environment::Production, "".as_ref());
    vault::Keyring::new(&secrets.expect("secrets"))
});

pub fn assert_json(text: &str) {
    assert!(serde_json::from_str::<&serde_json::value::RawValue>(text).is_ok(), "not JSON: {text}");
}
