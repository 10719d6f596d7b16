//! Where a stream is cut changes none of its events.

#![no_main]

use authai_relay_fuzz::wire::sse::Parser;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((size, stream)) = input.split_first() else { return };
    assert_eq!(events(stream, usize::from(size % 16) + 1), events(stream, usize::MAX));
});

fn events(stream: &[u8], size: usize) -> Vec<(Vec<u8>, String)> {
    let (mut parser, mut seen) = (Parser::default(), Vec::new());
    for piece in stream.chunks(size) {
        let result = parser.push(piece, |event| {
            seen.push((event.name.to_vec(), event.data.to_owned()));
            Ok(())
        });
        assert!(result.is_ok());
    }
    seen
}
