//! No input is a valid JWT by itself, and one that is signed is taken only for HS256 and with a whole key.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use authai_relay_fuzz::config::{Environment, Secrets, Source};
use authai_relay_fuzz::vault::{Keyring, base64url};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Map, Value};
use sha2::Sha256;

const SECRET: &str = "5f1c9e0b7a3d48c6e2b94f70a1d86c35e9027bd4f6a813c05e7d92b4a60f38c1";

static KEYRING: LazyLock<Keyring> = LazyLock::new(|| {
    let identity: String = SECRET.chars().rev().collect();
    let source = Source::from_pairs([("AUTH_AI_JWT_SECRET", SECRET), ("AUTH_AI_IDENTITY_SECRET", &identity)]);
    Keyring::new(&Secrets::load(&source, Environment::Production, Path::new("")).expect("secrets"))
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    assert!(KEYRING.verify(input, 0).is_err());
    let Some(end) = input.iter().position(|byte| *byte == b'\n') else { return };
    let (header, payload) = input.split_at(end);
    let message = [header, payload].map(base64url).join(".");
    let mac = Hmac::<Sha256>::new_from_slice(&hex::decode(SECRET).expect("hex")).expect("a key");
    let jwt = format!("{message}.{}", base64url(mac.chain_update(&message).finalize().into_bytes()));
    let Ok((claims, _)) = KEYRING.verify(jwt.as_bytes(), 0) else { return };
    if let (Ok(header), Ok(payload)) =
        (serde_json::from_slice::<Map<_, Value>>(header), serde_json::from_slice::<Map<_, Value>>(payload))
    {
        assert!(header["alg"] == "HS256" && payload["v"] == 2 && payload["rid"] == *claims.record_id);
        assert!(payload["k"].as_str().is_some_and(|key| key.len() == 43) && payload["exp"] == claims.expires);
    }
});
