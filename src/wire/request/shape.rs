//! What a body's shape alone tells, before any of it is parsed.

const MAX_DEPTH: usize = 128;
const MAX_VALUES: usize = 1_000_000;

/// What parsing and translating are taken to allocate for an object, a member, and any further value.
const OBJECT_BYTES: usize = 512;
const MEMBER_BYTES: usize = 160;
const VALUE_BYTES: usize = 48;
/// The worst body of this size needs a few hundred KiB, and only while it is being parsed.
const TOO_SHORT_TO_WEIGH: usize = 2 << 10;

#[derive(Default)]
struct Shape {
    objects: usize,
    members: usize,
    values: usize,
}

/// Deep nesting would exhaust a provider's stack, and each value that is read costs more than its bytes.
pub fn check(bytes: &[u8]) -> Result<(), String> {
    let is_plainly_fine = bytes.len() <= MAX_VALUES && memchr::memchr2_iter(b'[', b'{', bytes).nth(MAX_DEPTH).is_none();
    if is_plainly_fine || measure(bytes).is_some() {
        return Ok(());
    }
    Err(format!("it may nest {MAX_DEPTH} deep and hold {MAX_VALUES} values"))
}

/// How many bytes working on a body may take, beside its text. One that [`check`] refuses takes none.
pub fn weight(bytes: &[u8]) -> usize {
    let shape = (bytes.len() > TOO_SHORT_TO_WEIGH).then(|| measure(bytes)).flatten().unwrap_or_default();
    shape.objects * OBJECT_BYTES + shape.members * MEMBER_BYTES + shape.values * VALUE_BYTES
}

/// `None` if it is over a limit.
fn measure(mut rest: &[u8]) -> Option<Shape> {
    let mut shape = Shape::default();
    let mut depth = 0_usize;
    while let Some((byte, after)) = rest.split_first() {
        rest = after;
        match byte {
            b'[' | b'{' => {
                depth += 1;
                shape.values += 1;
                shape.objects += usize::from(*byte == b'{');
            }
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' => shape.values += 1,
            b':' => shape.members += 1,
            b'"' => {
                while let Some(at) = memchr::memchr2(b'"', b'\\', rest) {
                    let ends = rest[at] == b'"';
                    rest = rest.get(at + if ends { 1 } else { 2 }..).unwrap_or_default();
                    if ends {
                        break;
                    }
                }
            }
            _ => {}
        }
        if depth > MAX_DEPTH || shape.values > MAX_VALUES {
            return None;
        }
    }
    Some(shape)
}
