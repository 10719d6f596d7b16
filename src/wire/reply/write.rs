//! The last stage of a stream: events as SSE.

use super::{Context, Repeat, Stage};
use crate::wire::json::{EMPTY_LIST, Json, Object, object};
use crate::wire::{ApiError, Result, lossy, sse};

pub struct ChatStream;

#[derive(Default)]
pub struct ResponsesStream {
    sequence: i64,
    /// The response object as it was announced, to announce its failure with.
    response: Option<String>,
}

impl Stage for ChatStream {
    fn push(&mut self, chunk: Object, context: &mut Context) -> Result<()> {
        context.started = context.started || chunk.objects("choices").any(|choice| says_something(&choice));
        sse::write(&mut context.out, None, &chunk);
        Ok(())
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        if !context.started {
            return self.parse_repeat(repeat, context);
        }
        context.out.extend(["data: ", &lossy(repeat.json), "\n\n"]);
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        context.out.push_str("data: [DONE]\n\n");
        context.done = true;
        Ok(())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) {
        sse::write(&mut context.out, None, &object! {"error": error.object()});
    }
}

fn says_something(choice: &Object) -> bool {
    let is_news = |(name, value): (&str, &Json)| name != "role" && !value.is_null() && value.escaped() != Some("");
    choice.has("finish_reason") || choice.object("delta").is_some_and(|delta| delta.members().any(is_news))
}

impl ResponsesStream {
    fn write(&mut self, mut event: Object, context: &mut Context) {
        event.set("sequence_number", self.sequence);
        self.sequence += 1;
        // Still escaped, so it holds no line break.
        sse::write(&mut context.out, event.filled("type"), &event);
    }
}

impl Stage for ResponsesStream {
    fn push(&mut self, event: Object, context: &mut Context) -> Result<()> {
        match event.filled("type") {
            Some("response.created") => self.response = event.get("response").map(Json::text),
            Some("response.in_progress" | "response.queued") => {}
            _ => context.started = true,
        }
        self.write(event, context);
        Ok(())
    }

    fn push_repeat(&mut self, repeat: &Repeat, context: &mut Context) -> Result<()> {
        let Some(number) = &repeat.number else { return self.parse_repeat(repeat, context) };
        let (before, after) = (lossy(&repeat.json[..number.start]), lossy(&repeat.json[number.end..]));
        let mut digits = itoa::Buffer::new();
        context.out.extend(["event: ", repeat.kind, "\ndata: ", &before, digits.format(self.sequence), &after, "\n\n"]);
        self.sequence += 1;
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        context.done = true;
        Ok(())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) {
        // OpenAI documents the flat fields, and its SDKs raise only on the nested ones.
        let mut event = error.object();
        event.set("type", "error");
        self.write(event.with("error", error.object()), context);

        let announced = self.response.take();
        if let Some(mut response) = announced.as_deref().and_then(Object::parse) {
            response.set("status", "failed");
            response.set("output", EMPTY_LIST);
            response.set("error", object! {"code": error.code.as_deref(), "message": error.message.as_str()});
            self.write(object! {"type": "response.failed", "response": response}, context);
        }
    }
}
