//! No input is a valid DPoP proof by itself, and one that is signed is taken only for its own request and time.
//!
//! An input is a header and a payload on two lines. `$x` and `$y` stand for the signing key's coordinates.

#![no_main]

use std::sync::LazyLock;

use authai_relay_fuzz::vault::{Proof, Target, base64url};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use url::Url;

const URL: &str = "https://relay.example/auth/token";
const NOW_SECONDS: i64 = 1_790_000_000;

static KEY: LazyLock<EcdsaKeyPair> =
    LazyLock::new(|| EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).expect("a key"));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let target = Target { method: "POST", urls: vec![URL.into()], token: Some(b"jwt") };
    assert!(Proof::check(input, &target, 1000 * NOW_SECONDS).is_err());

    let Some((header, payload)) = str::from_utf8(input).ok().and_then(|text| text.split_once('\n')) else { return };
    let [x, y] = <[_; 2]>::from(KEY.public_key().as_ref()[1..].split_at(32)).map(base64url);
    let header = header.replace("$x", &x).replace("$y", &y);
    let message = [&header, payload].map(base64url).join(".");
    let signature = KEY.sign(&SystemRandom::new(), message.as_bytes()).expect("a signature");
    let proof = format!("{message}.{}", base64url(signature));
    let Ok(proof) = Proof::check(proof.as_bytes(), &target, 1000 * NOW_SECONDS) else { return };

    let key = format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#);
    assert_eq!(proof.thumbprint, base64url(Sha256::digest(key)));
    let [Ok(header), Ok(payload)] = [&header, payload].map(serde_json::from_str::<Map<_, Value>>) else { return };
    assert!(header["alg"] == "ES256" && header["typ"] == "dpop+jwt");
    assert!(payload["htm"] == "POST" && payload["ath"] == base64url(Sha256::digest("jwt")));
    assert!(payload["iat"].as_f64().is_some_and(|iat| (iat - NOW_SECONDS as f64).abs() < 61.0));
    let url = Url::parse(payload["htu"].as_str().expect("text")).expect("a URL");
    assert_eq!(url.origin().ascii_serialization() + url.path(), URL);
});
