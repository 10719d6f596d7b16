//! Normalizes an upstream's non-streaming chat reply.

use super::{stamp, stop};
use crate::error::ApiError;
use crate::wire::Result;
use crate::wire::json::{Json, NULL, Object};
use crate::wire::reply::Context;

pub fn normalize<'a>(mut reply: Object<'a>, context: &Context) -> Result<Object<'a>> {
    let identity = context.identity(&reply, "created");
    stamp(&mut reply, &identity, "chat.completion");
    let mut choices: Vec<_> = reply.objects("choices").collect();
    if choices.is_empty() || choices.iter().any(|choice| !choice.has("message")) {
        return Err(ApiError::unreadable_reply());
    }
    let says_nothing = |choice: &Object| {
        let says = |message: Object| message.filled("content").is_some() || message.has("tool_calls");
        !choice.has("finish_reason") && !choice.object("message").is_some_and(says)
    };
    if choices.iter().all(says_nothing) {
        return Err(ApiError::incomplete_reply());
    }
    if context.plan.choices == 1 {
        let rest = choices.split_off(1);
        rest.into_iter().for_each(|other| merge(&mut choices[0], &other));
        choices[0].set("index", 0);
    }
    for (index, choice) in (0..).zip(&mut choices) {
        choice.fill("index", index);
        let message = choice.object_mut("message").ok_or_else(ApiError::unreadable_reply)?;
        message.fill("role", "assistant");
        message.fill("content", NULL);
        let called = message.objects_mut("tool_calls").map(|call| call.fill("type", "function")).count() > 0;
        normalize_finish(choice, called)?;
        if choice.is("finish_reason", "tool_calls") {
            let calls = choice.object_mut("message").into_iter().flat_map(|message| message.objects_mut("tool_calls"));
            let bare = calls
                .filter_map(|call| call.object_mut("function"))
                .filter(|it| !it.has("arguments") || it.is("arguments", ""));
            bare.for_each(|function| function.set("arguments", "{}"));
        }
        stop::cut(choice, &context.plan.stops);
    }
    reply.set("choices", choices);
    Ok(reply)
}

/// A normalized reply as the one chunk of a stream.
pub fn as_chunk(mut reply: Object) -> Object {
    for choice in reply.objects_mut("choices") {
        let mut delta = choice.take("message").and_then(|message| message.object()).unwrap_or_default();
        (0..).zip(delta.objects_mut("tool_calls")).for_each(|(index, call)| call.set("index", index));
        choice.set("delta", delta);
    }
    reply
}

/// Claude, through Copilot, puts the text in one choice and each tool call in another.
fn merge<'a>(choice: &mut Object<'a>, other: &Object<'a>) {
    let is_bland = |choice: &Object| matches!(choice.filled("finish_reason"), None | Some("stop"));
    if let Some(reason) = other.copy("finish_reason").filter(|_| is_bland(choice) || other.is("finish_reason", "error"))
    {
        choice.set("finish_reason", reason);
    }
    let (Some(message), Some(mut more)) = (choice.object_mut("message"), other.object("message")) else {
        return;
    };
    more.retain(|name, value| match (message.get_mut(name), value) {
        (Some(Json::Escaped(text)), Json::Escaped(rest)) if name == "content" => {
            text.to_mut().push_str(rest);
            false
        }
        (Some(calls), _) => {
            if let Some((calls, rest)) = calls.array_mut().zip(value.array()) {
                calls.extend(rest);
            }
            false
        }
        (None, _) => !value.is_null(),
    });
    message.retain(|name, _| !more.has(name));
    message.append(more);
}

pub fn normalize_finish(choice: &mut Object, called: bool) -> Result<()> {
    match choice.filled("finish_reason") {
        Some("error") => {
            let message = "The provider failed while it was answering.";
            return Err(ApiError::bad_gateway("provider_error", message));
        }
        Some("stop") if called => choice.set("finish_reason", "tool_calls"),
        _ => {}
    }
    Ok(())
}
