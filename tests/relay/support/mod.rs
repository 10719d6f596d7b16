//! A relay to test, and the people who use it.

mod admin;
mod api;
pub mod link;
mod operator;
mod process;
pub mod services;
pub mod tls;

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

pub use authai_relay::Clock;
use authai_relay::Server;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
pub use serde_json::{Value, json};
pub type Sender = http_body_util::channel::Sender<bytes::Bytes, std::io::Error>;
use tempfile::TempDir;

pub use crate::simulators::{Account, Gate, Kind, Reply, Simulator};
pub use admin::{Operator, PASSWORD};
pub use api::{Answer, Api, User, chat_text, hello};
pub use process::{Folder, Ran};

pub const JWT_SECRET: &str = "5f1c9e0b7a3d48c6e2b94f70a1d86c35e9027bd4f6a813c05e7d92b4a60f38c1";
pub const IDENTITY_SECRET: &str = "c48e21f7906b3ad5187ce04f92a6db3508f17c64ae2d95b03f8a61e7d40c29b5";

pub const OTHER_SECRET: &str = "8d03b6e14fa927c5d07e38b1f65c94a20b7de8135ac04f69e2718dc3a95f06b4";

/// The simulated providers, on one clock.
#[derive(Clone)]
pub struct Providers {
    pub clock: Clock,
    all: Vec<Arc<Simulator>>,
}

/// A relay inside the test's process, whose clock the test moves.
pub struct Relay {
    api: Api,
    pub providers: Providers,
    pub folder: Arc<TempDir>,
    settings: BTreeMap<String, String>,
    server: Server,
}

impl Providers {
    pub async fn start() -> Self {
        let clock = Clock::default();
        let all = Simulator::start_all(&clock).await;
        Self { clock, all }
    }

    pub fn of(&self, kind: Kind) -> &Arc<Simulator> {
        &self.all[kind as usize]
    }

    pub fn settings(&self) -> BTreeMap<String, String> {
        let unlimited = named(&[("RATE_LIMIT_IP", "0"), ("RATE_LIMIT_USER", "0")]);
        self.all.iter().flat_map(|simulator| simulator.settings()).chain(unlimited).collect()
    }
}

impl Relay {
    pub async fn start() -> Self {
        Self::with(&[]).await
    }

    /// Settings are named without the prefix, unless they start with `=`.
    pub async fn with(settings: &[(&str, &str)]) -> Self {
        let url = services::database_under_test();
        let engine = Vec::from_iter(url.as_deref().map(|url| ("DB_URL", url)));
        Self::on_sqlite(&[&engine, settings].concat()).await
    }

    /// For what is true of SQLite alone.
    pub async fn on_sqlite(settings: &[(&str, &str)]) -> Self {
        Self::in_folder(TempDir::new().unwrap(), settings).await
    }

    pub async fn in_folder(folder: TempDir, extra: &[(&str, &str)]) -> Self {
        let providers = Providers::start().await;
        let mut settings = providers.settings();
        let database = folder.path().join("relay.db");
        let defaults = [
            ("PORT", "0"),
            ("JWT_SECRET", JWT_SECRET),
            ("IDENTITY_SECRET", IDENTITY_SECRET),
            ("DB_URL", database.to_str().unwrap()),
        ];
        settings.extend(named(&defaults));
        Self::launch(providers, folder.into(), settings, extra).await
    }

    /// Another relay on the same database and providers.
    pub async fn twin(&self, changes: &[(&str, &str)]) -> Self {
        Self::launch(self.providers.clone(), self.folder.clone(), self.settings.clone(), changes).await
    }

    pub async fn restart(self, changes: &[(&str, &str)]) -> Self {
        self.server.shutdown().await;
        Self::launch(self.providers, self.folder, self.settings, changes).await
    }

    /// The relay with Grok on its `api` route, which passes both wires through.
    pub async fn with_grok_api() -> Self {
        let relay = Self::start().await;
        let url = format!("{}/api/v1", relay.of(Kind::Grok).url);
        relay.restart(&[("XAI_ROUTE", "api"), ("XAI_API_URL", &url)]).await
    }

    pub fn of(&self, kind: Kind) -> &Simulator {
        self.providers.of(kind)
    }

    /// The body of the last model call that a provider got.
    pub fn last_sent(&self, kind: Kind) -> Value {
        self.of(kind).model_calls().pop().unwrap().body
    }

    pub fn advance(&self, seconds: u64) {
        self.providers.clock.advance(Duration::from_secs(seconds));
    }

    pub async fn sign_in(&self, kind: Kind) -> User {
        if Kind::WITH_KEYS.contains(&kind) {
            return self.user(
                &self.post("/auth/key", &json!({"provider": kind.id(), "apiKey": "sk-good-1"})).await.ok(),
                kind.model(),
            );
        }
        self.sign_in_as(kind, Account::number(1)).await
    }

    pub async fn sign_in_as(&self, kind: Kind, account: Account) -> User {
        self.user(&self.decide(kind, Some(account), json!({})).await, kind.model())
    }

