//! Ids, tool names and cache keys in a form that every provider takes.

use crate::vault::digest;
use crate::wire::json::Object;

pub const MAX_NAME_BYTES: usize = 64;

/// Shortens the id in the member `name` if it is too long. A call and its result change alike.
pub fn shorten_id(holder: &mut Object, name: &'static str) {
    if let Some(short) = holder.str(name).filter(|id| id.len() > MAX_NAME_BYTES).map(|id| shorten(&id)) {
        holder.set(name, short);
    }
}

/// `None` for a name or an id that every provider takes as it is.
pub fn replacement(name: &str) -> Option<String> {
    (name.len() > MAX_NAME_BYTES || !name.chars().all(is_name_char)).then(|| shorten(name))
}

/// What a tool is called upstream. It needs no table, so a call in an earlier turn gets the same name.
pub fn tool_name(name: &str, namespace: Option<&str>) -> String {
    let flat = namespace.map_or_else(|| name.to_owned(), |namespace| format!("{namespace}__{name}"));
    replacement(&flat).unwrap_or(flat)
}

/// The caller's own key if it fits in a header, else one that stays the same for the user.
pub fn cache_key(body: &Object, user: &str) -> String {
    match body.str("prompt_cache_key").filter(|key| !key.is_empty()) {
        Some(key) if key.len() <= MAX_NAME_BYTES && key.bytes().all(|byte| byte.is_ascii_graphic()) => key.into(),
        Some(key) => digest(user, &key),
        None => digest("prompt cache", user),
    }
}

/// The readable start of a name, and a hash of all of it.
fn shorten(name: &str) -> String {
    let start = name.chars().map(|c| if is_name_char(c) { c } else { '_' }).take(MAX_NAME_BYTES - 17);
    format!("{}_{}", start.collect::<String>(), &digest("name", name)[..16])
}

pub fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}
