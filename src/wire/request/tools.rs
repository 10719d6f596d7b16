//! Gives an upstream its tools in a form that it takes, and notes how to turn their calls back.
//!
//! A tool in a namespace gets a flat name, a name that providers refuse gets an alias, and a custom tool becomes a
//! function of one string where the upstream has only functions.

use std::collections::HashMap;

use super::{Draft, names, order, rules};
use crate::error::ApiError;
use crate::wire::conversation::{Conversation, Grammar, ToolChoice, ToolKind, ToolName, Turn};
use crate::wire::json::{Json, Object, Text, object};
use crate::wire::{Api, Result};

/// The parameters of the function that stands for a custom tool.
pub const WRAPPED_SCHEMA: Json = Json::Raw(
    r#"{"type":"object","properties":{"input":{"type":"string","description":"The tool's input, as plain text."}},"required":["input"],"additionalProperties":false}"#,
);

/// The tools that the upstream knows in another form than the caller, by the upstream's names.
#[derive(Clone, Debug, Default)]
pub struct Aliases(HashMap<String, Alias>);

#[derive(Clone, Debug, PartialEq)]
pub struct Alias {
    pub name: String,
    pub namespace: Option<String>,
    /// Whether it is a custom tool that went upstream as a function.
    pub is_wrapped: bool,
}

impl Aliases {
    pub fn get(&self, upstream_name: &str) -> Option<&Alias> {
        self.0.get(upstream_name)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Notes a tool that is declared, and gives its name for the upstream.
    pub fn declare(&mut self, name: &str, namespace: Option<&str>, is_wrapped: bool) -> String {
        let upstream_name = names::tool_name(name, namespace);
        if upstream_name != name || is_wrapped {
            let alias = Alias { name: name.into(), namespace: namespace.map(Into::into), is_wrapped };
            self.0.insert(upstream_name.clone(), alias);
        }
        upstream_name
    }

    /// Refuses two tools that would have one name upstream, since a call could not be given to the right one.
    pub fn check_apart(&self, upstream_names: impl Iterator<Item = String>) -> Result<()> {
        let mut aliased = Vec::from_iter(upstream_names.filter(|name| self.0.contains_key(name)));
        aliased.sort_unstable();
        match aliased.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => {
                Err(ApiError::invalid("tools", &format!("has two tools that this model would know as {}", pair[0])))
            }
            None => Ok(()),
        }
    }
}

/// Fits the tools of a conversation, and its calls and their results, to the upstream.
pub fn adapt<'a>(mut conversation: Conversation<'a>, draft: &mut Draft) -> Result<Conversation<'a>> {
    let is_for_responses = draft.target.api == Api::Responses;
    let wraps = draft.target.rules.functions_only || !is_for_responses;
    for tool in &mut conversation.tools {
        let is_wrapped = wraps && tool.name.kind == ToolKind::Custom;
        let namespace = tool.name.namespace.as_ref().map(Text::plain);
        draft.plan.aliases.declare(&tool.name.name.plain(), namespace.as_deref(), is_wrapped);
        rename(&mut tool.name, wraps);
        if is_wrapped {
            tool.description = describe_wrapped(tool.description.take(), tool.grammar.take());
            tool.parameters = Some(WRAPPED_SCHEMA);
        } else if tool.name.kind == ToolKind::Function {
            rules::complete_schema(tool.parameters.get_or_insert_with(|| object! {}.into()));
        }
    }
    draft.plan.aliases.check_apart(conversation.tools.iter().map(|tool| tool.name.name.plain().into_owned()))?;
    match &mut conversation.tool_choice {
        Some(ToolChoice::Tool(tool)) => rename(tool, wraps),
        Some(ToolChoice::Allowed { tools, .. }) => tools.iter_mut().for_each(|tool| rename(tool, wraps)),
        _ => {}
    }

    let turns = conversation.turns;
    conversation.turns = Box::new(move |on_turn| {
        turns(&mut |mut turn| {
            if let Turn::ToolCall { tool, input, .. } = &mut turn {
                match tool.kind {
                    ToolKind::Custom if wraps => *input = wrap_input(std::mem::take(input)),
                    ToolKind::Function if input.is_empty() => *input = Text::escaped("{}"),
                    _ => {}
                }
                rename(tool, wraps);
            }
            // Responses takes any characters in an id, and its own rules see to the length.
            if let Turn::ToolCall { id, .. } | Turn::ToolResult { call_id: id, .. } = &mut turn
                && !is_for_responses
                && let Some(plain) = names::replacement(&id.plain())
            {
                *id = Text(plain.into());
            }
            on_turn(turn)
        })
    });
    if !is_for_responses {
        conversation.turns = order::results_first(conversation.turns);
    }
    Ok(conversation)
}

/// No function's input is held to a grammar, so the model is told it instead.
pub fn describe_wrapped<'a>(description: Option<Text<'a>>, grammar: Option<Grammar<'a>>) -> Option<Text<'a>> {
    let mut description = description.unwrap_or_default();
    if let Some(Grammar { syntax, definition: Some(definition) }) = grammar {
        let rule = format!(r"`input` must match this {} grammar:\n{}", syntax.unwrap_or_default().0, definition.0);
        description.join(r"\n\n", Text(rule.into()));
    }
    description.if_any()
}

/// The arguments of the function call that stands for a custom tool's call.
pub fn wrap_input(input: Text) -> Text {
    Text::from_plain(&object! {"input": input}.text())
}

/// The reverse of [`wrap_input`]. What a model wrote in another form is taken to be the input itself.
pub fn unwrap_input(arguments: Text) -> Text {
    let input = Object::parse(&arguments.plain()).map(|object| match object.string("input") {
        Some(input) => Some(input.0.into_owned()),
        None => object.is_empty().then(String::new),
    });
    input.flatten().map_or(arguments, |input| Text(input.into()))
}

fn rename(tool: &mut ToolName, wraps: bool) {
    let namespace = tool.namespace.take();
    tool.name = Text(names::tool_name(&tool.name.plain(), namespace.as_ref().map(Text::plain).as_deref()).into());
    if wraps {
        tool.kind = ToolKind::Function;
    }
}
