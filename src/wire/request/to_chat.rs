//! A Responses request, as a chat request.

use super::field::{self, carry, if_any, string};
use super::{stateless, tools};
use crate::wire::json::{EMPTY_LIST, Json, NULL, Object, object};
use crate::wire::{ApiError, Result};

const SAME: [&str; 10] = [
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
];

/// The messages so far. Several Responses items make one assistant message.
#[derive(Default)]
struct Conversation<'a> {
    messages: Vec<Object<'a>>,
    /// Images and files from tool results. A tool message holds only text, so they follow as the user's.
    attachments: Vec<Object<'a>>,
}

/// Fields that have no counterpart are added to `ignored`.
pub fn translate<'a>(mut request: Object<'a>, ignored: &mut Vec<String>) -> Result<Object<'a>> {
    stateless::refuse_stored_state(&request)?;
    let include = request.take("include").and_then(|list| list.array()).unwrap_or_default();
    let asks = |what| include.iter().any(|item| item.escaped() == Some(what));
    if asks("message.output_text.logprobs") {
        return Err(ApiError::unsupported("include", "For logprobs, use /v1/chat/completions."));
    }
    ignored.extend(
        include.iter().any(|item| item.escaped() != Some("reasoning.encrypted_content")).then(|| "include".to_owned()),
    );
    if request.int("top_logprobs").is_some_and(|n| n > 0) {
        return Err(ApiError::unsupported("top_logprobs", "For logprobs, use /v1/chat/completions."));
    }
    if request.int("n").is_some_and(|n| n > 1) {
        return Err(ApiError::unsupported("n", "Make one call for each answer."));
    }

    tools::gather(&mut request)?;
    let mut reasoning = field::take_nested(&mut request, "reasoning")?;
    let mut text = field::take_nested(&mut request, "text")?;
    let chat = object! {
        "messages": messages(&mut request)?,
        "tools": request.take("tools").map(|tools| field::map(tools, "tools", tool)).transpose()?,
        "tool_choice": request.take("tool_choice").map(tool_choice).transpose()?,
        "reasoning_effort": reasoning.take("effort"),
        "response_format": if_any(field::take_nested(&mut text, "format")?).map(format),
        "verbosity": text.take("verbosity"),
        "max_tokens": request.take("max_output_tokens"),
    };
    let chat = carry(&mut request, &SAME, chat);

    let stores = request.is_true("store");
    request.retain(|name, _| {
        !matches!(name, "stream" | "background" | "top_logprobs" | "n") && (name != "store" || stores)
    });
    for (prefix, rest) in [("", &request), ("reasoning.", &reasoning), ("text.", &text)] {
        ignored.extend(rest.members().map(|(name, _)| format!("{prefix}{name}")));
    }
    Ok(chat)
}

fn messages<'a>(request: &mut Object<'a>) -> Result<Vec<Object<'a>>> {
    let mut conversation = Conversation::default();
    if request.has("instructions") && !request.is("instructions", "") {
        conversation.push(object! {"role": "system", "content": string(request, "instructions")?});
    }
    request.take("instructions");
    match request.take("input") {
        Some(text @ Json::Escaped(_)) => conversation.push(object! {"role": "user", "content": text}),
        Some(items) => field::each(items, "input", |item| conversation.add(&item))?,
        None => return Err(ApiError::invalid("input", "is required")),
    }
    conversation.flush();
    // Reasoning with nothing said or called after it is no message.
    let said = |message: &Object| ["content", "tool_calls", "refusal"].iter().any(|name| message.has(name));
    conversation.messages.retain(said);
    for message in conversation.messages.iter_mut().filter(|message| !message.has("reasoning_opaque")) {
        message.take("reasoning_text");
    }
    Ok(conversation.messages)
}

impl<'a> Conversation<'a> {
    fn add(&mut self, item: &Object<'a>) -> Result<()> {
        match item.str("type").as_deref() {
            _ if stateless::is_idle_reference(item)? || tools::is_declaration(item) => {}
            None | Some("message") => self.message(item)?,
            Some("function_call") => self.call(item, "function", "arguments")?,
            Some("custom_tool_call") => self.call(item, "custom", "input")?,
            Some("function_call_output" | "custom_tool_call_output") => {
                let (texts, others) = parts(item, "output")?.into_iter().partition(|part| part.has("text"));
                self.attachments.extend::<Vec<_>>(others);
                let id = call_id(item)?;
                self.messages.push(object! {"role": "tool", "tool_call_id": id, "content": join(texts, "text")});
            }
            // Copilot signs a model's reasoning, and wants both back on the message that it led to.
            Some("reasoning") => {
                let assistant = self.assistant();
                if let Some(signature) = item.copy("encrypted_content") {
                    assistant.set("reasoning_opaque", signature);
                }
                append(assistant, "reasoning_text", join(item.objects("summary").collect(), "text"));
            }
            _ => return Err(ApiError::unsupported("type", "This model takes messages, tool calls and their results.")),
        }
        Ok(())
    }

    fn message(&mut self, item: &Object<'a>) -> Result<()> {
        let role = match item.str("role").as_deref() {
            // Only OpenAI's own models know `developer` in chat.
            Some("system" | "developer") => "system",
            Some("user") => "user",
            Some("assistant") => {
                let parts = parts(item, "content")?;
                append(self.assistant(), "refusal", join(parts.clone(), "refusal"));
                append(self.assistant(), "content", join(parts, "text"));
                return Ok(());
            }
            _ => return Err(ApiError::invalid("role", "must be system, developer, user or assistant")),
        };
        let parts = parts(item, "content")?;
        let content = match parts.as_slice() {
            [only] if only.has("text") => join(parts, "text"),
            _ => parts.into(),
        };
        self.push(object! {"role": role, "content": content});
        Ok(())
    }

