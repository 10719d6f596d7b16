//! The parts of requests and replies that OpenAI's two APIs spell alike.

use super::Result;
use super::conversation::{Content, Format, Grammar, OnTurn, Part, Role, Tool, ToolChoice, ToolKind, ToolName, Turn};
use super::event::Citation;
use super::json::{Json, NULL, Object, object};
use super::request::field::{self, optional_bool, optional_string};
use crate::error::ApiError;

impl ApiError {
    pub fn object(&self) -> Object<'_> {
        object! {
            "message": self.message.as_str(),
            "type": self.kind.as_str(),
            "param": self.param.as_deref().map_or(NULL, Json::from),
            "code": self.code.as_deref().map_or(NULL, Json::from),
            "plan_type": self.allowance.as_ref().and_then(|allowance| allowance.plan_type.as_deref()),
            "resets_at": self.allowance.as_ref().and_then(|allowance| allowance.resets_at),
        }
    }
}

impl ToolKind {
    /// From the `type` of a tool.
    pub fn read(tool: &Object) -> Option<Self> {
        [Self::Function, Self::Custom].into_iter().find(|kind| tool.is("type", kind.name()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Function => "function",
            Self::Custom => "custom",
        }
    }

    /// The member of a call that holds what the model wrote.
    pub fn input_name(self) -> &'static str {
        match self {
            Self::Function => "arguments",
            Self::Custom => "input",
        }
    }
}

/// Chat has a tool's details in a member that is named after its type, and Responses beside it. Clients mix the two.
pub fn tool_details<'a>(tool: &Object<'a>, kind: ToolKind) -> Object<'a> {
    tool.object(kind.name()).unwrap_or_else(|| tool.clone())
}

pub fn read_grammar<'a>(tool: &Object<'a>) -> Option<Grammar<'a>> {
    let format = tool.object("format").filter(|format| format.is("type", "grammar"))?;
    let grammar = format.object("grammar").unwrap_or(format);
    Some(Grammar { syntax: grammar.string("syntax"), definition: grammar.string("definition") })
}

pub fn read_tool<'a>(kind: ToolKind, tool: &Object<'a>, ignored: &mut Vec<String>) -> Result<Tool<'a>> {
    field::ignore_others(tool, &["type", "name", "description", "parameters", "strict", "format"], "tools.", ignored);
    Ok(Tool {
        name: ToolName::new(kind, field::string(tool, "name")?),
        description: optional_string(tool, "description")?,
        parameters: tool.copy("parameters"),
        strict: optional_bool(tool, "strict")?,
        grammar: read_grammar(tool),
    })
}

/// All of a tool but its type and its grammar.
pub fn write_tool(tool: Tool) -> Object {
    object! {
        "name": tool.name.name,
        "description": tool.description,
        "parameters": tool.parameters,
        "strict": tool.strict,
    }
}

/// `allowed` finds the object that has `mode` and `tools`, and `name` reads a reference to one tool.
pub fn read_tool_choice<'a>(
    body: &mut Object<'a>,
    allowed: fn(&Object<'a>) -> Option<Object<'a>>,
    name: fn(Object<'a>) -> Result<ToolName<'a>>,
) -> Result<Option<ToolChoice<'a>>> {
    let Some(choice) = body.take("tool_choice") else { return Ok(None) };
    let Some(object) = choice.object() else {
        return match choice.escaped() {
            Some("auto") => Ok(Some(ToolChoice::Auto)),
            Some("none") => Ok(Some(ToolChoice::None)),
            Some("required") => Ok(Some(ToolChoice::Required)),
            _ => Err(ApiError::invalid("tool_choice", "must be auto, none, required or an object")),
        };
    };
    let choice = match allowed(&object) {
        None => name(object).map(ToolChoice::Tool),
        Some(list) => field::map(&list, "tools", name)
            .map(|tools| ToolChoice::Allowed { tools, required: list.is("mode", "required") }),
    };
    choice.map(Some).map_err(|error| field::within("tool_choice", error))
}

