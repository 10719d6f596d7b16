//! Typed events, for a Messages caller.
//!
//! Blocks follow one another, where other APIs' calls may grow side by side. So a block waits while the call before
//! it is unfinished.

use super::{DELTAS, output};
use crate::wire::Result;
use crate::wire::event::{Channel, Event, Identity, StopReason, Usage};
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, Text, object, unescape};
use crate::wire::reply::{ByteCounter, Context, Plan, Stage, Writer, restore};
use crate::wire::signature::UNSIGNED;

struct Encoder {
    output: Box<dyn Stage>,
    /// The index of the open block, or of the next one.
    index: i64,
    open: Option<Block>,
    waiting: Vec<Block>,
    calls: usize,
    has_refused: bool,
    kept: ByteCounter,
}

/// Its strings are still escaped.
struct Block {
    channel: Channel,
    /// A call's id and name.
    call: Option<(String, String)>,
    /// All of a call's input, or all the text of a block that waits.
    text: String,
    signature: Option<String>,
}

pub fn new(plan: &Plan) -> Box<dyn Writer> {
    let encoder = Encoder {
        output: output::new(plan),
        index: 0,
        open: None,
        waiting: Vec::new(),
        calls: 0,
        has_refused: false,
        kept: ByteCounter::default(),
    };
    restore::before(Box::new(encoder), plan)
}

impl Writer for Encoder {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()> {
        match event {
            Event::Start(identity) => self.start(&identity, context),
            // A caller who did not ask for thinking expects the answer in the first block.
            Event::Delta(Channel::Reasoning, _) | Event::Signature(_) if !context.plan.wants_reasoning => Ok(()),
            Event::Delta(Channel::Refusal, text) => {
                self.has_refused = true;
                self.grow(Channel::Text, text, context)
            }
            Event::Delta(channel, text) => self.grow(channel, text, context),
            Event::Signature(signature) => {
                self.enter(Channel::Reasoning, context)?;
                if let Some(block) = self.waiting.last_mut().or(self.open.as_mut()) {
                    block.signature = Some(signature.into());
                }
                self.kept.add(signature.len(), context)
            }
            // Anthropic's citations hold an index that only its own search can make.
            Event::Citation(_) => Ok(()),
            Event::Call { id, name, .. } => {
                let block = Block { call: Some((id.into(), name.into())), ..Block::new(Channel::Call(self.calls)) };
                self.calls += 1;
                self.kept.add(id.len() + name.len(), context)?;
                self.begin(block, context)
            }
            Event::End(reason, usage) => self.end(reason, usage, context),
            Event::Failure(error) => self.output.fail(error, context),
        }
    }
}

impl Encoder {
    fn start(&mut self, identity: &Identity, context: &mut Context) -> Result<()> {
        let message = object! {
            "id": format!("msg_{}", context.id),
            "type": "message",
            "role": "assistant",
            "model": identity.model.as_str(),
            "content": EMPTY_LIST,
            "stop_reason": NULL,
            "stop_sequence": NULL,
            "usage": write_usage(None),
        };
        self.output.push(object! {"type": "message_start", "message": message}, context)
    }

    fn grow(&mut self, channel: Channel, text: &str, context: &mut Context) -> Result<()> {
        let is_call = matches!(channel, Channel::Call(_));
        if !is_call {
            self.enter(channel, context)?;
        }
        if let Some(block) = self.waiting.iter_mut().rfind(|block| block.channel == channel) {
            block.text.push_str(text);
            return self.kept.add(text.len(), context);
        }
        // A call is closed only once its input is complete, and what follows that can only be white space.
        let Some(block) = self.open.as_mut().filter(|block| block.channel == channel) else { return Ok(()) };
        if is_call {
            block.text.push_str(text);
            self.kept.add(text.len(), context)?;
        }
        self.send_text(channel, text, context)
    }

    /// Makes the newest block one that can take more of `channel`.
    fn enter(&mut self, channel: Channel, context: &mut Context) -> Result<()> {
        match self.waiting.last().or(self.open.as_ref()) {
            Some(newest) if newest.channel == channel && newest.signature.is_none() => Ok(()),
            _ => self.begin(Block::new(channel), context),
        }
    }

