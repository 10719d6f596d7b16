//! Any error of a provider's becomes valid JSON, and never the 401 that would sign a user out.

#![no_main]

use authai_relay_fuzz::assert_json;
use authai_relay_fuzz::wire::{Refusal, models, rejected_field};
use http::{HeaderMap, HeaderValue, StatusCode};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((status, rest)) = input.split_first() else { return };
    let (wait, body) = rest.split_at(rest.iter().position(|byte| *byte == b'\n').unwrap_or(0));
    let headers = HeaderMap::from_iter(HeaderValue::from_bytes(wait).map(|wait| (http::header::RETRY_AFTER, wait)));
    let status = StatusCode::from_u16(350 + u16::from(*status)).expect("three digits");
    let refusal = Refusal::new(status, &headers, body, 1_790_000_000_000);
    std::hint::black_box(rejected_field(&std::iter::once(bytes::Bytes::from(r#"{"top_p":1}"#)).collect(), &refusal));
    let error = refusal.error.scrubbed(&"the-access-token".into());
    assert!(error.status.as_u16() >= 400 && error.status != StatusCode::UNAUTHORIZED);
    assert_json(&error.object().text());
    models::parse(body, "provider")
        .into_iter()
        .flatten()
        .for_each(|model| assert_json(&serde_json::to_string(&model).expect("JSON")));
});
