//! An upstream's reply, as the caller asked for it.
//!
//! The upstream's folder normalizes each event and finds its failures. If the caller speaks the same API, the event
//! goes on as it is. If not, it is read as typed [`Event`]s, which the caller's folder writes. A non-streaming reply
//! is the stream put together, so one that ends early is always an error.

pub(super) mod repeat;
pub(super) mod restore;
pub(super) mod stop;
mod unchanged;
pub(super) mod usage;

use super::event::{Channel, Event, Identity};
use super::json::{Object, object};
use super::request::tools::Aliases;
use super::{Api, MAX_REPLY_BYTES, Result, embeddings, lossy, refusal, sse};
use crate::clock::{Millis, SECOND};
use crate::error::ApiError;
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
    pub aliases: Aliases,
    /// Whether the call goes through the typed conversation and events. It may even between two ends of one API.
    pub translates: bool,
    /// Whether the reply passes with no normalizing.
    pub is_unchanged: bool,
    /// Whether the answer of a translated call must be JSON alone.
    pub wants_json: bool,
    /// Whether its caller has asked to be shown the reasoning.
    pub wants_reasoning: bool,
}

impl Plan {
    /// For a non-streaming call that asks for nothing special.
    pub(super) fn between(caller: Api, upstream: Api) -> Self {
        Self {
            caller,
            upstream,
            stream: false,
            model: String::new(),
            choices: 1,
            include_usage: false,
            base64: false,
            ids_are_dropped: false,
            echo: String::new(),
            stops: Vec::new(),
            aliases: Aliases::default(),
            translates: caller != upstream,
            is_unchanged: false,
            wants_json: false,
            wants_reasoning: false,
        }
    }

    pub(super) fn signs_each_part(&self) -> bool {
        self.upstream.codec().is_some_and(|codec| codec.signs_each_part)
    }
}

pub struct Translator {
    context: Context,
    input: Input,
    reader: Box<dyn Reader>,
}

/// What the parts of one translator share.
pub(super) struct Context {
    pub plan: Plan,
    /// For the ids that an upstream leaves out.
    pub id: String,
    /// When the reply began.
    pub now: Millis,
    pub elapsed: Millis,
    pub out: String,
    /// Whether `out` has held some of the answer, beyond the news that one is coming.
    pub started: bool,
    pub done: bool,
    /// Input and output, as far as the upstream has told.
    pub tokens: (i64, i64),
    /// The sum of all [`ByteCounter`]s.
    kept_bytes: usize,
}

/// `Content-Type` is often absent or wrong, so the first bytes tell whether the reply is a stream.
enum Input {
    Unknown(Vec<u8>),
    Events(sse::Parser),
    Json(Vec<u8>),
}

/// Takes an upstream's reply, and normalizes it for the next [`Stage`].
pub(super) trait Reader: Send {
    /// Takes the JSON of one event of a stream.
    fn read_event(&mut self, json: &str, context: &mut Context) -> Result<()>;

    /// Takes a non-streaming reply.
    fn read_reply(&mut self, reply: Object, context: &mut Context) -> Result<()>;

    /// There are no more events. An error, unless those so far were a complete answer.
    fn finish(&mut self, context: &mut Context) -> Result<()>;

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()>;
}

/// Takes the normalized events of one API.
pub(super) trait Stage: Send {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()>;

    /// Takes an event that repeats the last one with other text. It must have the effect that `push` would have.
    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        push_parsed(self, repeat, context)
    }

    /// The answer is complete.
    fn finish(&mut self, context: &mut Context) -> Result<()>;

    /// Tells a stream's reader that the answer ends here, unfinished.
    fn fail(&mut self, _error: &ApiError, _context: &mut Context) -> Result<()> {
        Ok(())
    }
}

/// Writes typed events in the caller's API.
pub(super) trait Writer: Send {
    fn write(&mut self, event: Event, context: &mut Context) -> Result<()>;

    /// Writes a delta, unless it is empty.
    fn write_delta(&mut self, channel: Channel, text: &str, context: &mut Context) -> Result<()> {
        if text.is_empty() { Ok(()) } else { self.write(Event::Delta(channel, text), context) }
    }
}

/// Counts the bytes that one part of a translator keeps, against the cap on an assembled reply.
#[derive(Default)]
pub(super) struct ByteCounter(usize);

impl Translator {
    pub fn new(plan: Plan, id: String, now: Millis) -> Self {
        let reader: Box<dyn Reader> = match plan.caller.codec().zip(plan.upstream.codec()) {
            _ if plan.is_unchanged => Box::new(unchanged::Unchanged),
            None => Box::new(embeddings::Normalizer),
            Some((_, upstream)) if !plan.translates => (upstream.reader)((upstream.output)(&plan)),
            Some((caller, upstream)) => {
                let mut writer = (caller.writer)(&plan);
                if !plan.stops.is_empty() {
                    writer = Box::new(stop::StopWriter::new(writer));
                }
                (upstream.reader)((upstream.decoder)(writer))
            }
        };
        let context = Context {
            plan,
            id,
            now,
            elapsed: 0,
            out: String::new(),
            started: false,
            done: false,
            tokens: (0, 0),
            kept_bytes: 0,
        };
        Self { context, input: Input::Unknown(Vec::new()), reader }
    }

    /// For a response that the provider keeps, which is fetched, cancelled or deleted.
    pub fn for_stored_response(stream: bool, now: Millis) -> Self {
        Self::new(
            Plan { stream, is_unchanged: true, ..Plan::between(Api::Responses, Api::Responses) },
            String::new(),
            now,
        )
    }

