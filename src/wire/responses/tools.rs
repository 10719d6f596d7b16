//! Where a request declares its tools: in `tools`, and in `additional_tools` items of `input`.

use std::collections::HashMap;

use crate::wire::Result;
use crate::wire::json::{EMPTY_LIST, Json, Object};
use crate::wire::request::field;

const ADDITIONAL: &str = "additional_tools";

pub fn is_declaration(item: &Object) -> bool {
    item.is("type", ADDITIONAL)
}

/// A search of the text, which spares nearly every request a parse of its items.
pub fn may_have_declarations(body: &Object) -> bool {
    matches!(body.get("input"), Some(Json::Raw(text)) if text.starts_with('[') && text.contains(ADDITIONAL))
}

/// Copies the tools of `additional_tools` items into `tools`. One that is declared again replaces the first.
///
/// The items stay, so that errors about later ones give the caller's own indexes.
pub fn gather(body: &mut Object) -> Result<()> {
    if !may_have_declarations(body) {
        return Ok(());
    }
    let mut added = Vec::new();
    field::each(body.copy("input").unwrap_or(EMPTY_LIST), "input", |item| {
        if is_declaration(&item) {
            added.extend(field::map(&item, "tools", Ok)?);
        }
        Ok(())
    })?;
    if added.is_empty() {
        return Ok(());
    }
    let mut tools = Vec::new();
    let mut places = HashMap::new();
    for tool in field::map(body, "tools", Ok)?.into_iter().chain(added) {
        let name = ["type", "name", "server_label"].map(|member| tool.str(member).map(String::from));
        match *places.entry(name).or_insert(tools.len()) {
            place if place < tools.len() => tools[place] = tool,
            _ => tools.push(tool),
        }
    }
    body.set("tools", tools);
    Ok(())
}
