//! Sends a chat upstream's chunks to a chat caller, as a stream or put together. Unknown members survive.

use std::collections::BTreeMap;

use super::is_news;
use super::stop::StopStage;
use crate::error::ApiError;
use crate::wire::json::{Json, NULL, Object, object};
use crate::wire::reply::repeat::Repeat;
use crate::wire::reply::{ByteCounter, Context, Plan, Stage};
use crate::wire::{Result, sse};

pub struct Stream;

#[derive(Default)]
struct Assembler {
    top: Fields,
    choices: BTreeMap<i64, Choice>,
    kept: ByteCounter,
}

#[derive(Default)]
struct Choice {
    top: Fields,
    message: Fields,
    logprobs: Fields,
    /// Each call's own members, and those of its `function` or `custom`.
    calls: BTreeMap<i64, (Fields, Fields)>,
}

/// Members that arrive in pieces, whatever their names, so that a provider's own fields survive too.
#[derive(Default)]
struct Fields(BTreeMap<String, Field>);

enum Field {
    Text(String),
    List(Vec<String>),
    Other(String),
}

pub fn new(plan: &Plan) -> Box<dyn Stage> {
    let output: Box<dyn Stage> = if plan.stream { Box::new(Stream) } else { Box::<Assembler>::default() };
    if plan.stops.is_empty() { output } else { Box::new(StopStage::new(output)) }
}

impl Stage for Stream {
    fn push(&mut self, chunk: Object, context: &mut Context) -> Result<()> {
        context.started = context.started || chunk.objects("choices").any(|choice| says_something(&choice));
        sse::write(&mut context.out, None, &chunk);
        Ok(())
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        context.out.push_str("data: ");
        repeat.write(0, &mut context.out);
        context.out.push_str("\n\n");
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        context.out.push_str("data: [DONE]\n\n");
        context.done = true;
        Ok(())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        sse::write(&mut context.out, None, &object! {"error": error.object()});
        Ok(())
    }
}

fn says_something(choice: &Object) -> bool {
    let delta = choice.object("delta").unwrap_or_default();
    choice.has("finish_reason") || delta.members().any(|(name, value)| name != "role" && is_news(value))
}

impl Stage for Assembler {
    fn push(&mut self, mut chunk: Object, context: &mut Context) -> Result<()> {
        let mut added = 0;
        for mut piece in chunk.objects("choices") {
            let choice = self.choices.entry(piece.int("index").unwrap_or(0)).or_default();
            let mut delta = take_object(&mut piece, "delta");
            for mut call in delta.objects("tool_calls") {
                let index = call.take("index").and_then(|index| index.int()).unwrap_or(0);
                let (top, details) = choice.calls.entry(index).or_default();
                for kind in ["function", "custom"] {
                    added += details.merge(&take_object(&mut call, kind), |name| name != "name");
                }
                added += top.merge(&call, |_| false);
            }
            delta.take("tool_calls");
            added += choice.message.merge(&delta, |name| !matches!(name, "role" | "reasoning_opaque"));
            added += choice.logprobs.merge(&take_object(&mut piece, "logprobs"), |_| true);
            added += choice.top.merge(&piece, |_| false);
        }
        chunk.retain(|name, _| !matches!(name, "choices" | "obfuscation"));
        added += self.top.merge(&chunk, |_| false);
        self.kept.add(added, context)
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        let mut completion = self.top.object();
        completion.set("object", "chat.completion");
        context.answer(&completion.with("choices", self.choices.values().map(Choice::object).collect::<Vec<_>>()))
    }
}

impl Choice {
    fn object(&self) -> Object<'_> {
        let calls = self.calls.values().map(|(top, details)| {
            let call = top.object();
            let mut details = details.object();
            let (kind, payload) =
                if call.is("type", "custom") { ("custom", "input") } else { ("function", "arguments") };
            details.fill(payload, "");
            call.with(kind, details)
        });
        let calls = Some(calls.collect::<Vec<_>>()).filter(|calls| !calls.is_empty());
        let mut message = self.message.object();
        message.fill("content", NULL);
        message.fill("refusal", NULL);
        let logprobs = if self.logprobs.0.is_empty() { NULL } else { self.logprobs.object().into() };
        let mut choice = self.top.object();
        choice.append(object! {"message": message.with("tool_calls", calls), "logprobs": logprobs});
        choice
    }
}

impl Fields {
    /// Strings and lists whose name `grows` are joined to what came before. Other values replace it.
    /// Gives how many more bytes are kept.
    fn merge(&mut self, pieces: &Object, grows: fn(&str) -> bool) -> usize {
        let mut added = 0;
        for (name, piece) in pieces.members().filter(|(_, piece)| !piece.is_null()) {
            let new = match (piece.escaped(), piece.array().filter(|_| grows(name))) {
                (Some(text), _) => Field::Text(text.to_owned()),
                (_, Some(items)) => Field::List(items.iter().map(Json::text).collect()),
                _ => Field::Other(piece.text()),
            };
            let size = new.size();
            added += match (self.0.get_mut(name), new) {
                (Some(Field::Text(text)), Field::Text(more)) if grows(name) || more.is_empty() => {
                    text.push_str(&more);
                    size
                }
                (Some(Field::List(items)), Field::List(more)) => {
                    items.extend(more);
                    size
                }
                (Some(old), new) => size.saturating_sub(std::mem::replace(old, new).size()),
                (None, new) => {
                    self.0.insert(name.to_owned(), new);
                    size + name.len() + 64
                }
            };
        }
        added
    }

    fn object(&self) -> Object<'_> {
        self.0.iter().fold(Object::default(), |object, (name, field)| match field {
            Field::Text(text) => object.with(name, Json::Escaped(text.into())),
            Field::List(items) => object.with(name, items.iter().map(|item| Json::raw(item)).collect::<Vec<_>>()),
            Field::Other(text) => object.with(name, Json::raw(text)),
        })
    }
}

impl Field {
    fn size(&self) -> usize {
        match self {
            Self::Text(text) | Self::Other(text) => text.len(),
            Self::List(items) => items.iter().map(|item| item.len() + 24).sum(),
        }
    }
}

fn take_object<'a>(from: &mut Object<'a>, name: &str) -> Object<'a> {
    from.take(name).and_then(|value| value.object()).unwrap_or_default()
}
