//! The last stage of a whole reply: the stream, put together.

use std::collections::BTreeMap;

use super::{Context, Held, Repeat, Stage};
use crate::wire::json::{Json, NULL, Object, object};
use crate::wire::{ApiError, Result};

/// The last event of a mended Responses stream holds all of it.
pub struct WholeResponse;

pub struct WholeChat {
    top: Fields,
    choices: BTreeMap<i64, Choice>,
    held: Held,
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

impl Stage for WholeResponse {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        if let (Some("response.completed" | "response.incomplete"), Some(response)) =
            (event.filled("type"), event.get("response"))
        {
            response.write(&mut context.out);
        }
        Ok(())
    }

    fn push_repeat(&mut self, _: &Repeat, _: &mut Context) -> Result<()> {
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        context.done = true;
        Ok(())
    }

    fn fail(&mut self, _: &ApiError, _: &mut Context) {}
}

impl WholeChat {
    pub fn new(held: Held) -> Self {
        Self { top: Fields::default(), choices: BTreeMap::new(), held }
    }
}

impl Stage for WholeChat {
    fn push(&mut self, mut chunk: Object, _: &mut Context) -> Result<()> {
        let held = &mut self.held;
        for mut piece in chunk.objects("choices") {
            let choice = self.choices.entry(piece.int("index").unwrap_or(0)).or_default();
            let mut delta = take_object(&mut piece, "delta");
            for mut call in delta.objects("tool_calls") {
                let index = call.take("index").and_then(|index| index.int()).unwrap_or(0);
                let (top, details) = choice.calls.entry(index).or_default();
                for kind in ["function", "custom"] {
                    details.merge(&take_object(&mut call, kind), |name| name != "name", held)?;
                }
                top.merge(&call, |_| false, held)?;
            }
            delta.take("tool_calls");
            choice.message.merge(&delta, |name| !matches!(name, "role" | "reasoning_opaque"), held)?;
            choice.logprobs.merge(&take_object(&mut piece, "logprobs"), |_| true, held)?;
            choice.top.merge(&piece, |_| false, held)?;
        }
        chunk.retain(|name, _| !matches!(name, "choices" | "obfuscation"));
        self.top.merge(&chunk, |_| false, held)
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        let mut completion = self.top.object();
        completion.set("object", "chat.completion");
        context.answer(&completion.with("choices", self.choices.values().map(Choice::object).collect::<Vec<_>>()))
    }

    fn fail(&mut self, _: &ApiError, _: &mut Context) {}
}

impl Choice {
    fn object(&self) -> Object<'_> {
        let calls = self.calls.values().map(|(top, details)| {
            let (call, mut details) = (top.object(), details.object());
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
    fn merge(&mut self, pieces: &Object, grows: fn(&str) -> bool, held: &mut Held) -> Result<()> {
        for (name, piece) in pieces.members().filter(|(_, piece)| !piece.is_null()) {
            let new = match (piece.escaped(), piece.array().filter(|_| grows(name))) {
                (Some(text), _) => Field::Text(text.to_owned()),
                (_, Some(items)) => Field::List(items.iter().map(Json::text).collect()),
                _ => Field::Other(piece.text()),
            };
            let size = new.size();
            let added = match (self.0.get_mut(name), new) {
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
            held.add(added)?;
        }
        Ok(())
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
