//! What a project's users leave behind: `sessions`, `usage` and `audit`.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::StatusCode;
use serde_json::json;

use super::paging::Paging;
use super::projects::unconfirmed;
use crate::clock::{self, DAY, Millis, date};
use crate::control::roles::Permitted;
use crate::control::{not_found, sessions};
use crate::error::{ApiError, Result};
use crate::routes::{App, Reply, Request, body, serialized};
use crate::store::{AuditFilter, AuditScope, Cursor, Store, Whose};
use crate::vault::{ProjectId, base64url};

/// The newest first.
pub async fn sessions(app: &App, by: &Permitted, request: &Request) -> Result<Reply> {
    let (paging, user) = (Paging::of(request)?, body::query(request).remove("userId").filter(|id| !id.is_empty()));
    let page = app
        .store
        .sessions(&by.project.id, user.as_deref(), paging.cursor.as_deref(), paging.to_read(), by.actor.now)
        .await?;
    Ok(paging.of_next(page.into_iter().map(|session| {
        let about = json!({
            "id": session.id, "userId": session.user_id, "label": session.device.label,
            "createdAt": session.created_at, "lastUsedAt": app.sessions.last_use(&session), "expiresAt": session.expires_at,
        });
        (session.id, about)
    })))
}

pub async fn revoke_session(store: &Store, by: &Permitted, id: &str) -> Result<Reply> {
    match sessions::revoke(store, &by.actor, &by.project.id, Whose::Session(id)).await? {
        0 => Err(not_found("session")),
        count => Ok(revoked(count)),
    }
}

pub async fn revoke_user(store: &Store, by: &Permitted, id: &str) -> Result<Reply> {
    sessions::revoke(store, &by.actor, &by.project.id, Whose::User(id)).await.map(revoked)
}

pub async fn revoke_all(store: &Store, by: &Permitted, request: &Request) -> Result<Reply> {
    match unconfirmed(store, by, request).await? {
        Some(question) => Ok(question),
        None => sessions::revoke(store, &by.actor, &by.project.id, Whose::Everyone).await.map(revoked),
    }
}

pub async fn usage(app: &App, by: &Permitted, request: &Request) -> Result<Reply> {
    let (query, now) = (body::query(request), by.actor.now);
    let (first, last) = (time(&query, "since")?.unwrap_or(now - 29 * DAY), time(&query, "until")?.unwrap_or(now));
    let (paging, start) = (Paging::of(request)?, [date(first), String::new(), String::new()]);
    let cursor = paging.cursor.as_deref().map(|cursor| usage_cursor(cursor).ok_or_else(bad_cursor)).transpose()?;
    let after = cursor.filter(|cursor| *cursor > start).unwrap_or(start);
    let after = after.each_ref().map(String::as_str);
    let rows = app.store.usage(&by.project.id, after, &date(last), paging.to_read()).await?;
    let keyed = rows.into_iter().map(|row| {
        (format!("{}.{}.{}", row.day, row.key_id.as_deref().unwrap_or_default(), base64url(&row.model)), row)
    });
    Ok(paging.of_next(keyed))
}

/// The day, key id and model of the last row that the caller has.
fn usage_cursor(cursor: &str) -> Option<[String; 3]> {
    let ((day, _), (rest, model)) = (cursor.split_once('.')?, cursor.rsplit_once('.')?);
    let model = String::from_utf8(URL_SAFE_NO_PAD.decode(model).ok()?).ok()?;
    Some([day.into(), rest.get(day.len() + 1..)?.into(), model])
}

fn bad_cursor() -> ApiError {
    ApiError::invalid("cursor", "must be a nextCursor that this route gave")
}

/// The newest first, of one project or of the whole relay.
pub async fn audit(store: &Store, project: Option<&ProjectId>, request: &Request) -> Result<Reply> {
    let (paging, query) = (Paging::of(request)?, body::query(request));
    let text = |name| query.get(name).filter(|text| !text.is_empty()).cloned();
    let mut actor = text("actor");
    if let Some(email) = &actor
        && let Some(operator) = store.operator_by_email(email).await?
    {
        actor = Some(operator.id);
    }
    let filter = AuditFilter {
        action: text("action"),
        actor,
        outcome: text("outcome"),
        since: time(&query, "since")?,
        until: time(&query, "until")?,
    };
    let before = paging.cursor.as_ref().map_or(Ok(i64::MAX), |cursor| cursor.parse());
    let before = before.map_err(|_| bad_cursor())?;
    let scope = project.map_or(AuditScope::WholeRelay, AuditScope::Project);
    let events = store.audit_events(scope, &filter, Cursor::Before(before), paging.to_read()).await?;
    let mut emails = HashMap::new();
    for event in events.iter().filter(|event| event.actor_type == "operator") {
        if let Entry::Vacant(unknown) = emails.entry(&event.actor_id) {
            unknown.insert(store.operator(&event.actor_id).await?.map(|operator| operator.email));
        }
    }
    Ok(paging.of_next(events.iter().map(|event| {
        let mut about = json!(event);
        about["actorEmail"] = json!(emails.get(&event.actor_id).filter(|_| event.actor_type == "operator"));
        (event.id.to_string(), about)
    })))
}

fn time(query: &HashMap<String, String>, name: &str) -> std::result::Result<Option<Millis>, ApiError> {
    let invalid =
        || ApiError::invalid(name, "must be a day such as 2027-01-31, an RFC 3339 time, or Unix milliseconds");
    query
        .get(name)
        .filter(|text| !text.is_empty())
        .map(|text| text.parse().ok().or_else(|| clock::parse(text)).ok_or_else(invalid))
        .transpose()
}

fn revoked(count: usize) -> Reply {
    serialized(StatusCode::OK, &json!({"success": true, "revoked": count}))
}
