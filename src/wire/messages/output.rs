//! Sends events to a Messages caller, as a stream or put together. Unknown members and blocks survive.

use std::collections::BTreeMap;

use super::{DELTAS, error_body};
use crate::error::ApiError;
use crate::wire::json::{Json, Object, Text, object, unescape};
use crate::wire::reply::repeat::Repeat;
use crate::wire::reply::{ByteCounter, Context, Plan, Stage};
use crate::wire::{Result, sse};

struct Stream;

/// All that it keeps is JSON.
#[derive(Default)]
struct Assembler {
    message: String,
    blocks: BTreeMap<i64, Block>,
    endings: Vec<String>,
    kept: ByteCounter,
}

#[derive(Default)]
struct Block {
    start: String,
    /// What has been added to each of its texts, by the delta's member. Still escaped.
    texts: BTreeMap<&'static str, String>,
    citations: Vec<String>,
}

pub fn new(plan: &Plan) -> Box<dyn Stage> {
    if plan.stream { Box::new(Stream) } else { Box::<Assembler>::default() }
}

impl Stage for Stream {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        context.started |= !event.is("type", "message_start");
        // Still escaped, so it holds no line break.
        sse::write(&mut context.out, event.filled("type"), &event);
        Ok(())
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        context.out.push_str("event: content_block_delta\ndata: ");
        repeat.write(0, &mut context.out);
        context.out.push_str("\n\n");
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        context.done = true;
        Ok(())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        sse::write(&mut context.out, Some("error"), &error_body(error));
        Ok(())
    }
}

impl Stage for Assembler {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        let json = |name| event.get(name).map(Json::text).unwrap_or_default();
        let index = event.int("index").unwrap_or(0);
        let added = match event.filled("type") {
            Some("message_start") => {
                self.message = json("message");
                self.message.len()
            }
            Some("content_block_start") => {
                let block = self.blocks.entry(index).or_default();
                block.start = json("content_block");
                block.start.len() + 128
            }
            Some("content_block_delta") => {
                let block = self.blocks.get_mut(&index).ok_or_else(ApiError::unreadable_reply)?;
                block.grow(&event.object("delta").unwrap_or_default())
            }
            Some("message_delta") => {
                self.endings.push(event.text());
                self.endings.last().map_or(0, String::len)
            }
            _ => 0,
        };
        self.kept.add(added, context)
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        let mut message = Object::parse(&self.message).unwrap_or_default();
        for mut ending in self.endings.iter().filter_map(|json| Object::parse(json)) {
            if let Some(usage) = message.object_mut("usage") {
                usage.update(ending.take("usage").and_then(Json::into_object).unwrap_or_default());
            }
            message.update(ending.take("delta").and_then(Json::into_object).unwrap_or_default());
            ending.take("type");
            message.update(ending);
        }
        let was_cut_short = !message.is("stop_reason", "tool_use") && !message.is("stop_reason", "end_turn");
        let blocks = self.blocks.values().map(|block| block.object(was_cut_short));
        message.set("content", blocks.collect::<Result<Vec<_>>>()?);
        context.answer(&message)
    }
}

impl Block {
    /// Gives how many more bytes are kept.
    fn grow(&mut self, delta: &Object) -> usize {
        if let Some(citation) = delta.get("citation") {
            self.citations.push(citation.text());
            return self.citations.last().map_or(0, String::len);
        }
        let mut members = DELTAS.into_iter().map(|(_, member)| member).chain(["signature"]);
        let Some((member, more)) = members.find_map(|member| Some((member, delta.filled(member)?))) else { return 0 };
        self.texts.entry(member).or_default().push_str(more);
        more.len()
    }

    fn object(&self, was_cut_short: bool) -> Result<Object<'_>> {
        let mut block = Object::parse(&self.start).ok_or_else(ApiError::unreadable_reply)?;
        for (&member, more) in &self.texts {
            if member != "partial_json" {
                let mut text = block.string(member).unwrap_or_default();
                text.join("", Text::escaped(more));
                block.set(member, text);
                continue;
            }
            let input = unescape(more).into_owned();
            match Object::parse(&input) {
                Some(_) => block.set("input", Json::Made(input)),
                None if was_cut_short => block.set("input", object! {}),
                None => {
                    return Err(ApiError::bad_gateway(
                        "unreadable_reply",
                        "The model's input for a tool is no JSON object.",
                    ));
                }
            }
        }
        if !self.citations.is_empty() {
            let earlier = block.get("citations").and_then(Json::array).unwrap_or_default();
            block.set(
                "citations",
                Vec::from_iter(earlier.into_iter().chain(self.citations.iter().map(|json| Json::raw(json)))),
            );
        }
        Ok(block)
    }
}