    fn begin(&mut self, block: Block, context: &mut Context) -> Result<()> {
        if self.waiting.is_empty() && self.open.as_ref().is_none_or(Block::can_close) {
            return self.open(block, context);
        }
        self.waiting.push(block);
        self.kept.add(size_of::<Block>(), context)
    }

    fn open(&mut self, block: Block, context: &mut Context) -> Result<()> {
        self.close(context)?;
        let start = match (&block.call, block.channel) {
            (Some((id, name)), _) => {
                object! {"type": "tool_use", "id": Text::escaped(id), "name": Text::escaped(name), "input": object! {}}
            }
            (None, Channel::Reasoning) => object! {"type": "thinking", "thinking": "", "signature": ""},
            (None, _) => object! {"type": "text", "text": ""},
        };
        self.output
            .push(object! {"type": "content_block_start", "index": self.index, "content_block": start}, context)?;
        if !block.text.is_empty() {
            self.send_text(block.channel, &block.text, context)?;
        }
        self.open = Some(block);
        Ok(())
    }

    fn close(&mut self, context: &mut Context) -> Result<()> {
        let Some(block) = self.open.take() else { return Ok(()) };
        if block.channel == Channel::Reasoning {
            self.send_delta(("signature_delta", "signature"), block.signature.as_deref().unwrap_or(UNSIGNED), context)?;
        }
        self.output.push(object! {"type": "content_block_stop", "index": self.index}, context)?;
        self.index += 1;
        Ok(())
    }

    fn send_text(&mut self, channel: Channel, text: &str, context: &mut Context) -> Result<()> {
        let [plain, thinking, input] = DELTAS;
        let kind = match channel {
            Channel::Text | Channel::Refusal => plain,
            Channel::Reasoning => thinking,
            Channel::Call(_) => input,
        };
        self.send_delta(kind, text, context)
    }

    fn send_delta(&mut self, (kind, member): (&str, &str), text: &str, context: &mut Context) -> Result<()> {
        let delta = object! {"type": kind}.with(member, Text::escaped(text));
        self.output.push(object! {"type": "content_block_delta", "index": self.index, "delta": delta}, context)
    }

    fn end(&mut self, reason: StopReason, usage: Option<Usage>, context: &mut Context) -> Result<()> {
        std::mem::take(&mut self.waiting).into_iter().try_for_each(|block| self.open(block, context))?;
        self.close(context)?;
        let (reason, sequence) = match reason {
            StopReason::Complete if self.has_refused => ("refusal", NULL),
            StopReason::Complete => ("end_turn", NULL),
            StopReason::Sequence(sequence) => ("stop_sequence", Text::escaped(sequence).into()),
            StopReason::ToolCalls => ("tool_use", NULL),
            StopReason::ContentFilter => ("refusal", NULL),
            // It is the one reason that tells a client that the answer is unfinished.
            StopReason::Length | StopReason::Other(_) => ("max_tokens", NULL),
        };
        let delta = object! {"stop_reason": reason, "stop_sequence": sequence};
        self.output.push(object! {"type": "message_delta", "delta": delta, "usage": write_usage(usage)}, context)?;
        self.output.push(object! {"type": "message_stop"}, context)?;
        self.output.finish(context)
    }
}

impl Block {
    fn new(channel: Channel) -> Self {
        Self { channel, call: None, text: String::new(), signature: None }
    }

    fn can_close(&self) -> bool {
        self.call.is_none() || Object::parse(&unescape(&self.text)).is_some()
    }
}

/// Anthropic's `input_tokens` leaves out what was read from the cache or written to it.
fn write_usage(usage: Option<Usage>) -> Object<'static> {
    let count = |details: &Option<Json>, name| {
        details.as_ref().and_then(Json::object).and_then(|it| it.int(name)).unwrap_or(0).max(0)
    };
    let [input, reads, writes, output, thinking] = usage.map_or([0; 5], |usage| {
        let cached = ["cached_tokens", "cache_write_tokens"].map(|name| count(&usage.input_details, name));
        [usage.input, cached[0], cached[1], usage.output, count(&usage.output_details, "reasoning_tokens")]
    });
    object! {
        "input_tokens": input.saturating_sub(reads).saturating_sub(writes).max(0),
        "cache_read_input_tokens": reads,
        "cache_creation_input_tokens": writes,
        "output_tokens": output,
        "output_tokens_details": object! {"thinking_tokens": thinking},
    }
}
