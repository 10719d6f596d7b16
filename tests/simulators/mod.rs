//! Simulated providers. Each refuses what the real one is reported to refuse, and has its quirks.
//! They are written from public reports: none was compared with a live service.

mod chatgpt;
mod claude;
mod copilot;
mod grok;
mod http;
mod model;
mod platform;

use std::collections::HashMap;
use std::sync::Arc;

use authai_relay::Clock;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::{Mutex, MutexGuard};
use serde_json::{Value, json};
use tokio::sync::{Notify, Semaphore};

pub use self::http::{Reply, Seen};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Chatgpt,
    Grok,
    Copilot,
    /// OpenAI's platform API, which takes a key.
    Platform,
    /// Anthropic's and xAI's APIs, which take keys too.
    Anthropic,
    XaiApi,
}

#[derive(Clone, Debug)]
pub struct Account {
    pub number: u64,
    /// ChatGPT's workspace, or xAI's team.
    pub group: Option<&'static str>,
    /// ChatGPT's plan, or the Copilot seat: `individual`, `business`, `free` or `none`.
    pub plan: &'static str,
    pub region: Option<&'static str>,
}

pub struct Simulator {
    pub kind: Kind,
    pub url: String,
    pub clock: Clock,
    /// Closes each open connection in good order, as a server does before it restarts.
    pub going_away: Notify,
    state: Mutex<State>,
}

#[derive(Default)]
pub struct State {
    pub seen: Vec<Seen>,
    /// Every token and code handed out.
    pub issued: Vec<String>,
    /// Seconds. Copilot's GitHub tokens expire only if this is set.
    pub lifetime: Option<i64>,
    pub approve_all: bool,
    pub keys_revoked: bool,
    /// Grok's lowest client version, once it has risen above today's.
    pub least_version: Option<&'static str>,
    /// The GHE.com host that Copilot stands for. It then names no inference host.
    pub tenant: Option<&'static str>,
    /// The origin and the routing that ChatGPT's workspaces are bound to.
    pub workspace_routing: Option<(String, &'static str)>,
    pub polls_too_fast: usize,
    pub connections: usize,
    pub grants: Vec<Grant>,
    /// Copilot's Auto tokens, each with its expiry.
    pub auto_sessions: Vec<(String, i64)>,
    scripts: Vec<(&'static str, Reply)>,
    gates: HashMap<&'static str, Arc<Semaphore>>,
    codes: Vec<Code>,
    tickets: Vec<copilot::Ticket>,
}

pub struct Grant {
    pub account: Account,
    pub access: String,
    pub refresh: String,
    pub expires_at: i64,
    pub revoked: bool,
    spent: Vec<String>,
}

struct Code {
    device_code: String,
    user_code: String,
    expires_at: i64,
    interval: i64,
    last_poll: i64,
    /// `Some(None)` is a denial.
    decision: Option<Option<Account>>,
    spent: bool,
}

enum Polled {
    Approved(Account),
    /// The standard's error code.
    Not(&'static str),
}

/// While it lives, answers at one path wait, though the provider has acted on their requests.
pub struct Gate(Arc<Semaphore>);

impl Kind {
    /// Those with a device sign-in.
    pub const ALL: [Self; 3] = [Self::Chatgpt, Self::Grok, Self::Copilot];

    pub const WITH_KEYS: [Self; 3] = [Self::Platform, Self::Anthropic, Self::XaiApi];

    pub fn id(self) -> &'static str {
        ["openai", "xai", "github", "openai-api", "anthropic-api", "xai-api"][self as usize]
    }

    /// Where a chat call for that model goes.
    pub fn call_path(self) -> &'static str {
        if matches!(self, Self::Chatgpt | Self::Grok) { "/responses" } else { "/chat/completions" }
    }

    /// A model that answers on this provider's default route.
    pub fn model(self) -> &'static str {
        ["gpt-5.5", "grok-4.6", "claude-sonnet", "gpt-5.5", "claude-opus-5-5", "grok-4.6"][self as usize]
    }

    pub fn token_path(self) -> &'static str {
        ["/oauth/token", "/oauth2/token", "/login/oauth/access_token"][self as usize]
    }

    pub fn poll_path(self) -> &'static str {
        if self == Self::Chatgpt { "/deviceauth/token" } else { self.token_path() }
    }
}

