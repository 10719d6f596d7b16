//! Reads a request's fields, with errors that say where the fault is.

use serde::de::IgnoredAny;

use crate::wire::json::{Json, Object};
use crate::wire::{ApiError, Result};

pub fn body(bytes: &[u8]) -> Result<Object<'_>> {
    let invalid = |why| ApiError::bad_request("invalid_json", format!("The body must be a JSON object: {why}."));
    super::shape::check(bytes).map_err(invalid)?;
    let text = simdutf8::basic::from_utf8(bytes).map_err(|_| invalid("it is not UTF-8".to_owned()))?;
    let text = text.trim_start_matches('\u{FEFF}');
    // The slower parser tells where the fault is.
    Object::parse(text).ok_or_else(|| match serde_json::from_str::<IgnoredAny>(text) {
        Ok(_) => invalid("it is another kind of value".to_owned()),
        Err(error) => invalid(error.to_string()),
    })
}

/// Calls `read` on each object of the list `name`, and puts `name[index].` before the field in its errors.
pub fn each<'a>(list: Json<'a>, name: &str, mut read: impl FnMut(Object<'a>) -> Result<()>) -> Result<()> {
    let items = list.into_array().ok_or_else(|| ApiError::invalid(name, "must be a list"))?;
    items.into_iter().enumerate().try_for_each(|(index, item)| {
        let path = || format!("{name}[{index}]");
        let item = item.into_object().ok_or_else(|| ApiError::invalid(&path(), "must be an object"))?;
        read(item).map_err(|error| within(&path(), error))
    })
}

/// As [`each`], and collects what `read` gives.
pub fn map<'a, T>(list: Json<'a>, name: &str, read: impl Fn(Object<'a>) -> Result<T>) -> Result<Vec<T>> {
    let mut results = Vec::new();
    each(list, name, |item| read(item).map(|result| results.push(result)))?;
    Ok(results)
}

pub fn within(path: &str, mut error: ApiError) -> ApiError {
    if let Some(param) = &mut error.param {
        error.message = error.message.replacen('`', &format!("`{path}."), 1);
        *param = format!("{path}.{param}");
    }
    error
}

pub fn string<'a>(object: &Object<'a>, name: &str) -> Result<Json<'a>> {
    let value = object.copy(name).filter(|value| value.escaped().is_some());
    value.ok_or_else(|| ApiError::invalid(name, "must be a string"))
}

pub fn nested<'a>(object: &Object<'a>, name: &str) -> Result<Object<'a>> {
    object.object(name).ok_or_else(|| ApiError::invalid(name, "must be an object"))
}

/// Takes out a member that is an object. An absent one is empty.
pub fn take_nested<'a>(object: &mut Object<'a>, name: &str) -> Result<Object<'a>> {
    let mut inner = if object.has(name) { nested(object, name)? } else { Object::default() };
    object.take(name);
    inner.retain(|_, value| !value.is_null());
    Ok(inner)
}

pub fn is_list(value: &Json) -> bool {
    matches!(value, Json::Array(_)) || matches!(value, Json::Raw(text) if text.starts_with('['))
}

pub fn is_empty_list(value: &Json) -> bool {
    match value {
        Json::Array(items) => items.is_empty(),
        Json::Raw(text) => text.strip_prefix('[').is_some_and(|rest| rest.trim_start() == "]"),
        _ => false,
    }
}

/// Whether `name`, or `outer.inner`, is there.
pub fn has_path(object: &Object, path: &str) -> bool {
    match path.split_once('.') {
        Some((outer, inner)) => object.object(outer).is_some_and(|outer| outer.has(inner)),
        None => object.has(path),
    }
}

/// Takes out `name` or `outer.inner`, and `outer` too if that leaves it empty.
pub fn take_path(object: &mut Object, path: &str) -> bool {
    // Most paths that a rule names are not there.
    if !object.members().any(|(name, _)| path.starts_with(name)) {
        return false;
    }
    let Some((name, inner)) = path.split_once('.') else {
        return object.take(path).is_some();
    };
    let Some(outer) = object.object_mut(name) else { return false };
    let taken = outer.take(inner).is_some();
    if outer.is_empty() {
        object.take(name);
    }
    taken
}

/// Moves the named members, where present, from one object to the end of another.
pub fn carry<'a>(from: &mut Object<'a>, names: &[&'static str], to: Object<'a>) -> Object<'a> {
    names.iter().fold(to, |to, name| to.with(name, from.take(name)))
}

/// `Some` for an object with members, so that an empty one is left out.
pub fn if_any(object: Object) -> Option<Object> {
    Some(object).filter(|object| !object.is_empty())
}
