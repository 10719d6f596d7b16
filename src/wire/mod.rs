//! The APIs that callers and upstreams speak, and the way from each to any other. Bytes in, bytes out: nothing here does I/O.
//!
//! A [`Request`] is parsed once and prepared for an upstream by that upstream's [`Rules`]. The plan
//! that comes with it makes the [`Translator`] for the reply. Each API has a folder, and two APIs meet only in
//! the typed [`conversation`] and the typed [`event`].

mod chat;
pub mod codex;
mod conversation;
mod embeddings;
pub mod encoding;
mod event;
pub mod json;
mod messages;
pub mod models;
mod openai;
mod pattern;
mod refusal;
mod reply;
mod request;
mod responses;
mod rope;
mod signature;
pub mod sse;
pub mod version;

pub use messages::error_body as anthropic_error;
pub use pattern::Pattern;
pub use refusal::Refusal;
pub use reply::Translator;
pub use request::{Request, Rules, Target, field_names, list_names, rejected_field, weight};
pub use rope::Rope;

use crate::error::ApiError;
use conversation::Conversation;
use json::Object;
use reply::{Plan, Reader, Stage, Writer};
use request::{Draft, SettingNames};

/// The most that one event, or one assembled reply, may hold.
pub const MAX_REPLY_BYTES: usize = 32 << 20;

/// How the id of a reasoning item starts.
const REASONING_ID: &str = "rs_";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Api {
    Chat,
    Responses,
    Messages,
    Embeddings,
    Images,
}

/// What a call asks of its API. Only an answer is ever translated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Answer,
    CountTokens,
    Compact,
}

impl Action {
    /// What follows the API's path.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Answer => "",
            Self::CountTokens => "/count_tokens",
            Self::Compact => "/compact",
        }
    }
}

impl Api {
    pub const ALL: [Self; 5] = [Self::Chat, Self::Responses, Self::Messages, Self::Embeddings, Self::Images];

    /// The endpoint, under an API's base URL.
    pub fn path(self) -> &'static str {
        match self {
            Self::Chat => "/chat/completions",
            Self::Responses => "/responses",
            Self::Messages => "/messages",
            Self::Embeddings => "/embeddings",
            Self::Images => "/images/generations",
        }
    }

    pub fn is_for_conversations(self) -> bool {
        self.codec().is_some()
    }

    /// `None` for an API that holds no conversation.
    fn codec(self) -> Option<&'static Codec> {
        match self {
            Self::Chat => Some(&chat::CODEC),
            Self::Responses => Some(&responses::CODEC),
            Self::Messages => Some(&messages::CODEC),
            Self::Embeddings | Self::Images => None,
        }
    }
}

/// What an API's folder provides. No folder knows of another.
struct Codec {
    settings: &'static SettingNames,
    /// The fields of a request that its reply repeats.
    echoed: &'static [&'static str],
    /// The member that holds the signature of earlier reasoning.
    signature: &'static str,
    /// Whether a signature is for the reasoning since the last one. If not, it stands for all so far, and replaces that one.
    signs_each_part: bool,
    /// Refuses a request that no upstream could answer.
    check: fn(&Object) -> Result<()>,
    /// Whether a call must be translated, even for an upstream of this API with these rules.
    needs_events: fn(&Object, &Rules) -> bool,
    has_images: fn(&Object) -> bool,
    follows_user: fn(&Object) -> bool,
    /// Reads a caller's request, and lists the fields that have no place in a conversation.
    read_request: for<'a> fn(Object<'a>, &mut Vec<String>) -> Result<Conversation<'a>>,
    /// Writes the turns into the draft, and gives the request's other fields.
    write_request: for<'a> fn(Conversation<'a>, &mut Draft) -> Result<Object<'a>>,
    /// Stands in for those two where the caller and the upstream both speak this API.
    pass_request: for<'a> fn(Object<'a>, &mut Draft) -> Result<Object<'a>>,
    /// Applies the upstream's rules to the fields that either way gave.
    apply_rules: fn(&mut Object, &mut Draft) -> Result<()>,
    /// Normalizes an upstream's reply, for one of the next two.
    reader: fn(Box<dyn Stage>) -> Box<dyn Reader>,
    /// Sends the normalized events to a caller of this API, as a stream or put together.
    output: fn(&Plan) -> Box<dyn Stage>,
    /// Reads them as typed events, for a caller of another API.
    decoder: fn(Box<dyn Writer>) -> Box<dyn Stage>,
    /// Writes typed events for a caller of this API.
    writer: fn(&Plan) -> Box<dyn Writer>,
}

type Result<T> = std::result::Result<T, ApiError>;

/// As [`String::from_utf8_lossy`], which takes several times as long over text that is valid.
fn lossy(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into)
}
