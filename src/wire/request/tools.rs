//! Where a request declares its tools: in `tools`, and on Responses in `additional_tools` items of `input` too.

use std::collections::HashMap;

use super::field;
use crate::wire::Result;
use crate::wire::json::{EMPTY_LIST, Json, Object};

const ADDITIONAL: &str = "additional_tools";

pub fn is_declaration(item: &Object) -> bool {
    item.is("type", ADDITIONAL)
}

pub fn has_any(body: &Object) -> bool {
    let has_list = |holder: &Object| holder.get("tools").is_some_and(|tools| !field::is_empty_list(tools));
    has_list(body) || may_have_items(body) && body.objects("input").any(|item| is_declaration(&item) && has_list(&item))
}

pub fn for_each<'a>(body: &mut Object<'a>, mut visit: impl FnMut(&mut Object<'a>)) {
    body.objects_mut("tools").for_each(&mut visit);
    if may_have_items(body) {
        for item in body.objects_mut("input").filter(|item| is_declaration(item)) {
            item.objects_mut("tools").for_each(&mut visit);
        }
    }
}

/// Copies the tools of `additional_tools` items into `tools`. One that is declared again replaces the first.
///
/// The items stay, so that errors about later ones give the caller's own indexes.
pub fn gather(body: &mut Object) -> Result<()> {
    let Some(input) = body.copy("input").filter(|input| field::is_list(input) && may_have_items(body)) else {
        return Ok(());
    };
    let mut added = Vec::new();
    field::each(input, "input", |item| {
        if is_declaration(&item) {
            added.extend(field::map(item.copy("tools").unwrap_or(EMPTY_LIST), "tools", Ok)?);
        }
        Ok(())
    })?;
    if added.is_empty() {
        return Ok(());
    }
    let own = field::map(body.copy("tools").unwrap_or(EMPTY_LIST), "tools", Ok)?;
    let mut tools = Vec::new();
    let mut places = HashMap::new();
    for tool in own.into_iter().chain(added) {
        let name = ["type", "name", "server_label"].map(|member| tool.str(member).map(String::from));
        match *places.entry(name).or_insert(tools.len()) {
            place if place < tools.len() => tools[place] = tool,
            _ => tools.push(tool),
        }
    }
    body.set("tools", tools);
    Ok(())
}

pub fn remove_declarations(body: &mut Object) {
    if may_have_items(body)
        && let Some(items) = body.get_mut("input").and_then(Json::array_mut)
    {
        items.retain(|item| !holds_declaration(item));
    }
}

fn holds_declaration(item: &Json) -> bool {
    match item {
        Json::Object(item) => is_declaration(item),
        raw => raw.object().is_some_and(|item| is_declaration(&item)),
    }
}

/// Spares nearly every request a parse of its items.
fn may_have_items(body: &Object) -> bool {
    match body.get("input") {
        Some(Json::Raw(text)) => memchr::memmem::find(text.as_bytes(), ADDITIONAL.as_bytes()).is_some(),
        Some(Json::Array(items)) => items.iter().any(holds_declaration),
        _ => false,
    }
}
