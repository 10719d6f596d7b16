//! A simulated provider, for building an app with no subscription and no network.
//!
//! It listens on a loopback port of its own and is reached like any RFC 8628 provider, through a manifest.
//! Its tokens guard nothing: they are made from the account's name, so they outlive a restart.

mod model;

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::channel::Channel;
use http_body_util::{BodyExt, Either, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::clock::{Clock, MINUTE, Millis, SECOND};
use crate::vault::{base64url, random};

/// The OAuth client in its manifest, by which its sessions are known under any id.
pub(super) const CLIENT_ID: &str = "sandbox";
const CODE_LIFETIME: Millis = 15 * MINUTE;
const MAX_CODES: usize = 10_000;

type Reply = Response<Either<Full<Bytes>, Channel<Bytes>>>;

pub struct Sandbox {
    pub(super) address: SocketAddr,
    pub(super) approval_page: String,
    /// `sandbox`, or the id of the provider that it stands in for.
    pub id: String,
    /// By user code.
    codes: Mutex<HashMap<String, Code>>,
    clock: Clock,
}

pub enum Decision {
    Approve { account: String },
    Deny,
}

struct Code {
    device_code: String,
    expires_at: Millis,
    decision: Option<Decision>,
}

impl Sandbox {
    /// `relay_url` is where a browser finds the relay, which shows the approval page.
    pub async fn start(id: String, relay_url: &str, clock: Clock) -> std::io::Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let approval_page = format!("{relay_url}/sandbox/approve?user_code={{user_code}}");
        let sandbox =
            Arc::new(Self { address: listener.local_addr()?, approval_page, id, codes: Mutex::default(), clock });
        tokio::spawn(sandbox.clone().listen(listener));
        Ok(sandbox)
    }

    /// `false` if no sign-in is waiting under that code.
    pub fn decide(&self, user_code: &str, decision: Decision) -> bool {
        let mut codes = self.codes.lock();
        let now = self.clock.now();
        let waiting = codes.get_mut(user_code).filter(|code| code.decision.is_none() && now < code.expires_at);
        waiting.map(|code| code.decision = Some(decision)).is_some()
    }

    async fn listen(self: Arc<Self>, listener: TcpListener) {
        loop {
            let Ok((socket, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            socket.set_nodelay(true).ok();
            let sandbox = self.clone();
            let service = service_fn(move |request| sandbox.clone().answer(request));
            tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
        }
    }

    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Result<Reply, Infallible> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map(|body| body.to_bytes()).unwrap_or_default();
        let call = || serde_json::from_slice(&body).unwrap_or_default();
        Ok(match head.uri.path() {
            "/device" => self.begin(),
            "/token" => self.token(&form_urlencoded::parse(&body).into_owned().collect()),
            _ if !head.headers.contains_key(AUTHORIZATION) => error(StatusCode::UNAUTHORIZED, "invalid_token"),
            "/v1/models" => model::list(),
            "/v1/usage" => usage(self.clock.now() / SECOND),
            "/v1/chat/completions" => model::chat(&call()),
            "/v1/embeddings" => model::embed(&call()),
            _ => error(StatusCode::NOT_FOUND, "not_found"),
        })
    }

    fn begin(&self) -> Reply {
        let mut codes = self.codes.lock();
        let now = self.clock.now();
        codes.retain(|_, code| now < code.expires_at);
        if codes.len() >= MAX_CODES {
            return error(StatusCode::TOO_MANY_REQUESTS, "slow_down");
        }
        // Consonants alone spell no words (RFC 8628, 6.1).
        let letters =
            || String::from_iter(random::<4>().map(|byte| char::from(b"BCDFGHJKLMNPQRSTVWXZ"[usize::from(byte) % 20])));
        let user_code = format!("{}-{}", letters(), letters());
        let device_code = format!("{user_code}.{}", base64url(random::<16>()));
        let answer = json!({"device_code": device_code, "user_code": user_code, "expires_in": CODE_LIFETIME / SECOND, "interval": 1});
        codes.insert(user_code, Code { device_code, expires_at: now + CODE_LIFETIME, decision: None });
        reply(StatusCode::OK, &answer)
    }

    fn token(&self, form: &HashMap<String, String>) -> Reply {
        if let Some(account) = form.get("refresh_token").and_then(|token| token.strip_prefix("sandbox-refresh.")) {
            return tokens(account);
        }
        let device_code = form.get("device_code").map_or("", String::as_str);
        let user_code = device_code.split('.').next().unwrap_or_default();
        let mut codes = self.codes.lock();
        let answer =
            match codes.get(user_code).filter(|code| code.device_code == device_code).map(|code| &code.decision) {
                None => return error(StatusCode::BAD_REQUEST, "expired_token"),
                Some(None) => return error(StatusCode::BAD_REQUEST, "authorization_pending"),
                Some(Some(Decision::Deny)) => error(StatusCode::BAD_REQUEST, "access_denied"),
                Some(Some(Decision::Approve { account })) => tokens(account),
            };
        codes.remove(user_code);
        answer
    }
}

fn tokens(account: &str) -> Reply {
    let access = format!("sandbox.{}.{}", base64url(json!({"sub": account}).to_string()), base64url(random::<8>()));
    let refresh = format!("sandbox-refresh.{account}");
    reply(StatusCode::OK, &json!({"access_token": access, "refresh_token": refresh, "expires_in": 3600}))
}

/// Each window fills as its time passes, so that an app sees its meter move. No call is ever refused.
fn usage(now: i64) -> Reply {
    let window = |seconds: i64| {
        let passed = now % seconds;
        json!({"used_percent": 100 * passed / seconds, "limit_window_seconds": seconds, "reset_at": now - passed + seconds})
    };
    let windows = json!({"primary_window": window(5 * 3600), "secondary_window": window(7 * 24 * 3600)});
    reply(StatusCode::OK, &json!({"plan_type": "sandbox", "rate_limit": windows}))
}

fn error(status: StatusCode, code: &str) -> Reply {
    reply(status, &json!({"error": code}))
}

fn reply(status: StatusCode, body: &Value) -> Reply {
    let mut reply = Response::new(Either::Left(body.to_string().into()));
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    reply
}
