//! A project's API keys: `ak_live_` and 64 hex digits, shown once.

use std::net::IpAddr;

use schemars::JsonSchema;
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Authority, checked_list, checked_name, checked_rate_limit, conflict, not_found};
use crate::clock::{DAY, Millis};
use crate::error::{ApiError, Result};
use crate::store::{ApiKey, Change, Event, Scope, Store};
use crate::vault::{self, NEVER, ProjectId, exposed};

pub const PREFIX: &str = crate::session::PROJECT_KEY_PREFIX;
pub const DEFAULT_OVERLAP: Millis = DAY;
const MAX_OVERLAP: Millis = 365 * DAY;
const MAX_KEYS: usize = 500;

pub struct NewKey {
    pub name: String,
    pub expires_at: Option<Millis>,
    /// `None` means `relay` alone.
    pub scopes: Option<Vec<Scope>>,
    pub rate_limit: i64,
    pub cidrs: Vec<String>,
    /// A fingerprint, as it was typed.
    pub certificate: Option<String>,
}

/// The one time that a key itself is in hand.
#[derive(JsonSchema, Serialize)]
pub struct Made {
    #[serde(flatten)]
    pub about: ApiKey,
    #[schemars(with = "String")]
    #[serde(serialize_with = "exposed")]
    pub key: SecretString,
}

pub fn hash(key: &[u8]) -> String {
    vault::hex(&Sha256::digest(key))
}

pub fn is_live(key: &ApiKey, now: Millis) -> bool {
    key.expires_at.is_none_or(|end| now < end)
}

pub fn allows_address(key: &ApiKey, ip: Option<IpAddr>) -> bool {
    key.cidrs.is_empty() || ip.is_some_and(|ip| key.cidrs.iter().any(|network| network.contains(&ip)))
}

pub async fn create(store: &Store, by: &Authority, project: &ProjectId, new: NewKey) -> Result<Made> {
    let actor = &by.actor;
    if new.expires_at.is_some_and(|end| end <= actor.now || end > NEVER) {
        return Err(ApiError::invalid(
            "expiresAt",
            "must be in the future and before the year 10000. A number is Unix milliseconds, not seconds",
        )
        .into());
    }
    let mut scopes = new.scopes.unwrap_or_else(|| vec![Scope::Relay]);
    scopes.sort();
    scopes.dedup();
    if scopes.is_empty() {
        return Err(ApiError::invalid("scopes", "must name at least one scope").into());
    }
    let made = mint(
        by,
        ApiKey {
            project_id: project.clone(),
            name: checked_name(&new.name)?,
            scopes,
            cidrs: checked_list("cidrs", "a network such as 203.0.113.0/24", &new.cidrs, crate::config::network)?,
            rate_limit: checked_rate_limit(new.rate_limit)?,
            expires_at: new.expires_at,
            certificate: new.certificate.as_deref().map(checked_fingerprint).transpose()?,
            ..ApiKey::default()
        },
    );
    let (mut change, _) = by.begin(store).await?;
    change.project(project).await?.ok_or_else(|| not_found("project"))?;
    add(&mut change, &made.about).await?;
    change.commit_as(actor, Event::new(project, "key.create", &made.about.id).with(described(&made.about))).await?;
    Ok(made)
}

pub(super) fn check_overlap(overlap: Millis) -> Result<()> {
    let invalid = || ApiError::invalid("overlap", "must be from 0 to a year").into();
    (0..=MAX_OVERLAP).contains(&overlap).then_some(()).ok_or_else(invalid)
}

/// Makes a key like the old one, with as long a life, and ends the old one after `overlap`.
pub async fn rotate(store: &Store, by: &Authority, project: &ProjectId, id: &str, overlap: Millis) -> Result<Made> {
    let actor = &by.actor;
    check_overlap(overlap)?;
    let (mut change, _) = by.begin(store).await?;
    let mut old = find(&mut change, project, id).await?;
    if old.replaced_by.is_some() {
        return Err(conflict("this key has been rotated already; rotate the one that replaced it"));
    }
    let expires_at = old.expires_at.map(|end| (actor.now + (end - old.created_at)).min(NEVER));
    let made = mint(by, ApiKey { expires_at, ..old.clone() });
    old.expires_at = Some(old.expires_at.unwrap_or(NEVER).min(actor.now + overlap));
    old.replaced_by = Some(made.about.id.clone());
    add(&mut change, &made.about).await?;
    change.save_api_key(&old).await?;
    let details =
        json!({"name": old.name, "endsAt": old.expires_at, "newId": made.about.id, "new": described(&made.about)});
    change.commit_as(actor, Event::new(project, "key.rotate", id).with(details)).await?;
    Ok(made)
}

pub async fn revoke(store: &Store, by: &Authority, project: &ProjectId, id: &str) -> Result<()> {
    let actor = &by.actor;
    let (mut change, _) = by.begin(store).await?;
    let key = find(&mut change, project, id).await?;
    change.delete_api_key(project, id).await?;
    Ok(change.commit_as(actor, Event::new(project, "key.revoke", id).with(described(&key))).await?)
}

pub async fn set_paused(store: &Store, by: &Authority, project: &ProjectId, id: &str, paused: bool) -> Result<ApiKey> {
    let (mut change, _) = by.begin(store).await?;
    let mut key = find(&mut change, project, id).await?;
    if key.paused != paused {
        key.paused = paused;
        change.save_api_key(&key).await?;
        let event = Event::new(project, if paused { "key.pause" } else { "key.resume" }, id);
        change.commit_as(&by.actor, event.with(json!({"name": key.name}))).await?;
    }
    Ok(key)
}

/// Also as `openssl x509 -fingerprint -sha256` prints it.
fn checked_fingerprint(typed: &str) -> Result<String> {
    let digits = typed.rsplit('=').next().unwrap_or_default().replace([':', ' '], "").trim().to_ascii_lowercase();
    if digits.len() != 64 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(ApiError::invalid(
            "certificate",
            "must be a SHA-256 fingerprint: 64 hex digits, with or without colons",
        )
        .into());
    }
    Ok(digits)
}

/// A new key with the settings of `like`.
fn mint(by: &Authority, like: ApiKey) -> Made {
    let actor = &by.actor;
    let key = SecretString::from(format!("{PREFIX}{}", vault::hex(&vault::random::<32>())));
    let text = key.expose_secret();
    let about = ApiKey {
        id: format!("key_{}", vault::new_id(actor.now).to_lowercase()),
        hash: hash(text.as_bytes()),
        display_key: format!("{}...{}", &text[..PREFIX.len() + 4], &text[text.len() - 4..]),
        created_by: by.creator(),
        created_at: actor.now,
        last_used_at: None,
        ..like
    };
    Made { about, key }
}

async fn add(change: &mut Change, key: &ApiKey) -> Result<()> {
    if change.api_keys(&key.project_id).await?.len() >= MAX_KEYS {
        return Err(conflict(format!("a project can have {MAX_KEYS} keys; revoke those that have expired")));
    }
    Ok(change.save_api_key(key).await?)
}

async fn find(change: &mut Change, project: &ProjectId, id: &str) -> Result<ApiKey> {
    change.api_keys(project).await?.into_iter().find(|key| key.id == id).ok_or_else(|| not_found("key"))
}

fn described(key: &ApiKey) -> Value {
    json!({"name": key.name, "scopes": key.scopes, "cidrs": key.cidrs, "rateLimit": key.rate_limit, "expiresAt": key.expires_at, "certificate": key.certificate})
}
