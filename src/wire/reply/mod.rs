//! An upstream's reply, as the caller asked for it.
//!
//! Events run through a chain of stages. The first mends the upstream's own API and finds its failures,
//! the next translates if the caller speaks the other API, and the last writes a stream or assembles a
//! whole reply. So a whole reply is the stream put together, and one that ends early is always an error.

mod assemble;
mod chat;
mod citations;
mod item;
mod repeat;
mod responses;
mod stop;
mod to_chat;
mod to_responses;
mod usage;
mod write;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::json::{Object, object};
use super::{Api, ApiError, MAX_REPLY_BYTES, Result, embeddings, lossy, refusal, sse};
use crate::clock::{Millis, SECOND};
use repeat::Repeat;

/// What the reply needs to know of the request.
#[derive(Clone, Debug)]
pub struct Plan {
    pub caller: Api,
    pub upstream: Api,
    /// Whether the caller asked for a stream.
    pub stream: bool,
    pub model: String,
    pub choices: i64,
    pub include_usage: bool,
    pub base64: bool,
    /// Whether the upstream is never sent its item ids again.
    pub ids_are_dropped: bool,
    /// A JSON object of the request's fields that a response object repeats. Empty for the other APIs.
    pub echo: String,
    /// The sequences that the relay itself stops at.
    pub stops: Vec<String>,
    /// Each tool name that the upstream was given in place of the caller's, with the caller's.
    pub tool_names: Vec<(String, String)>,
}

impl Plan {
    pub fn is_translated(&self) -> bool {
        self.caller != self.upstream
    }
}

pub struct Translator {
    context: Context,
    input: Input,
    /// Built on first use, since a whole reply on the caller's own API needs none.
    stages: Option<Box<dyn Stage>>,
}

/// What every stage shares.
struct Context {
    plan: Plan,
    /// For the ids that an upstream leaves out.
    id: String,
    now: Millis,
    out: String,
    /// Whether `out` has held some of the answer, beyond the news that one is coming.
    started: bool,
    done: bool,
    held: Arc<AtomicUsize>,
    /// Input and output, as far as the upstream has told.
    tokens: (i64, i64),
}

/// `Content-Type` is often absent or wrong, so the first bytes tell a stream from a whole reply.
enum Input {
    Unknown(Vec<u8>),
    Events(sse::Parser),
    Whole(Vec<u8>),
}

trait Stage: Send {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()>;

    /// Takes the events at the start of `bytes` that only have more of the text that came last. Gives the rest.
    fn take_repeats<'a>(&mut self, bytes: &'a [u8], _context: &mut Context) -> Result<&'a [u8]> {
        Ok(bytes)
    }

    /// One of those events, for a later stage, which may know a shorter way than parsing it.
    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        self.parse_repeat(repeat, context)
    }

    fn parse_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        self.push(Object::parse(&lossy(repeat.json)).ok_or_else(ApiError::unreadable_reply)?, context)
    }

    /// There are no more events. An error, unless those so far were a complete answer.
    fn finish(&mut self, context: &mut Context) -> Result<()>;

    /// Tells a stream's reader that the answer ends here, unfinished.
    fn fail(&mut self, error: &ApiError, context: &mut Context);
}

impl Translator {
    pub fn new(plan: Plan, id: String, now: Millis) -> Self {
        let context = Context {
            plan,
            id,
            now,
            out: String::new(),
            started: false,
            done: false,
            held: Arc::default(),
            tokens: (0, 0),
        };
        Self { context, input: Input::Unknown(Vec::new()), stages: None }
    }

    /// Takes the upstream's next bytes. Those after the end of the answer are ignored.
    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let Self { context, input, stages } = self;
        match input {
            _ if context.done => Ok(()),
            Input::Events(parser) => {
                let stages = stages.get_or_insert_with(|| chain(context));
                context.out.reserve(if context.plan.stream { bytes.len() } else { 0 });
                let result = parser.push(bytes, &mut Dispatch { stages: stages.as_mut(), context });
                if context.done { Ok(()) } else { result }
            }
            Input::Whole(body) | Input::Unknown(body) if body.len() + bytes.len() > MAX_REPLY_BYTES => {
                Err(ApiError::reply_too_large())
            }
            Input::Whole(body) => {
                body.extend_from_slice(bytes);
                Ok(())
            }
            Input::Unknown(start) => {
                let is_lead = |byte: &&u8| byte.is_ascii_whitespace() || "\u{FEFF}".as_bytes().contains(byte);
                let Some(&first) = bytes.iter().find(|byte| !is_lead(byte)) else {
                    start.extend_from_slice(bytes);
                    return Ok(());
                };
                let (lead, is_whole) = (std::mem::take(start), first == b'{' || context.plan.caller == Api::Embeddings);
                *input = if is_whole { Input::Whole(Vec::new()) } else { Input::Events(sse::Parser::default()) };
                self.push(&lead).and_then(|()| self.push(bytes))
            }
        }
    }

    /// The upstream's body has ended.
    pub fn finish(&mut self) -> Result<()> {
        let Self { context, input, stages } = self;
        match (input, stages.as_mut()) {
            _ if context.done => Ok(()),
            (Input::Whole(body), _) => whole(&lossy(&std::mem::take(body)), stages, context),
            (_, Some(stages)) => stages.finish(context),
            (_, None) => Err(ApiError::incomplete_reply()),
        }
    }

    /// Ends a stream with an error event.
    pub fn fail(&mut self, error: &ApiError) {
        self.stages.get_or_insert_with(|| chain(&self.context)).fail(error, &mut self.context);
        self.context.done = true;
    }

    /// Whether some of the answer is out. A failure before that can still be an HTTP status.
    pub fn has_started(&self) -> bool {
        self.context.started
    }

    pub fn is_done(&self) -> bool {
        self.context.done
    }

    /// Input and output tokens.
    pub fn tokens(&self) -> (i64, i64) {
        self.context.tokens
    }

    /// About how much memory the reply takes now.
    pub fn held_bytes(&self) -> usize {
        let input = match &self.input {
            Input::Unknown(bytes) | Input::Whole(bytes) => bytes.len(),
            Input::Events(parser) => parser.held_bytes(),
        };
        input + self.context.held.load(Ordering::Relaxed) + self.context.out.len() + self.context.plan.echo.len()
    }

    pub fn pending_bytes(&self) -> usize {
        self.context.out.len()
    }

    /// What is ready for the caller.
    pub fn take(&mut self) -> String {
        std::mem::take(&mut self.context.out)
    }
}

