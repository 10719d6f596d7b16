//! Checks JSON's grammar (RFC 8259) and finds where each value ends. It builds nothing and does not recurse.
//!
//! Each function reads from the start of its input, and gives `None` unless what stands there is valid.

/// Calls `each` with the name, still escaped, and the text of every member of an object. Gives what follows it.
pub fn members<'a>(json: &'a str, mut each: impl FnMut(&'a str, &'a str)) -> Option<&'a str> {
    entries(json, b'{', b'}', |entry| {
        let (name, start) = name(entry)?;
        let rest = after_value(start)?;
        each(between(json, &entry[1..], &entry[1 + name..])?, between(json, start, rest)?);
        Some(rest)
    })
}

/// Calls `each` with the text of every item of an array. Gives what follows it.
pub fn items<'a>(json: &'a str, mut each: impl FnMut(&'a str)) -> Option<&'a str> {
    entries(json, b'[', b']', |entry| {
        let rest = after_value(entry)?;
        each(between(json, entry, rest)?);
        Some(rest)
    })
}

/// A value's text, and what follows it. Neither starts with a space.
pub fn value(json: &str) -> Option<(&str, &str)> {
    let start = space(json.as_bytes());
    let rest = after_value(start)?;
    between(json, start, rest).zip(between(json, space(rest), &[]))
}

/// What follows a string.
fn string(bytes: &[u8]) -> Option<&[u8]> {
    inside_string(bytes.strip_prefix(b"\"")?)?.get(1..)
}

/// What follows the inside of a string, which is its closing quote and the rest.
pub fn inside_string(mut rest: &[u8]) -> Option<&[u8]> {
    loop {
        rest = match &rest[plain_bytes(rest)..] {
            end @ [b'"', ..] => return Some(end),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', rest @ ..] => rest,
            [b'\\', b'u', a, b, c, d, rest @ ..] if [a, b, c, d].into_iter().all(u8::is_ascii_hexdigit) => rest,
            _ => return None,
        };
    }
}

/// What follows a number.
pub fn number(bytes: &[u8]) -> Option<&[u8]> {
    let unsigned = bytes.strip_prefix(b"-").unwrap_or(bytes);
    let mut rest = unsigned.strip_prefix(b"0").or_else(|| digits(unsigned))?;
    if let [b'.', fraction @ ..] = rest {
        rest = digits(fraction)?;
    }
    match rest {
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => digits(exponent),
        _ => Some(rest),
    }
}

/// How many bytes at the start can stand in a string as they are.
#[inline(always)]
pub fn plain_bytes(bytes: &[u8]) -> usize {
    let (blocks, tail) = bytes.as_chunks::<16>();
    for (number, block) in blocks.iter().enumerate() {
        // With no branch inside a block, the compiler tests all of its bytes at once.
        let marks = block.map(|byte| if is_special(byte) { 0xFF } else { 0 });
        if marks.iter().fold(false, |any, mark| any | (*mark != 0)) {
            return 16 * number + u128::from_le_bytes(marks).trailing_zeros() as usize / 8;
        }
    }
    bytes.len() - tail.len() + tail.iter().take_while(|byte| !SPECIAL[usize::from(**byte)]).count()
}

const fn is_special(byte: u8) -> bool {
    (byte < b' ') | (byte == b'"') | (byte == b'\\')
}

/// For single bytes, looking up is faster than three tests.
static SPECIAL: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0;
    while byte < 128 {
        table[byte as usize] = is_special(byte);
        byte += 1;
    }
    table
};

/// Walks an object or an array, and the space around it. `entry` gives what follows one of its entries.
fn entries<'a>(
    json: &'a str,
    open: u8,
    close: u8,
    mut entry: impl FnMut(&'a [u8]) -> Option<&'a [u8]>,
) -> Option<&'a str> {
    let mut rest = space(space(json.as_bytes()).strip_prefix(&[open])?);
    if rest.first() != Some(&close) {
        rest = space(entry(rest)?);
        while let [b',', next @ ..] = rest {
            rest = space(entry(space(next))?);
        }
    }
    between(json, space(rest.strip_prefix(&[close])?), &[])
}

fn after_value(mut rest: &[u8]) -> Option<&[u8]> {
    let mut open = Nesting::default();
    loop {
        rest = match rest {
            [b'"', ..] => string(rest)?,
            [bracket @ (b'{' | b'['), inside @ ..] => match (bracket, space(inside)) {
                (b'{', [b'}', rest @ ..]) | (b'[', [b']', rest @ ..]) => rest,
                (_, first) => {
                    open.push(*bracket == b'{');
                    rest = if *bracket == b'{' { name(first)?.1 } else { first };
                    continue;
                }
            },
            [b't', b'r', b'u', b'e', rest @ ..] | [b'n', b'u', b'l', b'l', rest @ ..] => rest,
            [b'f', b'a', b'l', b's', b'e', rest @ ..] => rest,
            _ => number(rest)?,
        };
        // Close what ends here, up to the next value.
        rest = loop {
            let Some(in_object) = open.innermost() else { return Some(rest) };
            match (space(rest), in_object) {
                ([b',', next @ ..], true) => break name(space(next))?.1,
                ([b',', next @ ..], false) => break space(next),
                ([b'}', after @ ..], true) | ([b']', after @ ..], false) => rest = after,
                _ => return None,
            }
            open.pop();
        };
    }
}

/// The length of a member's name, without its quotes, and the start of its value.
fn name(member: &[u8]) -> Option<(usize, &[u8])> {
    let rest = string(member)?;
    Some((member.len() - rest.len() - 2, space(space(rest).strip_prefix(b":")?)))
}

fn digits(bytes: &[u8]) -> Option<&[u8]> {
    let count = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
    (count > 0).then(|| &bytes[count..])
}

fn space(mut bytes: &[u8]) -> &[u8] {
    while let [b' ' | b'\n' | b'\r' | b'\t', rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}

/// The text from where one ending of `json` starts to where a shorter one does.
fn between<'a>(json: &'a str, from: &[u8], to: &[u8]) -> Option<&'a str> {
    json.get(json.len() - from.len()..json.len() - to.len())
}

/// A bit for each open bracket, set for an object. Only deep nesting allocates.
#[derive(Default)]
struct Nesting {
    depth: usize,
    inner: u64,
    outer: Vec<u64>,
}

impl Nesting {
    fn push(&mut self, is_object: bool) {
        if self.depth > 0 && self.depth.is_multiple_of(64) {
            self.outer.push(self.inner);
        }
        self.depth += 1;
        self.inner = self.inner << 1 | u64::from(is_object);
    }

    fn pop(&mut self) {
        self.depth -= 1;
        self.inner = if self.depth.is_multiple_of(64) { self.outer.pop().unwrap_or(0) } else { self.inner >> 1 };
    }

    fn innermost(&self) -> Option<bool> {
        (self.depth > 0).then_some(self.inner & 1 == 1)
    }
}
