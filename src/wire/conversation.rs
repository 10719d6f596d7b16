//! A request for a model's answer, in the terms of no one API. Each API's folder reads and writes it.
//!
//! Text stays escaped and borrowed from the caller's body, and only one turn exists at a time.

use super::Result;
use super::json::{Json, Object, Text};
use super::request::Settings;

pub struct Conversation<'a> {
    pub turns: Turns<'a>,
    pub tools: Vec<Tool<'a>>,
    pub tool_choice: Option<ToolChoice<'a>>,
    pub format: Option<Format<'a>>,
    pub settings: Settings<'a>,
    /// Whether the caller asks to be shown the reasoning, and to get its signature.
    pub wants_reasoning: bool,
}

/// Reads the turns and hands each to its argument. Gives the names of the fields in them that it had to ignore.
pub type Turns<'a> = Box<dyn FnOnce(OnTurn<'_, 'a>) -> Result<Vec<String>> + 'a>;
pub type OnTurn<'f, 'a> = &'f mut dyn FnMut(Turn<'a>) -> Result<()>;

pub enum Turn<'a> {
    Message {
        role: Role,
        content: Content<'a>,
    },
    /// What the model thought before the turns that follow, and the provider's signature of it.
    Reasoning {
        text: Text<'a>,
        signature: Option<Text<'a>>,
    },
    ToolCall {
        id: Text<'a>,
        tool: ToolName<'a>,
        input: Text<'a>,
    },
    ToolResult {
        call_id: Text<'a>,
        content: Content<'a>,
    },
    /// The prompt may be cached up to here.
    CacheMark {
        ttl: Option<Text<'a>>,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    System,
    User,
    Assistant,
}

pub enum Content<'a> {
    Text(Text<'a>),
    Parts(Vec<Part<'a>>),
}

pub enum Part<'a> {
    Text(Text<'a>),
    Refusal(Text<'a>),
    Image { url: Text<'a>, detail: Option<Text<'a>> },
    File { name: Option<Text<'a>>, data: Option<Text<'a>>, id: Option<Text<'a>>, url: Option<Text<'a>> },
}

pub struct Tool<'a> {
    pub name: ToolName<'a>,
    pub description: Option<Text<'a>>,
    /// The JSON schema of a function's arguments.
    pub parameters: Option<Json<'a>>,
    pub strict: Option<bool>,
    /// What a custom tool's input must match.
    pub grammar: Option<Grammar<'a>>,
}

pub struct ToolName<'a> {
    pub kind: ToolKind,
    pub name: Text<'a>,
    /// The group that it is declared in. No upstream is sent one: see [`super::request::tools`].
    pub namespace: Option<Text<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ToolKind {
    /// Takes a JSON object.
    Function,
    /// Takes free text.
    Custom,
}

pub struct Grammar<'a> {
    pub syntax: Option<Text<'a>>,
    pub definition: Option<Text<'a>>,
}

pub enum ToolChoice<'a> {
    Auto,
    None,
    Required,
    Tool(ToolName<'a>),
    /// Only these may be called.
    Allowed {
        tools: Vec<ToolName<'a>>,
        required: bool,
    },
}

pub enum Format<'a> {
    Text,
    Json,
    Schema { name: Option<Text<'a>>, description: Option<Text<'a>>, schema: Option<Json<'a>>, strict: Option<bool> },
}

/// A limit or a tuning value, which means the same in each API that has it.
#[derive(Clone, Copy, PartialEq)]
pub enum Setting {
    Model,
    MaxOutputTokens,
    Stop,
    Temperature,
    TopP,
    ParallelToolCalls,
    ReasoningEffort,
    ReasoningSummary,
    Verbosity,
    User,
    Metadata,
    SafetyIdentifier,
    ServiceTier,
    CacheKey,
    CacheRetention,
}

impl<'a> Turn<'a> {
    /// The mark that a request, a message or a part has, in Anthropic's form. Clients of every API use it.
    pub fn cache_mark(holder: &Object<'a>) -> Option<Self> {
        holder.object("cache_control").map(|mark| Self::CacheMark { ttl: mark.string("ttl") })
    }
}

impl<'a> ToolName<'a> {
    pub fn new(kind: ToolKind, name: Text<'a>) -> Self {
        Self { kind, name, namespace: None }
    }
}

impl<'a> Content<'a> {
    pub fn into_parts(self) -> Vec<Part<'a>> {
        match self {
            Self::Text(text) => vec![Part::Text(text)],
            Self::Parts(parts) => parts,
        }
    }
}
