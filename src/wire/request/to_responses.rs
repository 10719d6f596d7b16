//! A chat request, as a Responses request.

use super::field::{self, carry, if_any, nested, string};
use crate::wire::json::{EMPTY_LIST, Json, Object, object};
use crate::wire::{ApiError, Result};

const SAME: [&str; 11] = [
    "model",
    "temperature",
    "top_p",
    "parallel_tool_calls",
    "user",
    "metadata",
    "safety_identifier",
    "service_tier",
    "prompt_cache_key",
    "prompt_cache_retention",
    "store",
];

/// The lowest `max_output_tokens` that Responses takes. Chat clients send 1 to test a key.
const MIN_OUTPUT_TOKENS: i64 = 16;

/// Fields that have no counterpart are added to `ignored`.
pub fn translate<'a>(mut chat: Object<'a>, ignored: &mut Vec<String>) -> Result<Object<'a>> {
    refuse_what_would_be_lost(&chat)?;
    let mut input = Vec::new();
    if let Some(messages) = chat.take("messages") {
        let mut has_names = false;
        field::each(messages, "messages", |message| {
            has_names |= message.has("name") && !message.is("role", "tool");
            items(&message, &mut input)
        })?;
        ignored.extend(has_names.then(|| "messages.name".to_owned()));
    }
    let mut reasoning = field::take_nested(&mut chat, "reasoning")?;
    let effort = chat.take("reasoning_effort").or(reasoning.take("effort"));
    let summary = reasoning.take("summary");
    ignored.extend(reasoning.members().map(|(name, _)| format!("reasoning.{name}")));
    let format = if_any(field::take_nested(&mut chat, "response_format")?).map(format).transpose()?;

    let request = object! {
        "input": input,
        "tools": chat.take("tools").map(|tools| field::map(tools, "tools", tool)).transpose()?,
        "tool_choice": chat.take("tool_choice").map(tool_choice).transpose()?,
        "reasoning": if_any(object! {"effort": effort, "summary": summary}),
        "text": if_any(object! {"format": format, "verbosity": chat.take("verbosity")}),
        "max_output_tokens": token_limit(&mut chat, ignored),
    };
    let mut request = carry(&mut chat, &SAME, request);
    request.fill("store", false);

    let honoured = ["stream", "stream_options", "n", "logprobs", "top_logprobs", "modalities"];
    ignored.extend(chat.members().map(|(name, _)| name).filter(|name| !honoured.contains(name)).map(Into::into));
    Ok(request)
}

fn token_limit<'a>(chat: &mut Object<'a>, ignored: &mut Vec<String>) -> Option<Json<'a>> {
    let name = if chat.has("max_completion_tokens") { "max_completion_tokens" } else { "max_tokens" };
    super::rename_limit(chat, ignored);
    let limit = chat.take("max_completion_tokens")?;
    if limit.int().is_some_and(|limit| (1..MIN_OUTPUT_TOKENS).contains(&limit)) {
        ignored.push(name.into());
        return Some(MIN_OUTPUT_TOKENS.into());
    }
    Some(limit)
}

fn refuse_what_would_be_lost(chat: &Object) -> Result<()> {
    let modalities = chat.get("modalities").and_then(Json::array).unwrap_or_default();
    let refusals = [
        ("n", chat.int("n").is_some_and(|n| n > 1), "Make one call for each answer."),
        ("logprobs", chat.is_true("logprobs"), "Leave it out."),
        ("top_logprobs", chat.int("top_logprobs").is_some_and(|n| n > 0), "Leave it out."),
        ("audio", chat.has("audio"), "Ask for text."),
        ("modalities", modalities.iter().any(|kind| kind.escaped() != Some("text")), "Ask for text."),
        ("prediction", chat.has("prediction"), "Leave it out."),
        ("web_search_options", chat.has("web_search_options"), "Use a search tool on /v1/responses."),
        ("functions", chat.has("functions"), "Use `tools`."),
        ("function_call", chat.has("function_call"), "Use `tool_choice`."),
    ];
    let refused = refusals.into_iter().find(|(_, asked, _)| *asked);
    refused.map_or(Ok(()), |(name, _, advice)| Err(ApiError::unsupported(name, advice)))
}

fn items<'a>(message: &Object<'a>, input: &mut Vec<Object<'a>>) -> Result<()> {
    let turn = |role: &'static str, content| object! {"type": "message", "role": role, "content": content};
    match message.str("role").as_deref() {
        Some("system" | "developer") => input.push(turn("developer", parts(message, "input_text")?)),
        Some("user") => input.push(turn("user", parts(message, "input_text")?)),
        Some("assistant") => {
            if let Some(name) = ["function_call", "audio"].into_iter().find(|name| message.has(name)) {
                return Err(ApiError::unsupported(name, "Send text and `tool_calls`."));
            }
            let mut content = if message.has("content") { parts(message, "output_text")? } else { Vec::new() };
            content.retain(|part| !part.is("text", ""));
            if message.filled("refusal").is_some() {
                content.push(object! {"type": "refusal", "refusal": message.copy("refusal")});
            }
            input.extend((!content.is_empty()).then(|| turn("assistant", content)));
            if let Some(calls) = message.get("tool_calls") {
                input.extend(field::map(calls.clone(), "tool_calls", call)?);
            }
        }
        Some("tool") => input.push(tool_result(message, input)?),
        Some("function") => return Err(ApiError::unsupported("role", "Use the role `tool`, not `function`.")),
        _ => return Err(ApiError::invalid("role", "must be system, developer, user, assistant or tool")),
    }
    Ok(())
}

