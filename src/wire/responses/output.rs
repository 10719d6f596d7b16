//! Sends normalized events to a Responses caller, as a stream or as the one response that they end in.

use crate::error::ApiError;
use crate::wire::json::{EMPTY_LIST, Json, Object, object};
use crate::wire::reply::repeat::Repeat;
use crate::wire::reply::{Context, Plan, Stage};
use crate::wire::{Result, sse};

struct Assembler;

#[derive(Default)]
struct Stream {
    /// The `type` of the last event.
    last_type: String,
    sequence: i64,
    /// The response object as it was announced, to announce its failure with.
    response: Option<String>,
}

pub fn new(plan: &Plan) -> Box<dyn Stage> {
    if plan.stream { Box::<Stream>::default() } else { Box::new(Assembler) }
}

impl Stage for Assembler {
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
}

impl Stream {
    fn write(&mut self, mut event: Object, context: &mut Context) {
        event.set("sequence_number", self.sequence);
        self.sequence += 1;
        // Still escaped, so it holds no line break.
        event.filled("type").unwrap_or_default().clone_into(&mut self.last_type);
        sse::write(&mut context.out, Some(&self.last_type), &event);
    }
}

impl Stage for Stream {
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
        context.out.extend(["event: ", &self.last_type, "\ndata: "]);
        repeat.write(self.sequence, &mut context.out);
        context.out.push_str("\n\n");
        self.sequence += 1;
        Ok(())
    }

    fn finish(&mut self, context: &mut Context) -> Result<()> {
        context.done = true;
        Ok(())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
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
        Ok(())
    }
}