    pub async fn sign_in_on(&self, kind: Kind, device: &str) -> User {
        let start = json!({"device": {"id": device, "label": format!("My {device}")}});
        self.user(&self.decide(kind, Some(Account::number(1)), start).await, kind.model())
    }

    /// Starts a sign-in with these further fields, decides it at the provider, and polls once.
    pub async fn decide(&self, kind: Kind, account: Option<Account>, mut start: Value) -> Value {
        start["provider"] = kind.id().into();
        let started = self.post("/auth/start", &start).await.ok();
        self.of(kind).decide(started["userCode"].as_str().unwrap(), account);
        self.advance(5);
        self.poll(&started).await.ok()
    }

    async fn launch(
        providers: Providers,
        folder: Arc<TempDir>,
        mut settings: BTreeMap<String, String>,
        changes: &[(&str, &str)],
    ) -> Self {
        settings.extend(named(changes));
        let pairs = settings.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let server = Server::start(pairs, providers.clock.clone()).await.unwrap();
        Self { api: Api::new(format!("http://{}", server.address())), providers, folder, settings, server }
    }
}

impl Deref for Relay {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

fn named<'a>(settings: &'a [(&str, &str)]) -> impl Iterator<Item = (String, String)> + 'a {
    settings.iter().map(|(name, value)| {
        (name.strip_prefix('=').map_or_else(|| format!("AUTH_AI_{name}"), Into::into), (*value).into())
    })
}

/// Waits for something that another task or process is about to do. The bound only ends a test that hangs.
pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    for _ in 0..3000 {
        if condition().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("gave up waiting until {what}");
}

/// A JWT's payload.
pub fn claims(jwt: &str) -> Value {
    jsonwebtoken::dangerous::insecure_decode_claims(jwt).unwrap()
}

#[track_caller]
pub fn assert_contains(text: impl std::fmt::Display, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "no {part:?} in: {text}");
}

pub fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// The routes that take a user's JWT.
pub const AUTHENTICATED: &[(&str, &str)] = &[
    ("GET", "/auth/whoami"),
    ("GET", "/auth/quota"),
    ("POST", "/auth/token"),
    ("POST", "/auth/revoke"),
    ("GET", "/auth/sessions"),
    ("DELETE", "/auth/sessions"),
    ("DELETE", "/auth/sessions/01MA8D5Z0FZ0FBC76CK59BN25M"),
    ("POST", "/v1/chat/completions"),
    ("POST", "/v1/responses"),
    ("POST", "/v1/embeddings"),
    ("GET", "/v1/models"),
    ("GET", "/v1/models/gpt-5.5"),
    ("PUT", "/v1/anything-else"),
];

pub fn sign(claims: &Value, algorithm: Algorithm, secret: &str) -> String {
    let key = EncodingKey::from_secret(&hex::decode(secret).unwrap().repeat(if algorithm == Algorithm::HS256 {
        1
    } else {
        2
    }))
    .unwrap();
    jsonwebtoken::encode(&Header::new(algorithm), claims, &key).unwrap()
}

/// How many seconds `future` takes on a clock that jumps. `None` if that is more than `limit`.
pub async fn seconds_for(future: impl Future, limit: u64) -> Option<u64> {
    tokio::time::pause();
    let (start, mut future, mut is_done) = (tokio::time::Instant::now(), std::pin::pin!(future), false);
    while !is_done && start.elapsed().as_secs() < limit {
        // Each step takes some real time, or the clock would run far ahead of bytes that the kernel has yet to deliver.
        std::thread::sleep(std::time::Duration::from_millis(5));
        is_done = tokio::time::timeout(std::time::Duration::from_millis(200), &mut future).await.is_ok();
    }
    let seconds = start.elapsed().as_secs_f64().round() as u64;
    tokio::time::resume();
    is_done.then_some(seconds)
}

/// A provider and a model for each API that an upstream speaks, and for each set of rules.
pub const UPSTREAMS: [(Kind, &str); 9] = [
    (Kind::Chatgpt, "gpt-5.5"),
    (Kind::Grok, "grok-4.6"),
    (Kind::Copilot, "gpt-5.5"),
    (Kind::Copilot, "claude-sonnet"),
    (Kind::Copilot, "claude-opus-5.5"),
    (Kind::Copilot, "claude-haiku-4.5"),
    (Kind::Platform, "gpt-5.5"),
    (Kind::Anthropic, "claude-opus-5-5"),
    (Kind::XaiApi, "grok-4.6"),
];

/// The items of a list that have this `type`.
pub fn of_type<'a>(list: &'a Value, kind: &str) -> Vec<&'a Value> {
    list.as_array().unwrap().iter().filter(|item| item["type"] == kind).collect()
}

/// How often the things that these audit events tell of have happened.
pub fn occurrences(events: &[Value]) -> i64 {
    events.iter().map(|event| event["details"]["repeats"].as_i64().unwrap_or(1)).sum()
}
