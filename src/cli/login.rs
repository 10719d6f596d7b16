//! `login`: signs in to a running relay as a browser app would. Only the JWT goes to stdout.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Method, Request, StatusCode};
use serde_json::{Value, json};

use super::output::{note, print, read_line};
use crate::config::{Settings, Source, urls};
use crate::provider::Client;
use crate::server::public_url;

#[derive(clap::Args)]
pub struct Options {
    /// The provider's id [default: ask on a terminal, else openai]
    #[arg(long, value_name = "ID")]
    provider: Option<String>,
    /// The relay's URL [default: AUTH_AI_PUBLIC_URL, or AUTH_AI_HOST and AUTH_AI_PORT]
    #[arg(long)]
    url: Option<String>,
    /// The project to sign in to
    #[arg(long, value_name = "ID")]
    project: Option<String>,
    /// This device's id. A new sign-in replaces the last one under the same id
    #[arg(long, value_name = "ID", default_value = "command-line")]
    device: String,
}

struct Relay {
    url: String,
    client: Client,
}

pub async fn run(options: Options) -> Result<()> {
    let relay = Relay::new(options.url)?;
    let listed = relay.require(Method::GET, "/auth/providers", Value::Null).await?;
    let providers = listed["providers"].as_array().cloned().unwrap_or_default();
    let provider = match options.provider {
        None if std::io::stdin().is_terminal() => Some(choose(&providers)?),
        provider => provider,
    };
    let mut start = json!({"provider": provider, "project": options.project, "device": {"id": options.device, "label": "Command line"}});
    if providers.iter().any(|listed| listed["id"] == json!(provider) && listed["takesApiKey"] == true) {
        let key = if std::io::stdin().is_terminal() { rpassword::prompt_password("API key: ")? } else { read_line()? };
        start["apiKey"] = key.into();
        let finished = relay.require(Method::POST, "/auth/key", start).await?;
        return print(&text(&finished["jwt"]));
    }
    let started = relay.require(Method::POST, "/auth/start", start).await?;
    note(&format!("Open {}\nand confirm the code {}", text(&started["verificationUrl"]), text(&started["userCode"])));
    if started["hint"].is_string() {
        note(&text(&started["hint"]));
    }
    let jwt = wait(&relay, &started).await?;
    note("Signed in.");
    print(&jwt)
}

fn choose(providers: &[Value]) -> Result<String> {
    for (number, provider) in (1..).zip(providers) {
        note(&format!("{number}. {} ({})", text(&provider["displayName"]), text(&provider["id"])));
    }
    note("Sign in with which one?");
    let typed = read_line()?;
    let numbered = typed.trim().parse::<usize>().ok().and_then(|number| providers.get(number.checked_sub(1)?));
    Ok(numbered.map_or_else(|| typed.trim().to_owned(), |provider| text(&provider["id"])))
}

async fn wait(relay: &Relay, started: &Value) -> Result<String> {
    let span = |name: &str| Duration::from_millis(started[name].as_u64().unwrap_or(0).clamp(500, 3_600_000));
    let give_up = Instant::now() + span("expiresInMs") + Duration::from_secs(360);
    let path = format!("/auth/poll/{}", text(&started["sessionId"]));
    let mut told = false;
    while Instant::now() < give_up {
        tokio::time::sleep(span("pollIntervalMs")).await;
        // The sign-in is in the relay's database, so it outlasts a restart or a busy moment.
        let Ok((_, answer)) = relay.ask(Method::GET, &path, Value::Null).await else {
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

impl Relay {
    fn new(url: Option<String>) -> Result<Self> {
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

    async fn ask(&self, method: Method, path: &str, body: Value) -> Result<(StatusCode, Value)> {
        let body = if body.is_null() { Bytes::new() } else { body.to_string().into() };
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = request.header(CONTENT_TYPE, "application/json").body(body)?;
        let response = self.client.fetch(request, Duration::from_secs(100)).await.map_err(|fault| {
            let why = fault.why();
            anyhow!("no relay answers at {}; start one, or give its address with --url ({why})", self.url)
        })?;
        let answer = serde_json::from_slice(response.body());
        Ok((response.status(), answer.map_err(|_| anyhow!("what answers at {} is not a relay", self.url))?))
    }

    async fn require(&self, method: Method, path: &str, body: Value) -> Result<Value> {
        match self.ask(method, path, body).await? {
            (StatusCode::OK, answer) => Ok(answer),
            (status, answer) => bail!("{} (status {})", text(&answer["error"]), status.as_u16()),
        }
    }
}

/// A string from the relay, with nothing in it that a terminal would act on.
fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().chars().filter(|c| !c.is_control()).collect()
}
