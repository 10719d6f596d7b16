//! A bearer token follows its scheme, and no header changes the address of a caller who is no proxy.

#![no_main]

use authai_relay_fuzz::{address, bearer};
use http::{HeaderMap, HeaderName, HeaderValue};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let names = ["authorization", "x-forwarded-for", "x-forwarded-for", "authorization"].map(HeaderName::from_static);
    let values = input.split(|byte| *byte == b'\n').filter_map(|line| HeaderValue::from_bytes(line).ok());
    let mut headers = HeaderMap::from_iter(names.into_iter().zip(values));
    if let Some(token) = bearer::bearer(&headers) {
        let line = headers["authorization"].as_bytes();
        assert!(line[..7].eq_ignore_ascii_case(b"bearer ") && line[7..].trim_ascii() == token);
    }
    let (trusted, proxy, stranger) =
        (["127.0.0.0/8".parse().expect("a network")], [127, 0, 0, 1].into(), [192, 0, 2, 1].into());
    std::hint::black_box(address::of_caller(proxy, &headers, &trusted));
    assert_eq!(address::of_caller(stranger, &headers, &trusted), stranger);
    headers.append("x-forwarded-for", HeaderValue::from_static("192.0.2.1"));
    assert_eq!(address::of_caller(proxy, &headers, &trusted), stranger);
});
