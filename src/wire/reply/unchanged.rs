//! Passes on a reply that the relay has no reason to change: a count, an image, or a response that the provider keeps.

use super::{Context, Reader};
use crate::error::ApiError;
use crate::wire::json::{Object, object};
use crate::wire::{Result, sse};

const ENDINGS: [&str; 5] = [
    "response.completed",
    "response.incomplete",
    "response.failed",
    "response.cancelled",
    "image_generation.completed",
];

pub struct Unchanged;

impl Reader for Unchanged {
    fn read_event(&mut self, json: &str, context: &mut Context) -> Result<()> {
        if !context.plan.stream {
            return Err(ApiError::unreadable_reply());
        }
        let mut event = context.parse(json)?;
        context.count(&mut event);
        context.count(&mut event.object("response").unwrap_or_default());
        context.started = true;
        context.done = ENDINGS.iter().any(|name| event.is("type", name));
        // Still escaped, so it holds no line break.
        sse::write(&mut context.out, event.filled("type"), &event);
        Ok(())
    }

    fn read_reply(&mut self, mut reply: Object, context: &mut Context) -> Result<()> {
        if context.plan.stream {
            return Err(ApiError::bad_gateway(
                "unreadable_reply",
                "The provider does not stream this. Leave `stream` out.",
            ));
        }
        context.count(&mut reply);
        context.answer(&reply)
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        Err(ApiError::incomplete_reply())
    }

    fn fail(&mut self, error: &ApiError, context: &mut Context) -> Result<()> {
        sse::write(&mut context.out, Some("error"), &object! {"type": "error", "error": error.object()});
        Ok(())
    }
}
