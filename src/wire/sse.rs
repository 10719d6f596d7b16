//! Server-sent events, as the HTML standard defines them (section 9.2.6), in time linear in the input.

use super::json::Object;
use super::{MAX_REPLY_BYTES, Result, lossy};
use crate::error::ApiError;

pub const HEARTBEAT: &str = ": keep-alive\n\n";

pub struct Event<'a> {
    /// Empty when the event has no name.
    pub name: &'a [u8],
    pub data: &'a str,
}

#[derive(Default)]
pub struct Parser {
    /// The start of a line whose end has not come yet.
    partial: Vec<u8>,
    name: Vec<u8>,
    /// Each `data` line so far, with a line feed after it.
    data: Vec<u8>,
    after_cr: bool,
    past_first_line: bool,
}

impl Parser {
    /// Gives `on_event` each event that `bytes` completes. An event left unfinished at the end of a stream is
    /// never given.
    pub fn push(&mut self, mut bytes: &[u8], on_event: &mut impl FnMut(Event) -> Result<()>) -> Result<()> {
        // All at once, which is faster than event by event.
        let text = simdutf8::basic::from_utf8(bytes).unwrap_or_default();
        while !bytes.is_empty() {
            if std::mem::take(&mut self.after_cr) && bytes[0] == b'\n' {
                bytes = &bytes[1..];
            }
            if self.is_between_events()
                && let Some((name, data, rest)) = plain_event(bytes)
            {
                let end = text.len().saturating_sub(rest.len() + "\n\n".len());
                let checked = end.checked_sub(data.len()).and_then(|start| text.get(start..end));
                on_event(Event { name, data: &checked.map_or_else(|| lossy(data), Into::into) })?;
                bytes = rest;
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', bytes);
            let piece = &bytes[..end.unwrap_or(bytes.len())];
            if self.held_bytes() + piece.len() > MAX_REPLY_BYTES {
                return Err(ApiError::reply_too_large());
            }
            let Some(end) = end else {
                self.partial.extend_from_slice(piece);
                break;
            };
            if self.partial.is_empty() {
                self.line(piece, on_event)?;
            } else {
                let mut line = std::mem::take(&mut self.partial);
                line.extend_from_slice(piece);
                self.line(&line, on_event)?;
            }
            self.after_cr = bytes[end] == b'\r';
            bytes = &bytes[end + 1..];
        }
        Ok(())
    }

    pub fn held_bytes(&self) -> usize {
        self.data.len() + self.partial.len()
    }

    fn is_between_events(&self) -> bool {
        self.past_first_line && self.held_bytes() == 0 && self.name.is_empty()
    }

    fn line(&mut self, mut line: &[u8], on_event: &mut impl FnMut(Event) -> Result<()>) -> Result<()> {
        if !std::mem::replace(&mut self.past_first_line, true) {
            line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
        }
        if line.is_empty() {
            if self.data.pop().is_some() {
                on_event(Event { name: &self.name, data: &lossy(&self.data) })?;
            }
            self.name.clear();
            self.data.clear();
            // One large event must not be paid for through the rest of a long stream.
            self.data.shrink_to(4096);
            return Ok(());
        }
        let (field, value) =
            line.iter().position(|byte| *byte == b':').map_or((line, &[][..]), |at| (&line[..at], &line[at + 1..]));
        let value = value.strip_prefix(b" ").unwrap_or(value);
        match field {
            b"event" => value.clone_into(&mut self.name),
            b"data" => {
                self.data.extend_from_slice(value);
                self.data.push(b'\n');
            }
            _ => {}
        }
        Ok(())
    }
}

/// The name and data of an event that is all there and in the usual form, which then need no copy, and the rest.
fn plain_event(bytes: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    fn line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (line, rest) = bytes.split_at(memchr::memchr2(b'\n', b'\r', bytes)?);
        Some((line, rest.strip_prefix(b"\n")?))
    }
    let (name, rest) = bytes.strip_prefix(b"event: ").map_or(Some((&[][..], bytes)), line)?;
    let (data, rest) = line(rest.strip_prefix(b"data: ")?)?;
    Some((name, data, rest.strip_prefix(b"\n")?)).filter(|_| bytes.len() - rest.len() <= MAX_REPLY_BYTES)
}

/// Writes one event, with its data on one line. `name` must hold no line break.
pub fn write(out: &mut String, name: Option<&str>, data: &Object) {
    if let Some(name) = name {
        out.extend(["event: ", name, "\n"]);
    }
    out.push_str("data: ");
    let start = out.len();
    data.write(out);
    // In valid JSON a line break can only stand between tokens.
    if memchr::memchr2(b'\n', b'\r', &out.as_bytes()[start..]).is_some() {
        let lines = out.split_off(start);
        out.extend(lines.split(['\n', '\r']));
    }
    out.push_str("\n\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    fn events(pieces: &[&[u8]]) -> Result<Vec<String>> {
        let mut parser = Parser::default();
        let mut seen = Vec::new();
        for piece in pieces {
            parser.push(piece, &mut |event| {
                seen.push(format!("{}|{}", String::from_utf8_lossy(event.name), event.data));
                Ok(())
            })?;
        }
        Ok(seen)
    }

    #[test]
    fn the_standard_is_followed_wherever_the_stream_is_cut() {
        let stream = b"\xEF\xBB\xBFdata: a\r\ndata:  b\r\n\r\n: comment\nevent: x\nid: 1\nretry: 5\ndata:c:d\r\r\
            event: lost\n\ndata\n\ndata\ndata\n\nDATA: no\n\ndata: \xC3\xA9\xFF\n\r\nevent: y\ndata: e\n\n\
            data: f\n\nevent: z\nid: 2\ndata: g\n\ndata: h\rdata: i\n\ndata: unfinished\n";
        for cut in 0..=stream.len() {
            let seen = events(&[&stream[..cut], &stream[cut..]]).unwrap();
            assert_eq!(
                seen,
                ["|a\n b", "x|c:d", "|", "|\n", "|é\u{FFFD}", "y|e", "|f", "z|g", "|h\ni"],
                "cut at byte {cut}"
            );
        }
    }

    #[test]
    fn one_event_is_capped_and_a_stream_of_many_is_not() {
        let line = format!("data: {}\n", "x".repeat(1 << 20));
        let event = format!("{line}\n");
        assert_eq!(events(&[event.as_bytes(); 33]).unwrap().len(), 33);
        for piece in [line.as_bytes(), line.trim_end().as_bytes()] {
            assert_eq!(events(&[piece; 33]).unwrap_err().code.unwrap(), "reply_too_large");
        }
    }

    #[test]
    fn data_that_came_on_several_lines_is_written_on_one() {
        let mut out = String::new();
        write(&mut out, Some("x"), &Object::parse("{\"a\":[1,\r\n2],\n\"b\":\"\\n\"}").unwrap());
        assert_eq!(out, "event: x\ndata: {\"a\":[1,2],\"b\":\"\\n\"}\n\n");
    }
}
