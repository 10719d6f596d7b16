//! `/auth`: signing in and out, and who the user is.

use std::sync::Arc;

use http::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use super::reply::{self, json};
use super::{App, Reply, Request, body};
use crate::control::{self, Origin, check_open};
use crate::error::{ApiError, Result};
use crate::provider::Provider;
use crate::session::{Applicant, Caller, Poll, SessionId};
use crate::store::{Device, Provenance};
use crate::vault::ProjectId;
use crate::wire::json::object;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Start {
    api_key: Option<SecretString>,
    provider: Option<String>,
    project: Option<String>,
    device: Option<NamedDevice>,
}

#[derive(Deserialize)]
struct NamedDevice {
    id: Option<String>,
    label: Option<String>,
}

pub async fn providers(app: &App, request: &Request, page: Option<Origin<'_>>) -> Result<Reply> {
    let named = body::query(request).remove("project").filter(|id| !id.is_empty()).map(ProjectId::new);
    // The list is no secret, so a page that is not listed is refused only when it names a project.
    let page = match page {
        Some(page) if named.is_some() || app.gate.knows(page).await => Some(page),
        _ => None,
    };
    let project = app.gate.project_for(named, page).await?;
    let providers = app.providers.all();
    let listed = providers.iter().filter(|provider| project.allows_provider(&provider.id)).map(|one| {
        let listed = object! {"id": one.id.as_str(), "displayName": one.display_name.as_str()};
        if one.takes_api_key() { listed.with("takesApiKey", true).with("hint", one.hint.as_deref()) } else { listed }
    });
    Ok(json(StatusCode::OK, &object! {"providers": listed.collect::<Vec<_>>()}))
}

pub async fn start(app: &App, request: Request, page: Option<Origin<'_>>, from: &Provenance) -> Result<Reply> {
    let start: Start = body::json(request).await?;
    let (provider, applicant) = apply(app, &start, page).await?;
    if provider.takes_api_key() {
        return Err(ApiError::bad_request("wrong_flow", "this provider takes an API key: use POST /auth/key").into());
    }
    let starter = app.gate.admit_sign_in(&applicant.project, from.ip).await?;
    let begun = app.sessions.start_sign_in(&provider, applicant, &starter).await?;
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

pub async fn key(app: &App, request: Request, page: Option<Origin<'_>>, from: &Provenance) -> Result<Reply> {
    let start: Start = body::json(request).await?;
    let (provider, applicant) = apply(app, &start, page).await?;
    if !provider.takes_api_key() {
        return Err(ApiError::bad_request("wrong_flow", "this provider takes no API key: use POST /auth/start").into());
    }
    let key = start.api_key.as_ref().map(|key| key.expose_secret().trim());
    let key = key.filter(|key| (1..=4096).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_graphic()));
    let key =
        key.ok_or_else(|| ApiError::bad_request("invalid_api_key", "That is not an API key. Paste the key alone."))?;
    let jwt = app.sessions.sign_in_with_key(&provider, key.into(), applicant, from).await?;
    Ok(json(StatusCode::OK, &object! {"status": "complete", "jwt": jwt.expose_secret()}))
}

pub async fn poll(app: &App, session_id: &str, page: Option<Origin<'_>>, from: Provenance) -> Result<Reply> {
    let found = app.sessions.find_sign_in(SessionId::new(session_id)).await?;
    app.gate.limit_polls(found.as_ref().map(|found| found.pace()), from.ip).await?;
    let Some(found) = found else {
        return Ok(json(StatusCode::NOT_FOUND, &object! {"status": "error", "error": "session not found"}));
    };
    let poll = app.sessions.poll_sign_in(found, from).await?;
    if let (Poll::Complete(jwt), Some(_)) = (&poll, page) {
        // Only the project's own pages get its JWTs.
        let project =
            app.sessions.keyring().verify(jwt.expose_secret().as_bytes(), 0).map(|(claims, _)| claims.project);
        app.gate.project_for(project.ok(), page).await?;
    }
    let answer = match &poll {
        Poll::Pending => object! {"status": "pending"},
        Poll::Complete(jwt) => object! {"status": "complete", "jwt": jwt.expose_secret()},
        Poll::Expired(message) => object! {"status": "expired", "error": message.as_str()},
        Poll::Failed(message) => object! {"status": "error", "error": message.as_str()},
    };
    Ok(json(StatusCode::OK, &answer))
}

pub fn whoami(caller: &Caller) -> Reply {
    let previous: Vec<_> = caller.identity().former().map(|user| user.0.as_str()).collect();
    let previous = Some(previous).filter(|ids| !ids.is_empty());
    let user = object! {"id": caller.identity().id.0.as_str(), "provider": caller.provider(), "previousIds": previous};
    json(StatusCode::OK, &object! {"user": user, "session": object! {"expires": caller.expires()}})
}

pub async fn quota(app: &App, mut caller: Box<Caller>) -> Result<Reply> {
    Ok(reply::serialized(StatusCode::OK, &*app.sessions.quota(&mut caller).await?))
}

pub async fn revoke(app: &App, caller: &Caller) -> Result<Reply> {
    app.sessions.revoke(caller).await?;
    Ok(reply::no_content())
}

pub async fn devices(app: &App, caller: &Caller) -> Result<Reply> {
    let sessions = app.sessions.devices(caller).await?;
    let data = sessions.iter().map(|session| {
        object! {
            "id": session.id.as_str(),
            "label": session.device.label.as_str(),
            "createdAt": session.created_at,
            "lastUsedAt": session.last_used_at,
            "current": session.id == caller.record_id(),
        }
    });
    Ok(json(StatusCode::OK, &object! {"data": data.collect::<Vec<_>>()}))
}

pub async fn revoke_device(app: &App, caller: &Caller, id: &str) -> Result<Reply> {
    match app.sessions.revoke_device(caller, id).await? {
        true => Ok(reply::no_content()),
        false => Err(control::not_found("session")),
    }
}

pub async fn revoke_other_devices(app: &App, caller: &Caller) -> Result<Reply> {
    app.sessions.revoke_other_devices(caller).await?;
    Ok(reply::no_content())
}

async fn apply(app: &App, start: &Start, page: Option<Origin<'_>>) -> Result<(Arc<Provider>, Applicant)> {
    let id = start.provider.as_deref().unwrap_or("openai");
    let provider = app.providers.get(id).ok_or_else(|| {
        let advice = if id == "sandbox" { ". Start it with --sandbox to add that one" } else { "" };
        ApiError::bad_request(
            "unknown_provider",
            format!("unknown provider; this relay has {}{advice}", app.providers.ids()),
        )
    })?;
    let project =
        app.gate.project_for(start.project.clone().filter(|id| !id.is_empty()).map(ProjectId::new), page).await?;
    check_open(&project, id)?;

    let text = |name, value: &Option<String>| match value.as_deref().unwrap_or_default() {
        text if text.chars().count() <= 200 && !text.contains(char::is_control) => Ok(text.to_owned()),
        _ => Err(ApiError::invalid(name, "must be at most 200 characters, with no control characters")),
    };
    let device = match &start.device {
        Some(NamedDevice { id, label }) => Device { id: text("device.id", id)?, label: text("device.label", label)? },
        None => Device::default(),
    };
    Ok((provider, Applicant { project: project.id, device }))
}
