//! Reads a request's fields, with errors that say where the fault is.

use serde::de::IgnoredAny;

use crate::error::ApiError;
use crate::wire::Result;
use crate::wire::conversation::{Content, Part};
use crate::wire::json::{Json, Object, Text};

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
    if !is_list(&list) {
        return Err(ApiError::invalid(name, "must be a list"));
    }
    list.into_items().enumerate().try_for_each(|(index, item)| {
        let path = || format!("{name}[{index}]");
        let item = item.into_object().ok_or_else(|| ApiError::invalid(&path(), "must be an object"))?;
        read(item).map_err(|error| within(&path(), error))
    })
}

/// As [`each`] for a member of `holder`, and collects what `read` gives. An absent list is empty.
pub fn map<'a, T>(holder: &Object<'a>, name: &str, mut read: impl FnMut(Object<'a>) -> Result<T>) -> Result<Vec<T>> {
    let mut results = Vec::new();
    if let Some(list) = holder.copy(name) {
        each(list, name, |item| read(item).map(|result| results.push(result)))?;
    }
    Ok(results)
}

pub fn within(path: &str, mut error: ApiError) -> ApiError {
    if let Some(param) = &mut error.param {
        error.message = error.message.replacen('`', &format!("`{path}."), 1);
        *param = format!("{path}.{param}");
    }
    error
}

pub fn string<'a>(object: &Object<'a>, name: &str) -> Result<Text<'a>> {
    object.string(name).ok_or_else(|| ApiError::invalid(name, "must be a string"))
}

pub fn optional_string<'a>(object: &Object<'a>, name: &str) -> Result<Option<Text<'a>>> {
    object.get(name).map(|_| string(object, name)).transpose()
}

pub fn optional_bool(object: &Object, name: &str) -> Result<Option<bool>> {
    object
        .get(name)
        .map(|value| value.bool().ok_or_else(|| ApiError::invalid(name, "must be true or false")))
        .transpose()
}

pub fn content<'a>(
    holder: &Object<'a>,
    name: &str,
    part: impl FnMut(Object<'a>) -> Result<Part<'a>>,
) -> Result<Content<'a>> {
    match holder.string(name) {
        Some(text) => Ok(Content::Text(text)),
        None if holder.get(name).is_some_and(is_list) => map(holder, name, part).map(Content::Parts),
        None => Err(ApiError::invalid(name, "must be a string or a list of parts")),
    }
}

/// Adds to `ignored` the name of each member that is not among the `known`.
pub fn ignore_others(object: &Object, known: &[&str], prefix: &str, ignored: &mut Vec<String>) {
    let others = object.members().filter(|(name, value)| !value.is_null() && !known.contains(name));
    ignored.extend(others.map(|(name, _)| format!("{prefix}{name}")));
}

/// Refuses the first field that is asked for. Each entry is a name, whether it is asked for, and advice.
pub fn refuse_any(fields: &[(&str, bool, &str)]) -> Result<()> {
    let refused = fields.iter().find(|(_, is_asked, _)| *is_asked);
    refused.map_or(Ok(()), |(name, _, advice)| Err(ApiError::unsupported(name, advice)))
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

pub fn require_messages(body: &Object) -> Result<()> {
    if body.get("messages").is_none_or(|list| !is_list(list) || is_empty_list(list)) {
        return Err(ApiError::invalid("messages", "must be a list of at least one message"));
    }
    Ok(())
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
pub fn take_path<'a>(object: &mut Object<'a>, path: &str) -> Option<Json<'a>> {
    // Most paths that are asked for are not there.
    if !object.members().any(|(name, _)| path.starts_with(name)) {
        return None;
    }
    let Some((name, inner)) = path.split_once('.') else {
        return object.take(path);
    };
    let outer = object.object_mut(name)?;
    let taken = outer.take(inner);
    if outer.is_empty() {
        object.take(name);
    }
    taken
}

pub fn set_path<'a>(object: &mut Object<'a>, path: &'a str, value: impl Into<Json<'a>>) {
    let Some((name, inner)) = path.split_once('.') else {
        return object.set(path, value);
    };
    object.fill(name, Object::default());
    if let Some(outer) = object.object_mut(name) {
        outer.set(inner, value);
    }
}

/// `Some` for a list with items, so that an empty one is left out.
pub fn if_any<T>(items: impl IntoIterator<Item = T>) -> Option<Vec<T>> {
    Some(Vec::from_iter(items)).filter(|items| !items.is_empty())
}
