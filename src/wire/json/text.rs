//! From text to what stands between a JSON string's quotes, and back. Most text needs no change.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, Visitor};

use super::scan::plain_bytes;

pub fn escape(text: &str) -> Cow<'_, str> {
    if plain_bytes(text.as_bytes()) == text.len() {
        return text.into();
    }
    let quoted = serde_json::Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned().into()
}

/// Half a surrogate pair is replaced, and is no error.
pub fn unescape(escaped: &str) -> Cow<'_, str> {
    if plain_bytes(escaped.as_bytes()) == escaped.len() {
        return escaped.into();
    }
    let quoted = ["\"", escaped, "\""].concat();
    serde_json::Deserializer::from_str(&quoted).deserialize_bytes(Lossy).unwrap_or_default().into()
}

struct Lossy;

impl Visitor<'_> for Lossy {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<String, E> {
        Ok(crate::wire::lossy(bytes).into_owned())
    }
}
