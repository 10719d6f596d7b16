//! JSON that is parsed only as deep as it is looked at.
//!
//! What the relay merely passes on stays a slice of the input, so key order, large numbers and half
//! surrogate pairs survive, and a 10 MB image is not copied until it is written. A `null` reads as absent.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

#[derive(Clone, Debug)]
pub enum Json<'a> {
    /// Valid JSON text, of anything but a string.
    Raw(&'a str),
    /// What stands between a string's quotes, still escaped. Two of these join into a third.
    Escaped(Cow<'a, str>),
    Integer(i64),
    Array(Vec<Json<'a>>),
    Object(Object<'a>),
}

#[derive(Clone, Debug, Default)]
pub struct Object<'a>(Vec<(Cow<'a, str>, Json<'a>)>);

pub const NULL: Json<'static> = Json::Raw("null");
pub const EMPTY_LIST: Json<'static> = Json::Raw("[]");

/// An [`Object`] literal. A member whose value is `None` is left out.
macro_rules! object {
    ($($name:literal: $value:expr),* $(,)?) => {
        $crate::wire::json::Object::default()$(.with($name, $value))*
    };
}
pub(crate) use object;

impl<'a> Json<'a> {
    /// `text` must be valid JSON, such as what [`Json::text`] gave.
    pub fn raw(text: &'a str) -> Self {
        match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) => Self::Escaped(inner.into()),
            None => Self::Raw(text),
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Raw("null"))
    }

    pub fn escaped(&self) -> Option<&str> {
        match self {
            Self::Escaped(inner) => Some(inner),
            _ => None,
        }
    }

    pub fn str(&self) -> Option<Cow<'_, str>> {
        let inner = self.escaped()?;
        if !inner.contains('\\') {
            return Some(inner.into());
        }
        let quoted = format!("\"{inner}\"");
        let Lossy(text) = serde_json::from_str(&quoted).ok()?;
        Some(text.into_owned().into())
    }

    /// A number, without its fraction.
    pub fn int(&self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(*number),
            Self::Raw(text) => text.parse().ok().or_else(|| text.parse::<f64>().ok().map(|n| n as i64)),
            _ => None,
        }
    }

    pub fn bool(&self) -> Option<bool> {
        match self {
            Self::Raw("true") => Some(true),
            Self::Raw("false") => Some(false),
            _ => None,
        }
    }

    pub fn object(&self) -> Option<Object<'a>> {
        match self {
            Self::Object(object) => Some(object.clone()),
            Self::Raw(text) if text.starts_with('{') => Object::parse(text).ok(),
            _ => None,
        }
    }

    pub fn array(&self) -> Option<Vec<Json<'a>>> {
        match self {
            Self::Array(items) => Some(items.clone()),
            Self::Raw(text) if text.starts_with('[') => serde_json::from_str(text).ok(),
            _ => None,
        }
    }

    pub fn object_mut(&mut self) -> Option<&mut Object<'a>> {
        if let Self::Raw(_) = self {
            *self = Self::Object(self.object()?);
        }
        match self {
            Self::Object(object) => Some(object),
            _ => None,
        }
    }

    pub fn array_mut(&mut self) -> Option<&mut Vec<Json<'a>>> {
        if let Self::Raw(_) = self {
            *self = Self::Array(self.array()?);
        }
        match self {
            Self::Array(items) => Some(items),
            _ => None,
        }
    }

    pub fn write(&self, out: &mut String) {
        match self {
            Self::Raw(text) => out.push_str(text),
            Self::Escaped(inner) => out.extend(["\"", inner, "\""]),
            Self::Integer(number) => out.push_str(itoa::Buffer::new().format(*number)),
            Self::Object(object) => object.write(out),
            Self::Array(items) => {
                out.push('[');
                for (at, item) in items.iter().enumerate() {
                    out.push_str(if at == 0 { "" } else { "," });
                    item.write(out);
                }
                out.push(']');
            }
        }
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        self.write(&mut text);
        text
    }
}

impl<'a> Object<'a> {
    pub fn parse(text: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str(text)
    }

