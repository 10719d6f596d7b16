//! A model's answer as it arrives, in the terms of no one API. Each API's folder reads and writes it.
//!
//! All text is still escaped, and borrowed from the upstream's bytes.

use super::conversation::ToolKind;
use super::json::{Json, Object, Text};
use crate::error::ApiError;

/// An answer is one `Start`, then what the model says, and then one `End` or one `Failure`.
pub enum Event<'a> {
    Start(Identity),
    /// More of one kind of text. Never empty.
    Delta(Channel, &'a str),
    /// The provider's signature of the reasoning so far, [tagged](super::signature).
    Signature(&'a str),
    Citation(Citation<'a>),
    /// A tool call begins. Calls are numbered from 0, in the order in which they begin.
    Call {
        id: &'a str,
        kind: ToolKind,
        name: &'a str,
    },
    End(StopReason<'a>, Option<Usage<'a>>),
    Failure(&'a ApiError),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Channel {
    Text,
    Refusal,
    Reasoning,
    /// The input of the call with this number.
    Call(usize),
}

#[derive(Default)]
pub struct Identity {
    pub id: String,
    /// In Unix seconds.
    pub created: i64,
    pub model: String,
}

/// A web page that a part of the text rests on. The indexes count characters from the start of all the text.
pub struct Citation<'a> {
    pub url: Text<'a>,
    pub title: Text<'a>,
    pub start: i64,
    pub end: i64,
}

#[derive(Clone, Copy)]
pub enum StopReason<'a> {
    Complete,
    /// At this stop sequence, which is still escaped.
    Sequence(&'a str),
    ToolCalls,
    Length,
    ContentFilter,
    /// Cut short for another reason, in the provider's word if it gave one.
    Other(Option<&'a str>),
}

/// Token counts. The input includes what was cached, and the output includes the reasoning.
pub struct Usage<'a> {
    pub input: i64,
    pub output: i64,
    pub total: i64,
    pub input_details: Option<Json<'a>>,
    pub output_details: Option<Json<'a>>,
    /// A provider's own counts, which keep their names.
    pub others: Object<'a>,
}
