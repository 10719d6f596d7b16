//! `/auth`: signing in and out, and who the user is.

use http::StatusCode;
use secrecy::ExposeSecret;
use serde::Deserialize;

use super::reply::{self, json};
use super::{App, Reply, Request, body};
use crate::provider::Provider;
use crate::session::{Caller, Poll, Result, SessionId};
use crate::store::DEFAULT_PROJECT;
use crate::wire::ApiError;
use crate::wire::json::object;

#[derive(Deserialize)]
struct Start {
    provider: Option<String>,
    project: Option<String>,
}

pub fn providers(app: &App) -> Reply {
    let providers = app.sessions.providers.iter();
    let listed = providers.map(|one| object! {"id": one.id.as_str(), "displayName": one.display_name.as_str()});
    json(StatusCode::OK, &object! {"providers": listed.collect::<Vec<_>>()})
}

pub async fn start(app: &App, request: Request) -> Result<Reply> {
    let start: Start = body::json(request).await?;
    if start.project.is_some_and(|project| project != DEFAULT_PROJECT) {
        return Err(ApiError::bad_request("unknown_project", "unknown project").into());
    }
    let provider = provider(app, start.provider.as_deref().unwrap_or("openai"))?;
    let begun = app.sessions.start_sign_in(provider).await?;
    let answer = object! {
        "sessionId": begun.session_id.expose(),
        "provider": provider.id.as_str(),
        "userCode": begun.user_code.as_str(),
        "verificationUrl": begun.verification_url.as_str(),
        "expiresInMs": begun.expires_in,
        "pollIntervalMs": begun.interval,
        "hint": provider.hint.as_deref(),
    };
    Ok(json(StatusCode::OK, &answer))
}

pub async fn poll(app: &App, session_id: &str) -> Result<Reply> {
    let Some(poll) = app.sessions.poll_sign_in(SessionId::new(session_id)).await? else {
        return Ok(json(StatusCode::NOT_FOUND, &object! {"status": "error", "error": "session not found"}));
    };
    let answer = match &poll {
        Poll::Pending => object! {"status": "pending"},
        Poll::Complete(jwt) => object! {"status": "complete", "jwt": jwt.expose_secret()},
        Poll::Expired(message) => object! {"status": "expired", "error": message.as_str()},
        Poll::Failed(message) => object! {"status": "error", "error": message.as_str()},
    };
    Ok(json(StatusCode::OK, &answer))
}

pub fn whoami(caller: &Caller) -> Reply {
    let user = object! {"id": caller.user().0.as_str(), "provider": caller.provider()};
    json(StatusCode::OK, &object! {"user": user, "session": object! {"expires": caller.expires()}})
}

pub async fn revoke(app: &App, caller: &Caller) -> Result<Reply> {
    app.sessions.revoke(caller).await?;
    Ok(reply::no_content())
}

fn provider<'a>(app: &'a App, id: &str) -> Result<&'a Provider> {
    app.sessions.providers.get(id).ok_or_else(|| {
        let known: Vec<_> = app.sessions.providers.iter().map(|provider| provider.id.as_str()).collect();
        ApiError::bad_request("unknown_provider", format!("unknown provider; this relay has {}", known.join(", ")))
            .into()
    })
}
