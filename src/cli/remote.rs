//! A running relay, as a command reaches it over HTTP.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use serde_json::{Value, json};

use super::output::{note, read_line};
use crate::config::{Settings, Source, urls};
use crate::provider::Client;
use crate::server::public_url;

const TIMEOUT: Duration = Duration::from_secs(100);

pub struct Relay {
    url: String,
    client: Client,
}

/// The provider that is about to be signed in to. With no id, it is the relay's default.
pub struct Choice {
    id: Option<String>,
    pub takes_api_key: bool,
}

impl Relay {
    pub fn new(url: Option<String>) -> Result<Self> {
        let source = Source::load()?;
        let url = match url {
            Some(url) => urls::base_url(&url).with_context(|| format!("--url must be {}", urls::BASE_URL))?.into(),
            None => {
                let settings = Settings::load(&source)?;
                public_url(&settings, settings.listen)
            }
        };
        Ok(Self { url: url.trim_end_matches('/').to_owned(), client: Client::new(&source)? })
    }

    /// The provider that is named, else the one that a person at a terminal picks.
    pub async fn choose(&self, named: Option<String>) -> Result<Choice> {
        let listed = self.require(Method::GET, "/auth/providers", Value::Null).await?;
        let providers = listed["providers"].as_array().cloned().unwrap_or_default();
        let id = match named {
            None if std::io::stdin().is_terminal() => Some(pick(&providers)?),
            named => named,
        };
        let takes_api_key = providers.iter().any(|listed| listed["id"] == json!(id) && listed["takesApiKey"] == true);
        Ok(Choice { id, takes_api_key })
    }

    /// Signs in as a browser app would, and gives the JWT. `start` has the further fields of `/auth/start`.
    /// An API key is asked for, unless it has one.
    pub async fn sign_in(&self, provider: &Choice, mut start: Value) -> Result<String> {
        start["provider"] = json!(provider.id);
        if provider.takes_api_key {
            if start["apiKey"].is_null() {
                let is_typed = std::io::stdin().is_terminal();
                start["apiKey"] = if is_typed { rpassword::prompt_password("API key: ")? } else { read_line()? }.into();
            }
            return Ok(text(&self.require(Method::POST, "/auth/key", start).await?["jwt"]));
        }
        let started = self.require(Method::POST, "/auth/start", start).await?;
        note(&format!(
            "Open {}\nand confirm the code {}",
            text(&started["verificationUrl"]),
            text(&started["userCode"])
        ));
        if started["hint"].is_string() {
            note(&text(&started["hint"]));
        }
        let jwt = self.wait(&started).await?;
        note("Signed in.");
        Ok(jwt)
    }

    pub async fn send(&self, method: Method, path: &str, headers: HeaderMap, body: &Value) -> Result<Response<Bytes>> {
        let body = if body.is_null() { Bytes::new() } else { body.to_string().into() };
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let mut request = request.header(CONTENT_TYPE, "application/json").body(body)?;
        request.headers_mut().extend(headers);
        self.client.fetch(request, TIMEOUT).await.map_err(|fault| {
            let why = fault.why();
            anyhow!("no relay answers at {}; start one, or give its address with --url ({why})", self.url)
        })
    }

    async fn ask(&self, method: Method, path: &str, body: Value) -> Result<(StatusCode, Value)> {
        let response = self.send(method, path, HeaderMap::new(), &body).await?;
        let answer = serde_json::from_slice(response.body());
        Ok((response.status(), answer.map_err(|_| anyhow!("what answers at {} is not a relay", self.url))?))
    }

    async fn require(&self, method: Method, path: &str, body: Value) -> Result<Value> {
        match self.ask(method, path, body).await? {
            (StatusCode::OK, answer) => Ok(answer),
            (status, answer) => bail!("{} (status {})", text(&answer["error"]), status.as_u16()),
        }
    }

    async fn wait(&self, started: &Value) -> Result<String> {
        let span = |name: &str| Duration::from_millis(started[name].as_u64().unwrap_or(0).clamp(500, 3_600_000));
        let give_up = Instant::now() + span("expiresInMs") + Duration::from_secs(360);
        let path = format!("/auth/poll/{}", text(&started["sessionId"]));
        let mut told = false;
        while Instant::now() < give_up {
            tokio::time::sleep(span("pollIntervalMs")).await;
            // The sign-in is in the relay's database, so it outlasts a restart or a busy moment.
            let Ok((_, answer)) = self.ask(Method::GET, &path, Value::Null).await else {
                if !std::mem::replace(&mut told, true) {
                    note("The relay is not answering. Waiting for it to come back.");
                }
                continue;
            };
            match answer["status"].as_str() {
                Some("complete") => return Ok(text(&answer["jwt"])),
                Some("expired" | "error") => bail!("{}", text(&answer["error"])),
                _ => {}
            }
        }
        bail!("the relay stopped answering before the sign-in ended")
    }
}

fn pick(providers: &[Value]) -> Result<String> {
    for (number, provider) in (1..).zip(providers) {
        note(&format!("{number}. {} ({})", text(&provider["displayName"]), text(&provider["id"])));
    }
    note("Sign in with which one?");
    let typed = read_line()?;
    let numbered = typed.trim().parse::<usize>().ok().and_then(|number| providers.get(number.checked_sub(1)?));
    Ok(numbered.map_or_else(|| typed.trim().to_owned(), |provider| text(&provider["id"])))
}

/// A string from the relay, with nothing in it that a terminal would act on.
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().chars().filter(|c| !c.is_control()).collect()
}