impl Account {
    pub fn number(number: u64) -> Self {
        Self { number, group: None, plan: "individual", region: None }
    }

    /// Long, so that a search for it finds nothing by chance.
    pub fn id(&self) -> u64 {
        987_654_321_000 + self.number
    }

    pub fn workspace(&self) -> String {
        self.group.map_or_else(|| format!("workspace-{}", self.id()), Into::into)
    }
}

impl Simulator {
    pub async fn start_all(clock: &Clock) -> Vec<Arc<Self>> {
        let kinds = Kind::ALL.into_iter().chain(Kind::WITH_KEYS);
        futures_util::future::join_all(kinds.map(|kind| Self::start_with(kind, clock.clone(), None))).await
    }

    pub async fn start_with(kind: Kind, clock: Clock, tls: Option<tokio_rustls::TlsAcceptor>) -> Arc<Self> {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
        let simulator = Arc::new(Self { kind, url, clock, going_away: Notify::new(), state: Mutex::default() });
        tokio::spawn(http::listen(listener, tls, simulator.clone()));
        simulator
    }

    /// Another origin of the same provider.
    pub async fn second_origin(self: &Arc<Self>) -> String {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(http::listen(listener, None, self.clone()));
        url
    }

    /// The relay's settings that point this provider here.
    pub fn settings(&self) -> [(String, String); 2] {
        let prefix = format!("AUTH_AI_{}", self.kind.id().to_uppercase().replace('-', "_"));
        let api = ["/backend-api/codex", "/proxy/v1", "", "/v1", "/v1", "/v1"][self.kind as usize];
        [(format!("{prefix}_AUTH_URL"), self.url.clone()), (format!("{prefix}_API_URL"), format!("{}{api}", self.url))]
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn decide(&self, user_code: &str, account: Option<Account>) {
        self.state().codes.iter_mut().find(|code| code.user_code == user_code).unwrap().decision = Some(account);
    }

    /// The next request whose path ends so gets this answer. A model call must still be valid.
    pub fn script(&self, path: &'static str, reply: Reply) {
        self.state().scripts.push((path, reply));
    }

    pub fn hold(&self, path: &'static str) -> Gate {
        let gate = Arc::new(Semaphore::new(0));
        self.state().gates.insert(path, gate.clone());
        Gate(gate)
    }

    pub fn requests(&self, path: &str) -> Vec<Seen> {
        self.state().seen.iter().filter(|seen| seen.path.ends_with(path)).cloned().collect()
    }

    pub fn model_calls(&self) -> Vec<Seen> {
        self.state().seen.iter().filter(|seen| seen.is_model_call()).cloned().collect()
    }

    pub fn refreshes(&self) -> usize {
        self.state().seen.iter().filter(|seen| seen.field("grant_type") == "refresh_token").count()
    }

    /// A grant from before the test.
    pub fn add_grant(&self, account: Account, access: String, refresh: String) {
        self.state().grants.push(Grant {
            account,
            access,
            refresh,
            expires_at: i64::MAX,
            revoked: false,
            spent: Vec::new(),
        });
    }

    /// Ends every access token and ticket before its time.
    pub fn expire_tokens(&self) {
        let mut state = self.state();
        state.tickets.clear();
        state.grants.iter_mut().filter(|grant| !grant.refresh.is_empty()).for_each(|grant| grant.expires_at = 0);
    }

    /// As when the user withdraws the app's access at the provider.
    pub fn revoke_grants(&self) {
        let mut state = self.state();
        state.tickets.clear();
        state.keys_revoked = true;
        state.grants.iter_mut().for_each(|grant| grant.revoked = true);
    }

    async fn answer(&self, seen: Seen) -> Reply {
        let (reply, gate) = {
            let mut state = self.state();
            state.seen.push(seen.clone());
            let gate = state.gates.iter().find(|(path, _)| seen.path.ends_with(**path)).map(|(_, gate)| gate.clone());
            (self.route(&mut state, &seen), gate)
        };
        if let Some(gate) = gate {
            gate.acquire().await.ok();
        }
        reply
    }

    fn route(&self, state: &mut State, seen: &Seen) -> Reply {
        let script = state.scripts.iter().position(|(path, _)| seen.path.ends_with(path));
        if let Some(at) = script.filter(|_| !seen.is_model_call()) {
            return state.scripts.remove(at).1;
        }
        let answer =
            [chatgpt::answer, grok::answer, copilot::answer, platform::answer, claude::answer, grok::answer_key]
                [self.kind as usize];
        match (answer(self, state, seen), script) {
            (Ok(_), Some(at)) => state.scripts.remove(at).1,
            (Ok(reply) | Err(reply), _) => reply,
        }
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl State {
    fn mint(&mut self, prefix: &str) -> String {
        let token = format!("{prefix}{:016x}", getrandom::u64().unwrap());
        self.issued.push(token.clone());
        token
    }

    fn jwt(&mut self, claims: &Value) -> String {
        let token = format!("eyJhbGciOiJSUzI1NiJ9.{}.{}", URL_SAFE_NO_PAD.encode(claims.to_string()), self.mint("sig"));
        self.issued.push(token.clone());
        token
    }

    fn new_code(&mut self, now: i64) -> &Code {
        let number = self.codes.len() + 1;
        let code = Code {
            device_code: self.mint("device-"),
            user_code: format!("WXYZ-{number:04}"),
            expires_at: now + 900_000,
            interval: if self.approve_all { 1 } else { 5 },
            last_poll: now,
            decision: self.approve_all.then(|| Some(Account::number(number as u64))),
            spent: false,
        };
        self.codes.push(code);
        &self.codes[number - 1]
    }

    fn poll(&mut self, device_code: &str, now: i64) -> Polled {
        let Some(code) = self.codes.iter_mut().find(|code| code.device_code == device_code && !code.spent) else {
            return Polled::Not("invalid_grant");
        };
        if now - std::mem::replace(&mut code.last_poll, now) < code.interval * 1000 {
            code.interval += 5;
            self.polls_too_fast += 1;
            return Polled::Not("slow_down");
        }
        code.spent = code.decision.is_some();
        match code.decision.clone() {
            _ if now >= code.expires_at => Polled::Not("expired_token"),
            None => Polled::Not("authorization_pending"),
            Some(None) => Polled::Not("access_denied"),
            Some(Some(account)) => Polled::Approved(account),
        }
    }

    fn new_grant(&mut self, account: Account) -> usize {
        let (access, refresh, spent) = Default::default();
        self.grants.push(Grant { account, access, refresh, expires_at: 0, revoked: false, spent });
        self.grants.len() - 1
    }

    /// Gives a grant new tokens, which ends its old ones.
    fn issue(&mut self, at: usize, access: String, lifetime: i64, now: i64) -> Value {
        let refresh = self.mint("refresh-");
        let grant = &mut self.grants[at];
        grant.spent.push(std::mem::replace(&mut grant.refresh, refresh));
        (grant.access, grant.expires_at) = (access, now + lifetime * 1000);
        json!({"access_token": grant.access, "refresh_token": grant.refresh, "token_type": "bearer", "expires_in": lifetime})
    }

    /// The grant that a refresh token is good for. One that was used before ends its whole family.
    fn spend(&mut self, refresh: &str) -> Option<usize> {
        for grant in self.grants.iter_mut().filter(|grant| grant.spent.iter().any(|spent| spent == refresh)) {
            grant.revoked = true;
        }
        self.grants.iter().position(|grant| grant.refresh == refresh && !grant.revoked)
    }

    fn revoke(&mut self, token: &str) {
        for grant in self.grants.iter_mut().filter(|grant| grant.refresh == token || grant.access == token) {
            grant.revoked = true;
        }
    }

    fn account(&self, seen: &Seen, now: i64) -> Option<Account> {
        let is_it = |grant: &&Grant| grant.access == seen.token() && !grant.revoked && now < grant.expires_at;
        self.grants.iter().find(is_it).map(|grant| grant.account.clone())
    }
}

/// `Err(refusal)` unless the condition holds.
fn require(condition: bool, refusal: impl FnOnce() -> Reply) -> Result<(), Reply> {
    if condition { Ok(()) } else { Err(refusal()) }
}

/// Empty for what is no version, which makes it lower than any.
fn version(text: &str) -> Vec<u32> {
    text.split('.').map(|part| part.parse().ok()).collect::<Option<_>>().unwrap_or_default()
}

fn list(value: &Value) -> impl DoubleEndedIterator<Item = &Value> + Clone {
    value.as_array().into_iter().flatten()
}
