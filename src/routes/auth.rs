//! `/auth`: signing in and out, and who the user is.

use std::sync::Arc;

use http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::RequestContext;
use super::access::BoundTo;
use super::input::{Query, TypedBody};
use super::output::{Either, Json, NoContent};
use crate::clock::{Millis, SECOND};
use crate::control::{self, Admitted, check_open, is_unprintable, publishable_key};
use crate::error::{ApiError, Result};
use crate::provider::{Provider, Quota};
use crate::session::{Applicant, Poll, SessionId};
use crate::store::Device;
use crate::vault::{ProjectId, exposed};

/// So that a short token fits the 8 KiB that proxies allow a header.
const MAX_MODELS_BYTES: usize = 4000;

#[derive(Deserialize, JsonSchema)]
pub struct InProject {
    project: Option<ProjectId>,
}

#[derive(JsonSchema, Serialize)]
pub struct ProviderList {
    providers: Vec<ListedProvider>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct ListedProvider {
    id: String,
    display_name: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    takes_api_key: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Start {
    /// Required by `/auth/key`, and not read elsewhere.
    #[schemars(with = "Option<String>")]
    api_key: Option<SecretString>,
    provider: Option<String>,
    project: Option<String>,
    device: Option<NamedDevice>,
}

#[derive(Deserialize, JsonSchema)]
struct NamedDevice {
    id: Option<String>,
    label: Option<String>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Started {
    session_id: String,
    provider: String,
    user_code: String,
    verification_url: String,
    expires_in_ms: Millis,
    poll_interval_ms: Millis,
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<String>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "lowercase", tag = "status")]
pub enum SignInStatus {
    Pending,
    Complete {
        #[schemars(with = "String")]
        #[serde(serialize_with = "exposed")]
        jwt: SecretString,
    },
    Expired {
        error: String,
    },
    Error {
        error: String,
    },
}

#[derive(JsonSchema, Serialize)]
pub struct Whoami {
    user: User,
    session: Session,
    project: ProjectId,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct User {
    id: String,
    provider: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    previous_ids: Vec<String>,
}

#[derive(JsonSchema, Serialize)]
struct Session {
    /// Unix seconds.
    expires: i64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct TokenRequest {
    /// 600 by default.
    #[schemars(range(min = 1, max = 3600))]
    expires_in_seconds: Option<i64>,
    /// Those that it may call, of the project's. `*` stands for any text.
    models: Option<Vec<String>>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ShortToken {
    #[schemars(with = "String")]
    #[serde(serialize_with = "exposed")]
    token: SecretString,
    expires_at: Millis,
}

#[derive(JsonSchema, Serialize)]
pub struct DeviceList {
    data: Vec<ListedDevice>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
struct ListedDevice {
    id: String,
    label: String,
    created_at: Millis,
    last_used_at: Millis,
    current: bool,
}

pub async fn providers(
    context: &RequestContext<'_>,
    _: (),
    (headers, Query(query)): (HeaderMap, Query<InProject>),
) -> Result<Json<ProviderList>> {
    let app = context.app;
    let named = named_project(query.project, &headers)?;
    // The list is no secret, so an origin that is not listed is refused only when it names a project.
    let origin = match context.origin {
        Some(origin) if named.is_some() || app.gate.knows(origin).await => Some(origin),
        _ => None,
    };
    let project = app.gate.project_for(named, origin).await?;
    let all = app.providers.all();
    let listed = all.iter().filter(|provider| project.allows_provider(&provider.id)).map(|provider| ListedProvider {
        id: provider.id.clone(),
        display_name: provider.display_name.clone(),
        takes_api_key: provider.takes_api_key(),
        hint: provider.hint.clone().filter(|_| provider.takes_api_key()),
    });
    Ok(Json(ProviderList { providers: listed.collect() }))
}

pub async fn start(
    context: &RequestContext<'_>,
    key: BoundTo,
    (headers, TypedBody(start)): (HeaderMap, TypedBody<Start>),
) -> Result<Json<Started>> {
    let (provider, applicant) = apply(context, key, &headers, &start).await?;
    if provider.takes_api_key() {
        return Err(ApiError::bad_request("wrong_flow", "this provider takes an API key: use POST /auth/key").into());
    }
    let starter = context.app.gate.admit_sign_in(&applicant.project, context.from.ip).await?;
    context.app.gate.limit_provider(&provider).await?;
    let begun = context.app.sessions.start_sign_in(&provider, applicant, &starter).await?;
    Ok(Json(Started {
        session_id: begun.session_id.expose().into(),
        provider: provider.id.clone(),
        user_code: begun.user_code,
        verification_url: begun.verification_url,
        expires_in_ms: begun.expires_in,
        poll_interval_ms: begun.interval,
        hint: provider.hint.clone(),
    }))
}

pub async fn key(
    context: &RequestContext<'_>,
    key: BoundTo,
    (headers, TypedBody(start)): (HeaderMap, TypedBody<Start>),
) -> Result<Json<SignInStatus>> {
    let (provider, applicant) = apply(context, key, &headers, &start).await?;
    if !provider.takes_api_key() {
        return Err(ApiError::bad_request("wrong_flow", "this provider takes no API key: use POST /auth/start").into());
    }
    let key = start.api_key.as_ref().map(|key| key.expose_secret().trim());
    let key = key.filter(|key| (1..=4096).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_graphic()));
    let key =
        key.ok_or_else(|| ApiError::bad_request("invalid_api_key", "That is not an API key. Paste the key alone."))?;
    context.app.gate.limit_provider(&provider).await?;
    let jwt = context.app.sessions.sign_in_with_key(&provider, key.into(), applicant, &context.from).await?;
    Ok(Json(SignInStatus::Complete { jwt }))
}

pub async fn poll(
    context: &RequestContext<'_>,
    _: (),
    _: (),
) -> Result<Either<Json<SignInStatus>, Json<SignInStatus, 404>>> {
    let app = context.app;
    let found = app.sessions.find_sign_in(SessionId::new(context.id())).await?;
    app.gate.limit_polls(found.as_ref().map(|found| found.pace()), context.from.ip).await?;
    let Some(found) = found else {
        return Ok(Either::Right(Json(SignInStatus::Error { error: "session not found".into() })));
    };
    let poll = app.sessions.poll_sign_in(found, context.from.clone()).await?;
    if let (Poll::Complete(jwt), Some(_)) = (&poll, context.origin) {
        // Only the project's own pages get its JWTs.
        let project =
            app.sessions.keyring().verify(jwt.expose_secret().as_bytes(), 0).map(|(claims, _)| claims.project);
        app.gate.project_for(project.ok(), context.origin).await?;
    }
    Ok(Either::Left(Json(match poll {
        Poll::Pending => SignInStatus::Pending,
        Poll::Complete(jwt) => SignInStatus::Complete { jwt },
        Poll::Expired(error) => SignInStatus::Expired { error },
        Poll::Failed(error) => SignInStatus::Error { error },
    })))
}

pub async fn whoami(_: &RequestContext<'_>, admitted: Admitted, _: ()) -> Result<Json<Whoami>> {
    let caller = &admitted.caller;
    let previous_ids = caller.identity().former().map(|user| user.0.clone()).collect();
    let user = User { id: caller.identity().id.0.clone(), provider: caller.provider().into(), previous_ids };
    Ok(Json(Whoami { user, session: Session { expires: caller.expires() }, project: caller.project().clone() }))
}

pub async fn token(
    context: &RequestContext<'_>,
    _: Admitted,
    (headers, TypedBody(wanted)): (HeaderMap, TypedBody<TokenRequest>),
) -> Result<Json<ShortToken>> {
    let seconds = wanted.expires_in_seconds.unwrap_or(600);
    if !(1..=3600).contains(&seconds) {
        return Err(ApiError::invalid("expiresInSeconds", "must be from 1 to 3600").into());
    }
    let models = control::projects::checked_ids("models", wanted.models)?;
    if models.iter().flatten().map(|model| model.len() + 3).sum::<usize>() > MAX_MODELS_BYTES {
        return Err(
            ApiError::invalid("models", "is too long for a header to carry; use * to name several at once").into()
        );
    }
    let (token, expires_at) = context.app.sessions.short_token(&headers, seconds * SECOND, models)?;
    Ok(Json(ShortToken { token, expires_at }))
}

pub async fn quota(context: &RequestContext<'_>, mut admitted: Admitted, _: ()) -> Result<Json<Quota>> {
    Ok(Json(Quota::clone(&*context.app.sessions.quota(&mut admitted.caller).await?)))
}

pub async fn revoke(context: &RequestContext<'_>, admitted: Admitted, _: ()) -> Result<NoContent> {
    context.app.sessions.revoke(&admitted.caller).await?;
    Ok(NoContent)
}

pub async fn devices(context: &RequestContext<'_>, admitted: Admitted, _: ()) -> Result<Json<DeviceList>> {
    let sessions = context.app.sessions.devices(&admitted.caller).await?;
    let listed = sessions.into_iter().map(|session| ListedDevice {
        current: session.id == admitted.caller.record_id(),
        id: session.id,
        label: session.device.label,
        created_at: session.created_at,
        last_used_at: session.last_used_at,
    });
    Ok(Json(DeviceList { data: listed.collect() }))
}

pub async fn revoke_device(context: &RequestContext<'_>, admitted: Admitted, _: ()) -> Result<NoContent> {
    let was_there = context.app.sessions.revoke_device(&admitted.caller, context.id()).await?;
    if was_there { Ok(NoContent) } else { Err(control::not_found("session")) }
}

pub async fn revoke_other_devices(context: &RequestContext<'_>, admitted: Admitted, _: ()) -> Result<NoContent> {
    context.app.sessions.revoke_other_devices(&admitted.caller).await?;
    Ok(NoContent)
}

fn named_project(named: Option<ProjectId>, headers: &HeaderMap) -> Result<Option<ProjectId>> {
    match (named, publishable_key(headers)) {
        (Some(one), Some(other)) if one != other => {
            Err(ApiError::invalid("project", "is not the one that x-authai-publishable-key names").into())
        }
        (one, other) => Ok(one.or(other)),
    }
}

async fn apply(
    context: &RequestContext<'_>,
    BoundTo(bound_to): BoundTo,
    headers: &HeaderMap,
    start: &Start,
) -> Result<(Arc<Provider>, Applicant)> {
    let app = context.app;
    let id = start.provider.as_deref().unwrap_or("openai");
    let provider = app.providers.get(id).ok_or_else(|| {
        let advice = if id == "sandbox" { ". Start it with --sandbox to add that one" } else { "" };
        ApiError::bad_request(
            "unknown_provider",
            format!("unknown provider; this relay has {}{advice}", app.providers.ids()),
        )
    })?;
    let named = named_project(start.project.clone().filter(|id| !id.is_empty()).map(ProjectId::new), headers)?;
    let project = app.gate.project_for(named, context.origin).await?;
    check_open(&project, id)?;
    if project.require_bound_sessions && bound_to.is_none() {
        let message = "This app requires bound sessions. Its sign-in must set `bound`, or send a DPoP proof.";
        return Err(ApiError::new(StatusCode::FORBIDDEN, "binding_required", message).into());
    }

    let text = |name, value: &Option<String>| match value.as_deref().unwrap_or_default() {
        text if text.chars().count() <= 200 && !text.contains(char::is_control) => Ok(text.to_owned()),
        _ => Err(ApiError::invalid(name, "must be at most 200 characters, with no control characters")),
    };
    // Phones put direction marks into their own names, which must not keep anyone from signing in.
    let device = match &start.device {
        Some(NamedDevice { id, label }) => {
            Device { id: text("device.id", id)?, label: text("device.label", label)?.replace(is_unprintable, "") }
        }
        None => Device::default(),
    };
    Ok((provider, Applicant { project: project.id, device, bound_to }))
}
