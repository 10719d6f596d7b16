//! From text to what stands between a JSON string's quotes, and back. Most text needs no change.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, Visitor};

use super::scan::plain_bytes;

/// What stands between a string's quotes: still escaped, and borrowed from the input until it is changed.
#[derive(Clone, Debug, Default, Eq, Hash, PartialEq)]
pub struct Text<'a>(pub Cow<'a, str>);

impl<'a> Text<'a> {
    pub fn escaped(text: &'a str) -> Self {
        Self(text.into())
    }

    pub fn plain(&self) -> Cow<'_, str> {
        unescape(&self.0)
    }

    pub fn from_plain(text: &str) -> Self {
        Self(escape(text).into_owned().into())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Appends `more`. The escaped `gap` goes between the two, unless either is empty.
    pub fn join(&mut self, gap: &str, more: Self) {
        if self.is_empty() {
            *self = more;
        } else if !more.is_empty() {
            self.0.to_mut().extend([gap, &more.0]);
        }
    }

    pub fn if_any(self) -> Option<Self> {
        Some(self).filter(|text| !text.is_empty())
    }
}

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