impl Context {
    fn created(&self) -> i64 {
        self.now / SECOND
    }

    /// Mends and notes the `usage` of a reply or an event.
    fn count(&mut self, holder: &mut Object) {
        self.tokens = usage::mend(holder).unwrap_or(self.tokens);
    }

    /// Gives the caller a whole reply.
    fn answer(&mut self, reply: &Object) -> Result<()> {
        reply.write(&mut self.out);
        self.done = true;
        Ok(())
    }
}

fn chain(context: &Context) -> Box<dyn Stage> {
    let (plan, held) = (&context.plan, || Held::new(&context.held));
    let mut next: Box<dyn Stage> = match (plan.caller, plan.stream) {
        (Api::Responses, true) => Box::new(write::ResponsesStream::default()),
        (Api::Responses, false) => Box::new(assemble::WholeResponse),
        (_, true) => Box::new(write::ChatStream),
        (_, false) => Box::new(assemble::WholeChat::new(held())),
    };
    if !plan.stops.is_empty() {
        next = Box::new(stop::Stop::new(next));
    }
    match (plan.upstream, plan.caller) {
        (Api::Responses, Api::Responses) => Box::new(responses::Mend::new(held(), next)),
        (Api::Responses, _) => Box::new(responses::Mend::new(held(), Box::new(to_chat::ToChat::new(next)))),
        (_, Api::Responses) => {
            let mended = Box::new(responses::Mend::new(held(), next));
            Box::new(chat::Mend::new(Box::new(to_responses::ToResponses::new(held(), mended))))
        }
        _ => Box::new(chat::Mend::new(next)),
    }
}

/// Hands a stream's events to the first stage.
struct Dispatch<'a> {
    stages: &'a mut dyn Stage,
    context: &'a mut Context,
}

impl sse::Reader for Dispatch<'_> {
    fn event(&mut self, event: sse::Event) -> Result<()> {
        let (Self { stages, context }, data) = (self, event.data.trim());
        if context.done || data.is_empty() || matches!(event.name, b"ping" | b"keepalive") {
            return Ok(());
        }
        if data == "[DONE]" {
            return stages.finish(context);
        }
        match Object::parse(data) {
            Some(object) if event.name == b"error" || is_error(&object) => {
                Err(refusal::from_event(object, context.now))
            }
            Some(object) => stages.push(object, context),
            None if event.name == b"error" => Err(refusal::from_event(object! {"message": data}, context.now)),
            None => Err(ApiError::unreadable_reply()),
        }
    }

    fn take_raw<'a>(&mut self, bytes: &'a [u8]) -> Result<&'a [u8]> {
        self.stages.take_repeats(bytes, self.context)
    }
}

fn whole(body: &str, stages: &mut Option<Box<dyn Stage>>, context: &mut Context) -> Result<()> {
    let mut reply = Object::parse(body.trim_start_matches('\u{FEFF}')).ok_or_else(ApiError::unreadable_reply)?;
    if is_error(&reply) {
        return Err(refusal::from_event(reply, context.now));
    }
    context.count(&mut reply);
    let as_asked = context.plan.caller == context.plan.upstream && !context.plan.stream;
    context.out.reserve(body.len() + 128);
    let event = match context.plan.upstream {
        Api::Embeddings => return context.answer(&embeddings::normalize(reply, &context.plan)?),
        Api::Chat if as_asked => return context.answer(&chat::mend_whole(reply, context)?),
        Api::Chat => chat::as_chunk(chat::mend_whole(reply, context)?),
        Api::Responses if as_asked && responses::is_running(&reply) => return context.answer(&reply),
        Api::Responses => responses::as_event(reply)?,
    };
    let stages = stages.get_or_insert_with(|| chain(context));
    stages.push(event, context)?;
    if context.done { Ok(()) } else { stages.finish(context) }
}

fn is_error(event: &Object) -> bool {
    event.get("error").is_some_and(|error| error.escaped() != Some("")) || event.is("type", "error")
}

/// Counts what one stage holds on to, against the cap on an assembled reply, and towards the sum for all.
struct Held {
    own: usize,
    all: Arc<AtomicUsize>,
}

impl Held {
    fn new(all: &Arc<AtomicUsize>) -> Self {
        Self { own: 0, all: all.clone() }
    }

    fn add(&mut self, bytes: usize) -> Result<()> {
        if bytes > 0 {
            self.own += bytes;
            self.all.fetch_add(bytes, Ordering::Relaxed);
        }
        if self.own > MAX_REPLY_BYTES { Err(ApiError::reply_too_large()) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests;
