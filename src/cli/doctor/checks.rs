//! What the doctor tries, and what counts as a good answer. Each call is as small as it can be.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::report::Finding::{NotOffered, Passed};
use super::report::{Failure, Finding, Report};
use super::session::{self, Session};
use crate::cli::output::count;
use crate::cli::remote::text;

pub const CALLS: usize = 6;
const GREETING: &str = "Say hello in five words.";

type Checked = Result<Finding, Failure>;

/// The model that the calls go to.
struct Model<'a> {
    session: &'a Session,
    id: &'a str,
    /// What the list says of it, if anything.
    entry: Value,
}

pub async fn run(session: &Session, wanted: &str, report: &mut Report) -> anyhow::Result<()> {
    match session.get("/auth/whoami").await {
        Ok(whoami) => report.provider = Some(text(&whoami["user"]["provider"])),
        Err(failure) => return report.add("session", Err(failure)),
    }
    let list = session.get("/v1/models").await;
    let entry = match &list {
        Ok(_) => session.get(&format!("/v1/models/{}", encoded(wanted))).await.unwrap_or_default(),
        Err(_) => Value::Null,
    };
    let name = entry["id"].as_str().map_or(wanted.into(), |_| text(&entry["id"]));
    report.model = Some(name.clone());
    report.add("models", list.and_then(|list| models(&list, &name, &entry)))?;
    report.add("quota", quota(session).await)?;

    let model = Model { session, id: wanted, entry };
    report.add("reply", model.reply().await)?;
    report.add("stream", model.stream().await)?;
    report.add("tools", model.tools().await)?;
    report.add("schema", model.schema().await)?;
    report.add("image", model.image().await)
}

fn encoded(id: &str) -> impl std::fmt::Display {
    percent_encoding::utf8_percent_encode(id, percent_encoding::NON_ALPHANUMERIC)
}

fn models(list: &Value, name: &str, entry: &Value) -> Checked {
    let listed = list["data"].as_array().map_or(0, Vec::len);
    if listed == 0 {
        let next =
            "See whether the plan has models, whether the project allows them, and the provider's client version.";
        return Err(Failure::wrong("The list is empty.").advising(next));
    }
    let remark = if entry.is_null() { ", which is not among them" } else { "" };
    Ok(Passed(format!("{}; calling {name}{remark}", count(listed, "model"))))
}

async fn quota(session: &Session) -> Checked {
    let quota = session.get("/auth/quota").await?;
    let limits = quota["limits"].as_array().ok_or_else(|| Failure::wrong("The answer has no limits."))?;
    if limits.is_empty() {
        return Ok(NotOffered("The provider tells of no limit.".into()));
    }
    let used =
        |limit: &Value| format!("{} {:.0}% used", text(&limit["name"]), limit["usedPercent"].as_f64().unwrap_or(0.0));
    Ok(Passed(Vec::from_iter(limits.iter().map(used)).join(", ")))
}

impl Model<'_> {
    async fn reply(&self) -> Checked {
        let reply = self.ask(json!({"messages": [user(GREETING)]})).await?;
        said(&reply)?;
        let usage = &reply["usage"];
        Ok(Passed(match usage["prompt_tokens"].as_i64().zip(usage["completion_tokens"].as_i64()) {
            Some((input, output)) => format!("{} in, {output} out", count(input, "token")),
            None => "with no token counts".into(),
        }))
    }

    async fn stream(&self) -> Checked {
        let body = self.session.chat(&json!({"model": self.id, "messages": [user(GREETING)], "stream": true})).await?;
        let mut pieces = 0;
        for data in body.lines().filter_map(|line| line.strip_prefix("data: ")) {
            if data == "[DONE]" {
                return match pieces {
                    0 => Err(Failure::wrong("The stream has no text.")),
                    _ => Ok(Passed(format!("{} of text", count(pieces, "piece")))),
                };
            }
            let chunk = session::json(data)?;
            if let Some(error) = chunk.get("error") {
                return Err(session::failure(200, error));
            }
            pieces += usize::from(!text(&chunk["choices"][0]["delta"]["content"]).is_empty());
        }
        Err(Failure::wrong("The stream has no end.")
            .advising("See whether a proxy in front of the relay cuts streams."))
    }

    async fn tools(&self) -> Checked {
        if self.entry["supports_tools"] == false {
            return Ok(NotOffered("The model takes no tools.".into()));
        }
        let city = json!({"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]});
        let function =
            json!({"name": "weather", "description": "Tells the weather in a city now.", "parameters": city});
        let tools = json!([{"type": "function", "function": function}]);
        let question = user("Call the weather tool for Paris, and then tell me its result in one sentence.");
        let first = self.ask(json!({"messages": [question], "tools": tools})).await?;

        let message = &first["choices"][0]["message"];
        let calls = message["tool_calls"].as_array().filter(|calls| !calls.is_empty());
        let calls = calls.ok_or_else(|| Failure::wrong("The model did not call the tool."))?;
        let mut messages = vec![question, message.clone()];
        for call in calls {
            let arguments = session::json(call["function"]["arguments"].as_str().unwrap_or_default());
            if call["function"]["name"] != "weather" || !arguments.is_ok_and(|arguments| arguments["city"].is_string())
            {
                return Err(Failure::wrong("The tool call has another name, or arguments that do not fit."));
            }
            messages.push(json!({"role": "tool", "tool_call_id": call["id"], "content": "Sunny, 21 degrees."}));
        }
        said(&self.ask(json!({"messages": messages, "tools": tools})).await?)?;
        Ok(Passed(format!("{}, and an answer after it", count(calls.len(), "call"))))
    }

    async fn schema(&self) -> Checked {
        let schema = json!({
            "type": "object",
            "properties": {"city": {"type": "string"}, "degrees": {"type": "number"}},
            "required": ["city", "degrees"],
            "additionalProperties": false,
        });
        let format =
            json!({"type": "json_schema", "json_schema": {"name": "weather", "strict": true, "schema": schema}});
        let reply =
            self.ask(json!({"messages": [user("It is 21 degrees in Paris.")], "response_format": format})).await?;
        let answer = session::json(said(&reply)?)?;
        if !answer["city"].is_string() || !answer["degrees"].is_number() {
            return Err(Failure::wrong("The answer does not fit the schema."));
        }
        Ok(Passed("the answer fits it".into()))
    }

    async fn image(&self) -> Checked {
        if self.entry["input_modalities"].as_array().is_some_and(|kinds| !kinds.contains(&json!("image"))) {
            return Ok(NotOffered("The model takes no images.".into()));
        }
        let url = format!("data:image/png;base64,{}", STANDARD.encode(include_bytes!("red.png")));
        let question = json!({"type": "text", "text": "Name the colour of this image in one word."});
        let content = json!([question, {"type": "image_url", "image_url": {"url": url}}]);
        let reply = self.ask(json!({"messages": [{"role": "user", "content": content}]})).await?;
        let is_right = said(&reply)?.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| word == "red");
        Ok(Passed(if is_right { "the model saw its colour" } else { "accepted, but its colour was not named" }.into()))
    }

    async fn ask(&self, mut request: Value) -> Result<Value, Failure> {
        request["model"] = self.id.into();
        session::json(&self.session.chat(&request).await?)
    }
}

fn user(text: &str) -> Value {
    json!({"role": "user", "content": text})
}

fn said(reply: &Value) -> Result<&str, Failure> {
    let content = reply["choices"][0]["message"]["content"].as_str();
    content.filter(|text| !text.trim().is_empty()).ok_or_else(|| Failure::wrong("The reply has no text."))
}
