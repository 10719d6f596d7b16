//! OpenAI's two APIs, and the way from each to the other. Bytes in, bytes out: nothing here does I/O.
//!
//! A [`Request`] is parsed once and prepared for an upstream by that upstream's [`Rules`]. The plan
//! that comes with it makes the [`Translator`] for the reply.

pub mod encoding;
mod error;
pub mod json;
pub mod models;
mod pattern;
mod refusal;
mod reply;
mod request;
pub mod sse;
pub mod version;

pub use error::ApiError;
pub use pattern::Pattern;
pub use refusal::Refusal;
pub use reply::Translator;
pub use request::{Request, Rules, Target, field_names, list_names, rejected_field, weight};

/// The most that one event, or one assembled reply, may hold.
pub const MAX_REPLY_BYTES: usize = 32 << 20;

/// How the id of a reasoning item starts.
const REASONING_ID: &str = "rs_";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Api {
    Chat,
    Responses,
    Embeddings,
}

impl Api {
    pub const ALL: [Self; 3] = [Self::Chat, Self::Responses, Self::Embeddings];

    /// The endpoint, under an API's base URL.
    pub fn path(self) -> &'static str {
        match self {
            Self::Chat => "/chat/completions",
            Self::Responses => "/responses",
            Self::Embeddings => "/embeddings",
        }
    }
}

type Result<T> = std::result::Result<T, ApiError>;

/// As [`String::from_utf8_lossy`], which takes several times as long over text that is valid.
fn lossy(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into)
}
