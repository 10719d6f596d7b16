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

/// Replaces a tool's `name` if providers would refuse it. Gives the new name and the old.
pub fn rename_tool(tool: &mut Object) -> Option<(String, String)> {
    let name = tool.str("name").filter(|name| name.len() > MAX_NAME_BYTES || !name.chars().all(is_name_char))?;
    let name = name.into_owned();
    let alias = shorten(&name);
    tool.set("name", alias.clone());
    Some((alias, name))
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

fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}
