//! What a project's users leave behind: `sessions`, `usage` and `audit`.

use std::collections::HashMap;
use std::collections::hash_map;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::approvals::or_waiting;
use super::paging::{Page, Paging};
use super::projects::{Confirmation, IfConfirmed};
use super::{SUCCESS, Success};
use crate::clock::{self, DAY, Millis, date};
use crate::control::Permitted;
use crate::control::{audit, not_found, sessions};
use crate::error::{ApiError, Result};
use crate::routes::RequestContext;
use crate::routes::access::AsSuperadmin;
use crate::routes::input::Query;
use crate::routes::output::{Either, Json};
use crate::store::{AuditFilter, AuditScope, Cursor, Entry, Store, UsageRow, Whose};
use crate::vault::base64url;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OfUser {
    user_id: Option<String>,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct UserSession {
    id: String,
    user_id: String,
    label: String,
    created_at: Millis,
    last_used_at: Millis,
    expires_at: Millis,
}

#[derive(Deserialize, JsonSchema)]
pub struct Period {
    /// A day, an RFC 3339 time, or Unix milliseconds.
    since: Option<String>,
    /// A day, an RFC 3339 time, or Unix milliseconds.
    until: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct AuditSearch {
    action: Option<String>,
    actor: Option<String>,
    #[schemars(extend("enum" = ["success", "failure", "denied"]))]
    outcome: Option<String>,
    #[serde(flatten)]
    period: Period,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AuditEvent {
    #[serde(flatten)]
    entry: Entry,
    actor_email: Option<String>,
    /// Whether that address is verified now.
    actor_verified: Option<bool>,
}

pub async fn sessions(
    context: &RequestContext<'_>,
    by: Permitted,
    (paging, Query(of)): (Paging, Query<OfUser>),
) -> Result<Json<Page<UserSession>>> {
    let app = context.app;
    let cursor = paging.cursor.as_deref();
    let found = app
        .store
        .sessions(
            &by.project.id,
            of.user_id.as_deref().map(str::trim),
            cursor,
            paging.to_read(),
            by.authority.actor.now,
        )
        .await?;
    let listed = found.into_iter().map(|session| UserSession {
        last_used_at: app.sessions.last_use(&session),
        id: session.id,
        user_id: session.user_id,
        label: session.device.label,
        created_at: session.created_at,
        expires_at: session.expires_at,
    });
    Ok(paging.page(listed, |session| session.id.clone()))
}

pub async fn revoke_session(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    let done = revoke(&context.app.store, &by, Whose::Session(context.id())).await?;
    if done.0.revoked == Some(0) { Err(not_found("session")) } else { Ok(done) }
}

pub async fn revoke_user(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    let id = percent_encoding::percent_decode_str(context.id()).decode_utf8_lossy();
    revoke(&context.app.store, &by, Whose::User(id.trim_matches(|c: char| !c.is_ascii_graphic()))).await
}

pub async fn revoke_all(
    context: &RequestContext<'_>,
    by: Permitted,
    Query(confirmation): Query<Confirmation>,
) -> Result<IfConfirmed> {
    match confirmation.question(&context.app.store, &by).await? {
        Some(question) => Ok(question),
        None => {
            let outcome = sessions::revoke(&context.app.store, &by.authority, &by.project.id, Whose::Everyone).await?;
            Ok(Either::Left(or_waiting(outcome, revoked)))
        }
    }
}

pub async fn usage(
    context: &RequestContext<'_>,
    by: Permitted,
    (paging, Query(period)): (Paging, Query<Period>),
) -> Result<Json<Page<UsageRow>>> {
    let (since, until) = period.bounds(DAY)?;
    let last = until.unwrap_or(by.authority.actor.now);
    let first = since.unwrap_or(last.min(by.authority.actor.now).saturating_sub(29 * DAY));
    let start = [date(first), String::new(), String::new()];
    let cursor = paging.cursor.as_deref().map(|cursor| usage_cursor(cursor).ok_or_else(bad_cursor)).transpose()?;
    let after = cursor.filter(|cursor| *cursor > start).unwrap_or(start);
    let after = after.each_ref().map(String::as_str);
    let rows = context.app.store.usage(&by.project.id, after, &date(last), paging.to_read()).await?;
    Ok(paging.page(rows, |row| {
        format!("{}.{}.{}", row.day, row.key_id.as_deref().unwrap_or_default(), base64url(&row.model))
    }))
}

pub async fn audit(
    context: &RequestContext<'_>,
    by: Permitted,
    (paging, Query(search)): (Paging, Query<AuditSearch>),
) -> Result<Json<Page<AuditEvent>>> {
    search_audit(&context.app.store, AuditScope::Project(&by.project.id), &paging, search).await
}

pub async fn relay_audit(
    context: &RequestContext<'_>,
    _: AsSuperadmin,
    (paging, Query(search)): (Paging, Query<AuditSearch>),
) -> Result<Json<Page<AuditEvent>>> {
    search_audit(&context.app.store, AuditScope::WholeRelay, &paging, search).await
}

async fn revoke(store: &Store, by: &Permitted, whose: Whose<'_>) -> Result<Json<Success>> {
    sessions::revoke(store, &by.authority, &by.project.id, whose).await?.done().map(revoked)
}

fn revoked(count: usize) -> Json<Success> {
    Json(Success { revoked: Some(count), ..SUCCESS })
}

async fn search_audit(
    store: &Store,
    scope: AuditScope<'_>,
    paging: &Paging,
    search: AuditSearch,
) -> Result<Json<Page<AuditEvent>>> {
    let AuditSearch { action, actor, outcome, period } = search;
    let (since, until) = period.bounds(1)?;
    let filter = audit::cleaned(store, AuditFilter { action, actor, outcome, since, until }).await?;
    let before = paging.cursor.as_ref().map_or(Ok(i64::MAX), |cursor| cursor.parse()).map_err(|_| bad_cursor())?;
    let entries = store.audit_events(scope, &filter, Cursor::Before(before), paging.to_read()).await?;
    let mut operators = HashMap::new();
    for entry in entries.iter().filter(|entry| entry.actor_type == "operator") {
        if let hash_map::Entry::Vacant(unknown) = operators.entry(entry.actor_id.clone()) {
            unknown.insert(store.operator(&entry.actor_id).await?);
        }
    }
    let events = entries.into_iter().map(|entry| {
        let actor = operators.get(&entry.actor_id).and_then(Option::as_ref).filter(|_| entry.actor_type == "operator");
        AuditEvent { entry, actor_email: actor.map(|it| it.email.clone()), actor_verified: actor.map(|it| it.verified) }
    });
    Ok(paging.page(events, |event| event.entry.id.to_string()))
}

/// The day, key id and model of the last row that the caller has.
fn usage_cursor(cursor: &str) -> Option<[String; 3]> {
    let (day, rest) = cursor.split_once('.')?;
    let (key, model) = rest.rsplit_once('.')?;
    Some([day.into(), key.into(), String::from_utf8(URL_SAFE_NO_PAD.decode(model).ok()?).ok()?])
}

fn bad_cursor() -> ApiError {
    ApiError::invalid("cursor", "must be a nextCursor that this route gave")
}

impl Period {
    /// They must be in order, as far as whole `unit`s tell.
    fn bounds(self, unit: Millis) -> Result<(Option<Millis>, Option<Millis>)> {
        match (time("since", self.since)?, time("until", self.until)?) {
            (Some(since), Some(until)) if since / unit > until / unit => {
                Err(ApiError::invalid("since", "is later than `until`").into())
            }
            (Some(since), Some(until)) if since == until && unit < DAY && since % DAY == 0 => {
                Err(ApiError::invalid("until", "is not included, so give the day after").into())
            }
            bounds => Ok(bounds),
        }
    }
}

fn time(name: &str, text: Option<String>) -> Result<Option<Millis>> {
    let Some(text) = text else { return Ok(None) };
    let problem =
        "must be a day such as 2027-01-31, an RFC 3339 time with any + as %2B, or Unix milliseconds (not seconds)";
    let time = match text.trim().parse() {
        // As milliseconds these are before 1974, so they were meant as a count, a year, a day or seconds.
        Ok(1..100_000_000_000) => None,
        Ok(millis) => Some(millis),
        Err(_) => clock::parse(&text),
    };
    Ok(Some(time.ok_or_else(|| ApiError::invalid(name, problem))?))
}
