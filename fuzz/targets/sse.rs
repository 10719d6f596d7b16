//! Where a stream is cut changes none of its events.

#![no_main]

use authai_relay_fuzz::wire::sse::{Event, Parser};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((size, stream)) = input.split_first() else { return };
    assert_eq!(events(stream, usize::from(size % 16) + 1), events(stream, usize::MAX));
});

/// Each event's name and data.
fn events(stream: &[u8], size: usize) -> Vec<(Vec<u8>, String)> {
    let mut parser = Parser::default();
    let mut seen = Vec::new();
    let mut note = |event: Event| {
        seen.push((event.name.to_vec(), event.data.to_owned()));
        Ok(())
    };
    assert!(stream.chunks(size).all(|piece| parser.push(piece, &mut note).is_ok()));
    seen
}