    /// Tells how long the reply has taken so far.
    pub fn set_elapsed(&mut self, elapsed: Millis) {
        self.context.elapsed = elapsed;
    }

    /// Takes the upstream's next bytes. Those after the end of the answer are ignored.
    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let Self { context, input, reader } = self;
        match input {
            _ if context.done => Ok(()),
            Input::Events(parser) => {
                context.out.reserve(if context.plan.stream { bytes.len() } else { 0 });
                let result = parser.push(bytes, &mut |event| dispatch(&event, reader.as_mut(), context));
                if context.done { Ok(()) } else { result }
            }
            Input::Json(body) | Input::Unknown(body) if body.len() + bytes.len() > MAX_REPLY_BYTES => {
                Err(ApiError::reply_too_large())
            }
            Input::Json(body) => {
                body.extend_from_slice(bytes);
                Ok(())
            }
            Input::Unknown(start) => {
                let is_lead = |byte: &&u8| byte.is_ascii_whitespace() || "\u{FEFF}".as_bytes().contains(byte);
                let Some(&first) = bytes.iter().find(|byte| !is_lead(byte)) else {
                    start.extend_from_slice(bytes);
                    return Ok(());
                };
                let lead = std::mem::take(start);
                let is_json = first == b'{' || context.plan.caller == Api::Embeddings;
                *input = if is_json { Input::Json(Vec::new()) } else { Input::Events(sse::Parser::default()) };
                self.push(&lead)?;
                self.push(bytes)
            }
        }
    }

    /// The upstream's body has ended.
    pub fn finish(&mut self) -> Result<()> {
        let Self { context, input, reader } = self;
        if let Input::Json(body) = input
            && !context.done
        {
            let body = std::mem::take(body);
            context.out.reserve(body.len() + 128);
            reader.read_reply(context.parse(lossy(&body).trim_start_matches('\u{FEFF}'))?, context)?;
        }
        if context.done { Ok(()) } else { reader.finish(context) }
    }

    /// Ends a stream with an error event.
    pub fn fail(&mut self, error: &ApiError) {
        // There is nothing left to do about a failure to tell of a failure.
        self.reader.fail(error, &mut self.context).ok();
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
            Input::Unknown(bytes) | Input::Json(bytes) => bytes.len(),
            Input::Events(parser) => parser.held_bytes(),
        };
        input + self.context.kept_bytes + self.context.out.len() + self.context.plan.echo.len()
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
    /// An event or a reply, unless it is the provider's report of an error.
    pub fn parse<'a>(&self, json: &'a str) -> Result<Object<'a>> {
        let object = Object::parse(json).ok_or_else(ApiError::unreadable_reply)?;
        // That a kept response has failed is the answer to asking for it.
        let is_asked_for = self.plan.is_unchanged && object.is("object", "response");
        if is_error(&object) && !is_asked_for { Err(refusal::from_event(object, self.now)) } else { Ok(object) }
    }

    /// In Unix seconds.
    pub fn created(&self) -> i64 {
        self.now / SECOND
    }

    /// From the first event that has a part of the answer, or else from the request. `created` names its time.
    pub fn identity(&self, event: &Object, created: &str) -> Identity {
        let text = |name| event.str(name).filter(|text| !text.is_empty()).map(String::from);
        Identity {
            id: text("id").unwrap_or_else(|| format!("chatcmpl-{}", self.id)),
            created: event.int(created).filter(|time| *time > 0).unwrap_or(self.created()),
            model: text("model").unwrap_or_else(|| self.plan.model.clone()),
        }
    }

    /// Normalizes and notes the `usage` of a reply or an event.
    pub fn count(&mut self, holder: &mut Object) {
        self.tokens = usage::normalize(holder).unwrap_or(self.tokens);
    }

    /// Gives the caller a non-streaming reply.
    pub fn answer(&mut self, reply: &Object) -> Result<()> {
        reply.write(&mut self.out);
        self.done = true;
        Ok(())
    }
}

impl ByteCounter {
    pub fn add(&mut self, bytes: usize, context: &mut Context) -> Result<()> {
        self.0 += bytes;
        context.kept_bytes += bytes;
        if self.0 > MAX_REPLY_BYTES { Err(ApiError::reply_too_large()) } else { Ok(()) }
    }
}

fn dispatch(event: &sse::Event, reader: &mut dyn Reader, context: &mut Context) -> Result<()> {
    let data = event.data.trim();
    match event.name {
        _ if context.done || data.is_empty() => Ok(()),
        b"ping" | b"keepalive" => Ok(()),
        _ if data == "[DONE]" => reader.finish(context),
        b"error" => {
            Err(refusal::from_event(Object::parse(data).unwrap_or_else(|| object! {"message": data}), context.now))
        }
        _ => reader.read_event(data, context),
    }
}

/// Hands a repeat to a stage as an ordinary event.
pub(super) fn push_parsed(stage: &mut (impl Stage + ?Sized), repeat: &Repeat, context: &mut Context) -> Result<()> {
    let mut json = String::new();
    repeat.write(0, &mut json);
    stage.push(Object::parse(&json).ok_or_else(ApiError::unreadable_reply)?, context)
}

pub(super) fn is_error(event: &Object) -> bool {
    event.get("error").is_some_and(|error| error.escaped() != Some("")) || event.is("type", "error")
}

#[cfg(test)]
mod tests;