fn parts<'a>(message: &Object<'a>, text_type: &'static str) -> Result<Vec<Object<'a>>> {
    match message.get("content") {
        Some(text @ Json::Escaped(_)) => Ok(vec![object! {"type": text_type, "text": text.clone()}]),
        Some(list) if field::is_list(list) => field::map(list.clone(), "content", |item| part(&item, text_type)),
        _ => Err(ApiError::invalid("content", "must be a string or a list of parts")),
    }
}

fn part<'a>(part: &Object<'a>, text_type: &'static str) -> Result<Object<'a>> {
    match part.str("type").as_deref() {
        Some("text") => Ok(object! {"type": text_type, "text": string(part, "text")?}),
        Some("refusal") => Ok(object! {"type": "refusal", "refusal": string(part, "refusal")?}),
        Some("image_url") => {
            let image = part.object("image_url").unwrap_or_else(|| object! {"url": part.copy("image_url")});
            let url = string(&image, "url").map_err(|error| field::within("image_url", error))?;
            Ok(object! {"type": "input_image", "image_url": url, "detail": image.copy("detail")})
        }
        Some("file") => {
            let names = ["filename", "file_data", "file_id"];
            Ok(carry(&mut nested(part, "file")?, &names, object! {"type": "input_file"}))
        }
        _ => Err(ApiError::unsupported("type", "A part can be text, image_url, file or refusal.")),
    }
}

fn call(call: Object) -> Result<Object> {
    let (kind, inner, payload) = match call.is("type", "custom") {
        true => ("custom_tool_call", "custom", "input"),
        false => ("function_call", "function", "arguments"),
    };
    let details = nested(&call, inner)?;
    let read = |name| string(&details, name).map_err(|error| field::within(inner, error));
    let item = object! {"type": kind, "call_id": string(&call, "id")?, "name": read("name")?};
    Ok(item.with(payload, if details.has(payload) { read(payload)? } else { "".into() }))
}

fn tool_result<'a>(message: &Object<'a>, earlier: &[Object]) -> Result<Object<'a>> {
    let id = string(message, "tool_call_id")?;
    // A result follows its call closely, and the bound keeps a long conversation linear.
    let call = earlier.iter().rev().take(512).find(|item| item.has("name") && item.filled("call_id") == id.escaped());
    let custom = call.is_some_and(|call| call.is("type", "custom_tool_call"));
    let output = match message.copy("content") {
        None => "".into(),
        Some(text @ Json::Escaped(_)) => text,
        Some(_) => parts(message, "input_text")?.into(),
    };
    let kind = if custom { "custom_tool_call_output" } else { "function_call_output" };
    Ok(object! {"type": kind, "call_id": id, "output": output})
}

fn tool(tool: Object) -> Result<Object> {
    let mut flat = flatten(&tool)?;
    if flat.is("type", "function") {
        flat.fill("parameters", object! {"type": "object", "properties": Object::default()});
        // Left out, it means strict on Responses, and the model then fills every optional argument.
        flat.fill("strict", false);
    } else if let Some(format) = flat.object_mut("format") {
        let grammar = field::take_nested(format, "grammar")?;
        format.append(grammar);
    }
    Ok(flat)
}

/// `{type: "function", function: {…}}` as `{type: "function", …}`, and so for `custom`.
fn flatten<'a>(tool: &Object<'a>) -> Result<Object<'a>> {
    let kind = ["function", "custom"].into_iter().find(|kind| tool.is("type", kind));
    let kind = kind.ok_or_else(|| ApiError::unsupported("type", "It can be function or custom."))?;
    let mut inner = nested(tool, kind)?;
    string(&inner, "name").map_err(|error| field::within(kind, error))?;
    inner.retain(|name, value| name != "type" && !value.is_null());
    let mut flat = object! {"type": kind};
    flat.append(inner);
    Ok(flat)
}

fn tool_choice(choice: Json) -> Result<Json> {
    let Some(choice) = choice.object() else { return Ok(choice) };
    let flat = match choice.object("allowed_tools") {
        None => flatten(&choice),
        Some(allowed) => field::map(allowed.copy("tools").unwrap_or(EMPTY_LIST), "tools", |tool| flatten(&tool))
            .map(|tools| object! {"type": "allowed_tools", "mode": allowed.copy("mode"), "tools": tools}),
    };
    flat.map(Into::into).map_err(|error| field::within("tool_choice", error))
}

fn format(format: Object) -> Result<Object> {
    if !format.is("type", "json_schema") {
        return Ok(format);
    }
    let mut schema = nested(&format, "json_schema").map_err(|error| field::within("response_format", error))?;
    Ok(carry(&mut schema, &["name", "description", "schema", "strict"], object! {"type": "json_schema"}))
}
