//! Where a stream is cut changes none of its events.

#![no_main]

use authai_relay_fuzz::wire::ApiError;
use authai_relay_fuzz::wire::sse::{Event, Parser, Reader};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((size, stream)) = input.split_first() else { return };
    assert_eq!(events(stream, usize::from(size % 16) + 1), events(stream, usize::MAX));
});

#[derive(Debug, Default, PartialEq)]
struct Seen(Vec<(Vec<u8>, String)>);

impl Reader for Seen {
    fn event(&mut self, event: Event) -> Result<(), ApiError> {
        self.0.push((event.name.to_vec(), event.data.to_owned()));
        Ok(())
    }
}

fn events(stream: &[u8], size: usize) -> Seen {
    let (mut parser, mut seen) = (Parser::default(), Seen::default());
    assert!(stream.chunks(size).all(|piece| parser.push(piece, &mut seen).is_ok()));
    seen
}
