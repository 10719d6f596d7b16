//! Marks where a chat prompt may be cached. Copilot's Claude models cache nothing without the marks.

use crate::wire::json::{Json, Object, object};

pub const MARK: &str = "copilot_cache_control";

/// Marks the first two system messages and the last two others, since Claude takes four marks at most.
/// A caller who has set a mark knows better. Tells whether any was added.
pub fn add(body: &mut Object) -> bool {
    if body.objects("messages").any(|message| message.has(MARK)) {
        return false;
    }
    let Some(messages) = body.get_mut("messages").and_then(Json::array_mut) else { return false };
    let system = messages.iter().take_while(|message| message.object().is_some_and(|it| is_system(&it))).count();
    let (system, others) = messages.split_at_mut(system);
    let first = system.iter_mut().filter_map(markable).take(2);
    let last = others.iter_mut().rev().filter_map(markable).take(2);
    first.chain(last).map(|message| message.set(MARK, object! {"type": "ephemeral"})).count() > 0
}

fn is_system(message: &Object) -> bool {
    message.is("role", "system") || message.is("role", "developer")
}

/// Claude refuses a mark on empty text.
fn markable<'m, 'a>(message: &'m mut Json<'a>) -> Option<&'m mut Object<'a>> {
    message.object_mut().filter(|message| message.has("content") && !message.is("content", ""))
}