    /// Of members with one name, the last counts, as in JavaScript and Python.
    pub fn get(&self, name: &str) -> Option<&Json<'a>> {
        let (_, value) = self.0.iter().rfind(|(key, _)| key == name)?;
        Some(value).filter(|value| !value.is_null())
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Json<'a>> {
        let (_, value) = self.0.iter_mut().rfind(|(key, _)| key == name)?;
        Some(value).filter(|value| !value.is_null())
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// A member to put into another object. What is still raw is not copied.
    pub fn copy(&self, name: &str) -> Option<Json<'a>> {
        self.get(name).cloned()
    }

    pub fn str(&self, name: &str) -> Option<Cow<'_, str>> {
        self.get(name)?.str()
    }

    /// A string member that is not empty, still escaped.
    pub fn filled(&self, name: &str) -> Option<&str> {
        self.get(name)?.escaped().filter(|text| !text.is_empty())
    }

    /// Whether a member is the given string.
    pub fn is(&self, name: &str, text: &str) -> bool {
        self.str(name).is_some_and(|value| value == text)
    }

    pub fn int(&self, name: &str) -> Option<i64> {
        self.get(name)?.int()
    }

    pub fn is_true(&self, name: &str) -> bool {
        self.get(name).and_then(Json::bool) == Some(true)
    }

    pub fn object(&self, name: &str) -> Option<Object<'a>> {
        self.get(name)?.object()
    }

    pub fn object_mut(&mut self, name: &str) -> Option<&mut Object<'a>> {
        self.get_mut(name)?.object_mut()
    }

    /// The objects in an array member; none if it is absent or something else.
    pub fn objects(&self, name: &str) -> impl Iterator<Item = Object<'a>> + use<'a> {
        let items = self.get(name).and_then(Json::array).unwrap_or_default();
        items.into_iter().filter_map(|item| item.object())
    }

    pub fn objects_mut(&mut self, name: &str) -> impl Iterator<Item = &mut Object<'a>> + use<'_, 'a> {
        self.get_mut(name).and_then(Json::array_mut).into_iter().flatten().filter_map(Json::object_mut)
    }

    pub fn members(&self) -> impl Iterator<Item = (&str, &Json<'a>)> {
        self.0.iter().map(|(name, value)| (name.as_ref(), value))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Appends a member that is not there yet, unless its value is `None`.
    pub fn with(mut self, name: &'a str, value: impl Member<'a>) -> Self {
        self.0.extend(value.member().map(|value| (name.into(), value)));
        self
    }

    pub fn set(&mut self, name: &'a str, value: impl Into<Json<'a>>) {
        match self.0.iter_mut().rfind(|(key, _)| key == name) {
            Some((_, old)) => *old = value.into(),
            None => self.0.push((name.into(), value.into())),
        }
    }

    /// Sets a member that is absent.
    pub fn fill(&mut self, name: &'a str, value: impl Into<Json<'a>>) {
        if !self.has(name) {
            self.set(name, value);
        }
    }

    pub fn take(&mut self, name: &str) -> Option<Json<'a>> {
        let (_, value) = self.0.extract_if(.., |(key, _)| key == name).last()?;
        Some(value).filter(|value| !value.is_null())
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&str, &Json<'a>) -> bool) {
        self.0.retain(|(name, value)| keep(name, value));
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn write(&self, out: &mut String) {
        out.push('{');
        for (at, (name, value)) in self.0.iter().enumerate() {
            out.extend([if at == 0 { "\"" } else { ",\"" }, &escape(name), "\":"]);
            value.write(out);
        }
        out.push('}');
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        self.write(&mut text);
        text
    }
}

fn escape(text: &str) -> Cow<'_, str> {
    if !text.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        return text.into();
    }
    let quoted = serde_json::Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned().into()
}

/// A value for [`Object::with`]: anything that is JSON, or an `Option` of it.
pub trait Member<'a> {
    fn member(self) -> Option<Json<'a>>;
}

impl<'a, T: Into<Json<'a>>> Member<'a> for T {
    fn member(self) -> Option<Json<'a>> {
        Some(self.into())
    }
}

impl<'a, T: Into<Json<'a>>> Member<'a> for Option<T> {
    fn member(self) -> Option<Json<'a>> {
        self.map(Into::into)
    }
}

impl<'a> From<&'a str> for Json<'a> {
    fn from(text: &'a str) -> Self {
        Self::Escaped(escape(text))
    }
}

impl From<String> for Json<'_> {
    fn from(text: String) -> Self {
        Self::Escaped(escape(&text).into_owned().into())
    }
}

impl From<i64> for Json<'_> {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<bool> for Json<'_> {
    fn from(value: bool) -> Self {
        Self::Raw(if value { "true" } else { "false" })
    }
}

impl<'a> From<Object<'a>> for Json<'a> {
    fn from(object: Object<'a>) -> Self {
        Self::Object(object)
    }
}

impl<'a, T: Into<Json<'a>>> From<Vec<T>> for Json<'a> {
    fn from(items: Vec<T>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

impl<'a> Deserialize<'a> for Json<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        <&RawValue>::deserialize(deserializer).map(|raw| Self::raw(raw.get()))
    }
}

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;
        impl<'a> Visitor<'a> for Members {
            type Value = Object<'a>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Object<'a>, M::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some((Lossy(name), value)) = map.next_entry()? {
                    members.push((name, value));
                }
                Ok(Object(members))
            }
        }
        deserializer.deserialize_map(Members)
    }
}

/// A decoded string, in which half a surrogate pair is replaced and is no error.
struct Lossy<'a>(Cow<'a, str>);

impl<'a> Deserialize<'a> for Lossy<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;
        impl<'a> Visitor<'a> for Text {
            type Value = Lossy<'a>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_borrowed_bytes<E>(self, bytes: &'a [u8]) -> Result<Lossy<'a>, E> {
                Ok(Lossy(super::lossy(bytes)))
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Lossy<'a>, E> {
                Ok(Lossy(String::from_utf8_lossy(bytes).into_owned().into()))
            }
        }
        deserializer.deserialize_bytes(Text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_not_looked_at_is_written_to_the_letter() {
        let text = r#"{"z":1e400,"a":{"y": 12345678901234567890123, "b":[ 1.0 ]},"half":"\ud83d"}"#;
        assert_eq!(Object::parse(text).unwrap().text(), text);
    }

    #[test]
    fn names_and_strings_are_read_through_their_escapes() {
        let object = Object::parse(r#"{"mod\u0065l":"a\n\u00e9\ud83d\ude42","gone":null}"#).unwrap();
        assert_eq!(object.str("model").unwrap(), "a\né🙂");
        assert!(!object.has("gone"));
        assert_eq!(object! {"a\"": "\\\n", "none": None::<i64>}.text(), r#"{"a\"":"\\\n"}"#);
    }

    #[test]
    fn deep_nesting_uses_no_stack() {
        let text = format!(r#"{{"a":{}{}}}"#, "[".repeat(1_000_000), "]".repeat(1_000_000));
        assert_eq!(Object::parse(&text).unwrap().text(), text);
    }
}
