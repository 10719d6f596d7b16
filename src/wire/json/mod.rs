//! JSON that is parsed only as deep as it is looked at.
//!
//! What the relay merely passes on stays a slice of the input, so key order, large numbers and half
//! surrogate pairs survive, and a 10 MB image is not copied until it is written. A `null` reads as absent.

pub mod scan;
mod text;

use std::borrow::Cow;
use std::collections::HashSet;

use text::escape;
pub use text::{Text, unescape};

#[derive(Clone, Debug)]
pub enum Json<'a> {
    /// Valid JSON text, of anything but a string.
    Raw(&'a str),
    /// What stands between a string's quotes, still escaped. Two of these join into a third.
    Escaped(Cow<'a, str>),
    /// Valid JSON text that is not in the input as it stands. It is only ever written.
    Made(String),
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
        $crate::wire::json::Object::with_capacity(<[&str]>::len(&[$($name),*]))$(.with($name, $value))*
    };
}
pub(crate) use object;

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        scan::value(text).filter(|(_, rest)| rest.is_empty()).map(|(value, _)| Self::raw(value))
    }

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
        self.escaped().map(unescape)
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
        matches!(self, Self::Object(_) | Self::Raw(_)).then(|| self.clone())?.into_object()
    }

    pub fn array(&self) -> Option<Vec<Json<'a>>> {
        matches!(self, Self::Array(_) | Self::Raw(_)).then(|| self.clone())?.into_array()
    }

    pub fn into_object(self) -> Option<Object<'a>> {
        match self {
            Self::Object(object) => Some(object),
            Self::Raw(text) => Object::parse(text),
            _ => None,
        }
    }

    pub fn into_array(self) -> Option<Vec<Json<'a>>> {
        match self {
            Self::Array(items) => Some(items),
            Self::Raw(text) => {
                let mut items = Vec::new();
                scan::items(text, |item| items.push(Self::raw(item))).map(|_| items)
            }
            _ => None,
        }
    }

    /// The items of an array, each read only when it is asked for. Any other value has none.
    pub fn into_items(self) -> impl Iterator<Item = Json<'a>> {
        let (mut unread, items) = match self {
            Self::Raw(text) => (text.strip_prefix('['), Vec::new()),
            Self::Array(items) => (None, items),
            _ => (None, Vec::new()),
        };
        let read = std::iter::from_fn(move || {
            // An object is parsed at once, since finding its end first would scan it twice.
            let (item, rest) = match Object::read(unread?) {
                Some((object, rest)) => (object.into(), rest),
                None => scan::value(unread?).map(|(value, rest)| (Self::raw(value), rest))?,
            };
            unread = rest.strip_prefix(',');
            Some(item)
        });
        read.chain(items)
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

    pub fn write(&self, out: &mut impl Sink) {
        match self {
            Self::Raw(text) => out.put(text),
            Self::Made(text) => out.put(text),
            Self::Escaped(inner) => {
                out.put("\"");
                out.put(inner);
                out.put("\"");
            }
            Self::Integer(number) => out.put(itoa::Buffer::new().format(*number)),
            Self::Object(object) => object.write(out),
            Self::Array(items) => {
                out.put("[");
                for (at, item) in items.iter().enumerate() {
                    if at > 0 {
                        out.put(",");
                    }
                    item.write(out);
                }
                out.put("]");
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
    pub fn with_capacity(members: usize) -> Self {
        Self(Vec::with_capacity(members))
    }

    pub fn parse(text: &'a str) -> Option<Self> {
        Self::read(text).filter(|(_, rest)| rest.is_empty()).map(|(object, _)| object)
    }

    /// The object that `text` starts with, and what follows it.
    fn read(text: &'a str) -> Option<(Self, &'a str)> {
        let mut members = Vec::with_capacity(8);
        let rest = scan::members(text, |name, value| members.push((unescape(name), Json::raw(value))))?;
        Some((Self(members), rest))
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

    pub fn string(&self, name: &str) -> Option<Text<'a>> {
        match self.get(name)? {
            Json::Escaped(text) => Some(Text(text.clone())),
            _ => None,
        }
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
        self.copy(name).unwrap_or(NULL).into_items().filter_map(Json::into_object)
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

    /// Sets each member of `other` that is not null.
    pub fn update(&mut self, mut other: Self) {
        other.retain(|_, value| !value.is_null());
        let names: HashSet<&str> = other.members().map(|(name, _)| name).collect();
        self.retain(|name, _| !names.contains(name));
        self.append(other);
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn write(&self, out: &mut impl Sink) {
        out.put("{");
        self.write_members(out);
        out.put("}");
    }

    pub fn write_members(&self, out: &mut impl Sink) {
        for (at, (name, value)) in self.0.iter().enumerate() {
            if at > 0 {
                out.put(",");
            }
            out.put("\"");
            out.put(&escape(name));
            out.put("\":");
            value.write(out);
        }
    }

    pub fn text(&self) -> String {
        let mut text = String::with_capacity(128);
        self.write(&mut text);
        text
    }
}

/// What JSON is written to.
pub trait Sink {
    fn put(&mut self, text: &str);
}

impl Sink for String {
    fn put(&mut self, text: &str) {
        self.push_str(text);
    }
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

impl<'a> From<Text<'a>> for Json<'a> {
    fn from(text: Text<'a>) -> Self {
        Self::Escaped(text.0)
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

#[cfg(test)]
mod tests;
