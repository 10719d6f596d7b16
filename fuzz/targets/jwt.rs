//! No input is a valid JWT by itself, and one that is signed is taken only for HS256 and with a whole key.

#![no_main]

use authai_relay_fuzz::vault::base64url;
use authai_relay_fuzz::{KEYRING, SECRET};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Map, Value};
use sha2::Sha256;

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