    fn call(&mut self, item: &Object<'a>, kind: &'static str, payload: &'static str) -> Result<()> {
        let details = object! {"name": string(item, "name")?}.with(payload, string(item, payload)?);
        let call = object! {"id": call_id(item)?, "type": kind}.with(kind, details);
        let assistant = self.assistant();
        assistant.fill("tool_calls", EMPTY_LIST);
        if let Some(calls) = assistant.get_mut("tool_calls").and_then(Json::array_mut) {
            calls.push(call.into());
        }
        Ok(())
    }

    /// The assistant message under way, or a new one.
    fn assistant(&mut self) -> &mut Object<'a> {
        if !self.messages.last().is_some_and(|last| last.is("role", "assistant")) {
            self.push(object! {"role": "assistant", "content": NULL});
        }
        self.messages.last_mut().expect("a message was just found or added")
    }

    fn push(&mut self, message: Object<'a>) {
        self.flush();
        self.messages.push(message);
    }

    fn flush(&mut self) {
        if !self.attachments.is_empty() {
            self.messages.push(object! {"role": "user", "content": std::mem::take(&mut self.attachments)});
        }
    }
}

fn call_id<'a>(item: &Object<'a>) -> Result<Json<'a>> {
    let id = string(item, "call_id")?;
    Ok(id.str().and_then(|id| stateless::shortened_id(&id)).map_or(id.clone(), Into::into))
}

fn parts<'a>(item: &Object<'a>, name: &str) -> Result<Vec<Object<'a>>> {
    match item.get(name) {
        Some(text @ Json::Escaped(_)) => Ok(vec![object! {"type": "text", "text": text.clone()}]),
        Some(list) if field::is_list(list) => field::map(list.clone(), name, part),
        _ => Err(ApiError::invalid(name, "must be a string or a list of parts")),
    }
}

fn part(mut part: Object) -> Result<Object> {
    match part.str("type").as_deref() {
        Some("input_text" | "output_text" | "text") => Ok(object! {"type": "text", "text": string(&part, "text")?}),
        Some("refusal") => Ok(object! {"type": "refusal", "refusal": string(&part, "refusal")?}),
        Some("input_image") if part.has("file_id") => Err(ApiError::unsupported("file_id", "Send `image_url`.")),
        Some("input_image") => {
            let image = object! {"url": string(&part, "image_url")?, "detail": part.copy("detail")};
            Ok(object! {"type": "image_url", "image_url": image})
        }
        Some("input_file") if part.has("file_url") => Err(ApiError::unsupported("file_url", "Send `file_data`.")),
        Some("input_file") => {
            let file = carry(&mut part, &["filename", "file_data", "file_id"], Object::default());
            Ok(object! {"type": "file", "file": file})
        }
        _ => Err(ApiError::unsupported("type", "A part can be text, an image, a file or a refusal.")),
    }
}

/// The string member `name` of each part, as one string.
fn join<'a>(parts: Vec<Object<'a>>, name: &str) -> Json<'a> {
    match parts.as_slice() {
        [only] => only.copy(name).unwrap_or("".into()),
        _ => Json::Escaped(parts.iter().filter_map(|part| part.filled(name)).collect::<String>().into()),
    }
}

fn append<'a>(message: &mut Object<'a>, name: &'static str, more: Json<'a>) {
    match (message.get_mut(name), more.escaped()) {
        (_, None | Some("")) => {}
        (Some(Json::Escaped(text)), Some(more)) => text.to_mut().extend(["\\n\\n", more]),
        _ => message.set(name, more),
    }
}

fn tool(mut tool: Object) -> Result<Object> {
    if let Some(format) = tool.object_mut("format").filter(|format| format.is("type", "grammar")) {
        let grammar = carry(format, &["syntax", "definition"], Object::default());
        format.set("grammar", grammar);
    }
    let kind = ["function", "custom"].into_iter().find(|kind| tool.is("type", kind));
    let kind = kind.ok_or_else(|| ApiError::unsupported("type", "This model has no built-in tools."))?;
    string(&tool, "name")?;
    let names = ["name", "description", "parameters", "strict", "format"];
    Ok(object! {"type": kind}.with(kind, carry(&mut tool, &names, Object::default())))
}

fn tool_choice(choice: Json) -> Result<Json> {
    let Some(choice) = choice.object() else { return Ok(choice) };
    let nested = match choice.get("tools").filter(|_| choice.is("type", "allowed_tools")) {
        None => tool(choice),
        Some(tools) => field::map(tools.clone(), "tools", tool).map(|tools| {
            object! {"type": "allowed_tools", "allowed_tools": object! {"mode": choice.copy("mode"), "tools": tools}}
        }),
    };
    nested.map(Into::into).map_err(|error| field::within("tool_choice", error))
}

fn format(mut format: Object) -> Object {
    if !format.is("type", "json_schema") {
        return format;
    }
    let schema = carry(&mut format, &["name", "description", "schema", "strict"], Object::default());
    object! {"type": "json_schema", "json_schema": schema}
}