/// The reverse of [`read_tool_choice`].
pub fn write_tool_choice<'a>(
    choice: ToolChoice<'a>,
    allowed: fn(Object<'a>) -> Object<'a>,
    name: fn(ToolName<'a>) -> Object<'a>,
) -> Json<'a> {
    match choice {
        ToolChoice::Auto => "auto".into(),
        ToolChoice::None => "none".into(),
        ToolChoice::Required => "required".into(),
        ToolChoice::Tool(tool) => name(tool).into(),
        ToolChoice::Allowed { tools, required } => {
            let mode = if required { "required" } else { "auto" };
            allowed(object! {"mode": mode, "tools": Vec::from_iter(tools.into_iter().map(name))}).into()
        }
    }
}

/// `details` finds the object that has the schema. An empty `format` asks for nothing.
pub fn read_format<'a>(
    format: &Object<'a>,
    details: fn(&Object<'a>) -> Result<Object<'a>>,
) -> Result<Option<Format<'a>>> {
    Ok(Some(match format.str("type").as_deref() {
        _ if format.is_empty() => return Ok(None),
        Some("text") => Format::Text,
        Some("json_object") => Format::Json,
        Some("json_schema") => {
            let details = details(format)?;
            Format::Schema {
                name: optional_string(&details, "name")?,
                description: optional_string(&details, "description")?,
                schema: details.copy("schema"),
                strict: optional_bool(&details, "strict")?,
            }
        }
        _ => return Err(ApiError::invalid("type", "must be text, json_object or json_schema")),
    }))
}

/// The reverse of [`read_format`].
pub fn write_format<'a>(format: Format<'a>, details: fn(Object<'a>) -> Object<'a>) -> Object<'a> {
    match format {
        Format::Text => object! {"type": "text"},
        Format::Json => object! {"type": "json_object"},
        Format::Schema { name, description, schema, strict } => {
            details(object! {"name": name, "description": description, "schema": schema, "strict": strict})
        }
    }
}

/// Gives a message's turn. One that has cache marks among its parts is cut at each.
pub fn read_message<'a>(message: &Object<'a>, role: Role, content: Content<'a>, on_turn: OnTurn<'_, 'a>) -> Result<()> {
    let Content::Parts(parts) = content else { return on_turn(Turn::Message { role, content }) };
    let count = parts.len();
    let mut run = Vec::new();
    for (part, given) in parts.into_iter().zip(message.objects("content")) {
        run.push(part);
        if let Some(mark) = Turn::cache_mark(&given) {
            on_turn(Turn::Message { role, content: Content::Parts(std::mem::take(&mut run)) })?;
            on_turn(mark)?;
        }
    }
    if run.is_empty() && count > 0 { Ok(()) } else { on_turn(Turn::Message { role, content: Content::Parts(run) }) }
}

pub fn read_file<'a>(file: &Object<'a>) -> Result<Part<'a>> {
    Ok(Part::File {
        name: optional_string(file, "filename")?,
        data: optional_string(file, "file_data")?,
        id: optional_string(file, "file_id")?,
        url: optional_string(file, "file_url")?,
    })
}

/// `offset` is how many characters of text came before what the citation's own indexes count.
///
/// xAI gives only the URL, and the SDKs' types require all four members.
pub fn read_citation<'a>(cited: &Object<'a>, offset: i64) -> Option<Citation<'a>> {
    let url = cited.string("url")?;
    let index = |name| cited.int(name).map_or(0, |index| index.saturating_add(offset).max(0));
    let title = cited.string("title").unwrap_or_else(|| url.clone());
    Some(Citation { url, title, start: index("start_index"), end: index("end_index") })
}

/// The reverse of [`read_citation`].
pub fn write_citation(cited: Citation, offset: i64) -> Object {
    let index = |index: i64| index.saturating_sub(offset).max(0);
    object! {"url": cited.url, "title": cited.title, "start_index": index(cited.start), "end_index": index(cited.end)}
}
