//! A request's tools, which are in `tools`, in `additional_tools` items of `input`, and in namespaces in either.

use std::collections::{HashMap, HashSet};

use super::call_type;
use crate::wire::conversation::ToolKind;
use crate::wire::json::{EMPTY_LIST, Json, Object, Text, object};
use crate::wire::request::tools::{Aliases, WRAPPED_SCHEMA, describe_wrapped, unwrap_input, wrap_input};
use crate::wire::request::{field, names, rules};
use crate::wire::{Result, openai};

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
            place if place < tools.len() => redeclare(&mut tools[place], tool),
            _ => tools.push(tool),
        }
    }
    body.set("tools", tools);
    Ok(())
}

/// A namespace that is declared again keeps those of its earlier tools that the new one does not name.
fn redeclare<'a>(old: &mut Object<'a>, mut new: Object<'a>) {
    if new.is("type", "namespace") {
        let named: HashSet<_> = new.objects("tools").map(|tool| tool.string("name")).collect();
        let kept = old.objects("tools").filter(|tool| !named.contains(&tool.string("name")));
        new.set("tools", Vec::from_iter(kept.chain(new.objects("tools"))));
    }
    *old = new;
}

/// Leaves out the built-in tools that the upstream lacks, unless `tool_choice` forces one.
pub fn leave_out(body: &mut Object, is_lacking: impl Fn(&Object) -> bool, ignored: &mut Vec<String>) -> Result<()> {
    let mut kinds = HashSet::new();
    let mut tools = field::map(body, "tools", Ok)?;
    for tool in tools.extract_if(.., |tool| is_lacking(tool)) {
        let kind = tool.str("type").unwrap_or_default().into_owned();
        ignored.push(format!("tools.{kind}"));
        kinds.insert(kind);
    }
    if kinds.is_empty() {
        return Ok(());
    }
    body.set("tools", tools);

    let Some(choice) = body.object_mut("tool_choice") else { return Ok(()) };
    let was_left_out = |tool: &Object| is_lacking(tool) || tool.str("type").is_some_and(|kind| kinds.contains(&*kind));
    if !choice.is("type", "allowed_tools") {
        return if was_left_out(choice) { Err(rules::forced_tool_is_lacking()) } else { Ok(()) };
    }
    match field::if_any(choice.objects("tools").filter(|tool| !was_left_out(tool))) {
        Some(allowed) => choice.set("tools", allowed),
        None if choice.is("mode", "required") => return Err(rules::forced_tool_is_lacking()),
        None => body.set("tool_choice", "none"),
    }
    Ok(())
}

/// The built-in tool whose earlier use an input item records.
pub fn used_by(item: &Object) -> Option<Object<'static>> {
    let kind = item.str("type")?;
    let tool = kind.strip_suffix("_call").or(kind.strip_suffix("_output"))?;
    Some(object! {"type": tool.to_owned()})
}

/// A flat list has no place for what a namespace says of itself, so its first tool says it.
pub fn with_group<'a>(namespace: &Object<'a>, description: Option<Text<'a>>) -> Option<Text<'a>> {
    let mut text = namespace.string("description").unwrap_or_default();
    text.join(r"\n\n", description.unwrap_or_default());
    text.if_any()
}

/// Makes plain functions of the request's namespaces and custom tools.
pub fn flatten(body: &mut Object, aliases: &mut Aliases) -> Result<()> {
    let mut flat = Vec::new();
    for tool in field::map(body, "tools", Ok)? {
        if !tool.is("type", "namespace") {
            flat.push(as_function(tool, None, aliases));
            continue;
        }
        for (at, member) in tool.objects("tools").enumerate() {
            let mut function = as_function(member, tool.str("name").as_deref(), aliases);
            if let Some(description) = with_group(&tool, function.string("description")).filter(|_| at == 0) {
                function.set("description", description);
            }
            flat.push(function);
        }
    }
    aliases.check_apart(flat.iter().filter_map(|tool| tool.str("name").map(String::from)))?;
    if body.has("tools") {
        body.set("tools", flat);
    }
    Ok(())
}

fn as_function<'a>(mut tool: Object<'a>, namespace: Option<&str>, aliases: &mut Aliases) -> Object<'a> {
    let Some((kind, name)) = ToolKind::read(&tool).zip(tool.str("name")) else { return tool };
    let name = aliases.declare(&name, namespace, kind == ToolKind::Custom);
    if kind == ToolKind::Custom {
        let description = describe_wrapped(tool.string("description"), openai::read_grammar(&tool));
        tool = object! {"type": "function", "description": description, "parameters": WRAPPED_SCHEMA};
    }
    tool.set("name", name);
    tool
}

/// Gives an earlier call, its result or a tool choice the form that [`flatten`] gave the tool.
pub fn flatten_use(item: &mut Object) {
    match item.filled("type") {
        Some("custom_tool_call_output") => return item.set("type", "function_call_output"),
        Some("custom_tool_call") => {
            item.set("arguments", wrap_input(item.string("input").unwrap_or_default()));
            item.retain(|name, _| name != "input" && name != "id");
            item.set("type", call_type(ToolKind::Function));
        }
        Some("custom") => item.set("type", "function"),
        Some("function_call" | "function") => {}
        _ => return,
    }
    if let Some(name) = item.str("name") {
        item.set("name", names::tool_name(&name, item.str("namespace").as_deref()));
        item.take("namespace");
    }
}

/// Gives a call the form in which the caller declared its tool.
pub fn restore(call: &mut Object, aliases: &Aliases) {
    let Some(alias) = call.filled("name").and_then(|name| aliases.get(name)) else { return };
    call.set("name", alias.name.clone());
    if let Some(namespace) = &alias.namespace {
        call.set("namespace", namespace.clone());
    }
    if alias.is_wrapped && call.is("type", call_type(ToolKind::Function)) {
        call.set("type", call_type(ToolKind::Custom));
        call.set("input", unwrap_input(call.string("arguments").unwrap_or_default()));
        // An id tells its item's type by how it starts, so this item gets a new one.
        call.retain(|name, _| name != "arguments" && name != "id");
    }
}
