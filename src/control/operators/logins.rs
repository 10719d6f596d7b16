//! An operator's logins. Each token names its login, which is read on every request.
//!
//! An access token is `op_access.<login>.<secret>`, and a refresh token `op_refresh.<login>.<family>.<secret>`.
//! All of a login's refresh tokens share the family, so an old one can be told from a guess.

use std::sync::Arc;

use schemars::JsonSchema;
use secrecy::SecretString;
use serde::Serialize;
use serde_json::json;
use tokio_util::task::TaskTracker;

use super::{checked_email, passwords};
use crate::clock::{DAY, HOUR, MINUTE, Millis};
use crate::control::not_found;
use crate::error::{Denial, Error, Result};
use crate::store::{Actor, ActorKind, Change, Event, Login, Member, Operator, Provenance, Role, Store};
use crate::vault::{self, ProjectId, exposed};

const ACCESS: Millis = 30 * MINUTE;
const REFRESH: Millis = 7 * DAY;
/// The console's cookie is not refreshed, since two tabs doing so at once would look like theft.
pub const CONSOLE: Millis = 12 * HOUR;
const MAX_LOGINS: usize = 50;
/// For one account, between two good logins. So callers with no credential cannot fill the audit log.
const MAX_AUDITED_FAILURES: i64 = 20;

/// Where a login is asked for.
pub struct Client {
    /// Its `User-Agent`.
    pub device: String,
    pub is_console: bool,
    pub from: Provenance,
    pub now: Millis,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Tokens {
    #[schemars(with = "String")]
    #[serde(serialize_with = "exposed")]
    pub access_token: SecretString,
    #[schemars(with = "String")]
    #[serde(serialize_with = "exposed")]
    refresh_token: SecretString,
}

/// Proof of a valid access token.
pub struct LoggedIn {
    pub operator: Operator,
    pub actor: Actor,
    login_id: String,
}

pub async fn log_in(
    store: &Arc<Store>,
    tasks: &TaskTracker,
    client: &Client,
    email: &str,
    password: SecretString,
) -> Result<Tokens> {
    let operator = check_password(store, tasks, client, email, password).await?;
    let mut change = store.change().await?;
    still_holds(&mut change, &operator).await?;
    begin(change, client, &operator, "password").await
}

/// An unknown address looks like a wrong password, and takes as long.
pub(super) async fn check_password(
    store: &Arc<Store>,
    tasks: &TaskTracker,
    client: &Client,
    email: &str,
    password: SecretString,
) -> Result<Operator> {
    let operator = store.operator_by_email(&checked_email(email).unwrap_or_default()).await?;
    let stored = operator.as_ref().and_then(|operator| operator.password_hash.clone());
    match (passwords::verify(password, stored).await?, operator) {
        (true, Some(operator)) => Ok(operator),
        (_, operator) => {
            note_failure(store, tasks, client, operator.map(|operator| operator.id).unwrap_or_default(), "password");
            Err(Denial::Password.into())
        }
    }
}

/// The password was checked outside the transaction, and may have been reset since.
pub(super) async fn still_holds(change: &mut Change, checked: &Operator) -> Result<Operator> {
    let current = change.operator_by_email(&checked.email).await?;
    current.filter(|current| current.password_hash == checked.password_hash).ok_or(Denial::Password.into())
}

/// Not waited for, since the write would show in the time that the refusal takes. What was typed is not
/// recorded: it may be a password in the wrong field.
pub(super) fn note_failure(
    store: &Arc<Store>,
    tasks: &TaskTracker,
    client: &Client,
    operator_id: String,
    method: &'static str,
) {
    let store = store.clone();
    let actor = Actor::new(ActorKind::Anonymous, "", &client.from, client.now);
    tasks.spawn(async move {
        let mut change = store.change().await?;
        if change.count_failed_login(&operator_id, MAX_AUDITED_FAILURES).await? {
            change
                .commit_as(
                    &actor,
                    Event::new(None, "operator.login", &operator_id).failed().with(json!({"method": method})),
                )
                .await?;
        }
        Ok::<_, Error>(())
    });
}

/// Makes a login, and commits it with whatever else the change holds.
pub(super) async fn begin(mut change: Change, client: &Client, operator: &Operator, method: &str) -> Result<Tokens> {
    let mut others = change.logins(&operator.id, client.now).await?;
    others.sort_by_key(|login| std::cmp::Reverse(login.last_used_at));
    for stale in others.iter().skip(MAX_LOGINS - 1) {
        change.delete_login(stale).await?;
    }
    let mut login = Login {
        id: vault::new_id(client.now),
        operator_id: operator.id.clone(),
        device: client.device.clone(),
        ip: client.from.ip.map(|ip| ip.to_string()),
        created_at: client.now,
        ..Login::default()
    };
    let tokens = issue(&mut login, &secret(), client);
    change.save_login(&login).await?;
    change.forget_failed_logins(&operator.id).await?;
    let event = Event::new(None, "operator.login", &login.id).with(json!({"method": method}));
    change.commit_as(&actor(operator, &client.from, client.now).in_session(&login.id), event).await?;
    Ok(tokens)
}

/// Replaces both tokens. A refresh token that was used before has been copied, and ends its login.
pub async fn refresh(store: &Store, client: &Client, token: &str) -> Result<Tokens> {
    let ["op_refresh", id, family, _] = Vec::from_iter(token.split('.'))[..] else {
        return Err(Denial::OperatorToken.into());
    };
    let is_of_family = |login: &Login| login.family_hash == hash(family);
    // Read first, so that a guess takes no turn from the writers.
    store.login(id, client.now).await?.filter(is_of_family).ok_or(Denial::OperatorToken)?;
    let mut change = store.change().await?;
    let mut login = change.login(id, client.now).await?.ok_or(Denial::OperatorToken)?;
    if login.refresh_hash != hash(token) {
        change.delete_login(&login).await?;
        let actor = Actor::new(ActorKind::Operator, &login.operator_id, &client.from, client.now).in_session(id);
        change.commit_as(&actor, Event::new(None, "operator.token_reuse", id).denied()).await?;
        return Err(Denial::OperatorToken.into());
    }
    let tokens = issue(&mut login, family, client);
    change.save_login(&login).await?;
    Ok(change.commit().await.map(|()| tokens)?)
}

pub async fn authenticate(store: &Store, token: &str, from: &Provenance, now: Millis) -> Result<LoggedIn> {
    let ["op_access", id, _] = Vec::from_iter(token.split('.'))[..] else { return Err(Denial::OperatorToken.into()) };
    let login =
        store.login(id, now).await?.filter(|login| login.access_hash == hash(token) && now < login.access_expires_at);
    let login = login.ok_or(Denial::OperatorToken)?;
    let operator = store.operator(&login.operator_id).await?.ok_or(Denial::OperatorToken)?;
    if now >= login.last_used_at + MINUTE {
        // Reading must work while the database takes no writes.
        store.note_login_use(id, now).await.ok();
    }
    Ok(LoggedIn { actor: actor(&operator, from, now).in_session(id), operator, login_id: login.id })
}

impl LoggedIn {
    pub fn login_id(&self) -> &str {
        &self.login_id
    }

    /// A superadmin is an owner everywhere.
    pub fn role_in(&self, project: &ProjectId, memberships: &[Member]) -> Option<Role> {
        let member = memberships.iter().find(|member| member.project_id == *project);
        if self.operator.superadmin { Some(Role::Owner) } else { member.map(|member| member.role) }
    }

    /// As a transaction sees them, if their login has not ended meanwhile.
    pub async fn reread(&self, change: &mut Change) -> Result<Self> {
        change.login(&self.login_id, self.actor.now).await?.ok_or(Denial::OperatorToken)?;
        let operator = change.operator(&self.operator.id).await?.ok_or(Denial::OperatorToken)?;
        Ok(Self { operator, actor: self.actor.clone(), login_id: self.login_id.clone() })
    }

    /// Ends one of their own logins, or with `None` all but this one.
    pub async fn log_out(&self, store: &Store, id: Option<&str>) -> Result<()> {
        let mut change = store.change().await?;
        let mut logins = change.logins(&self.operator.id, self.actor.now).await?;
        logins.retain(|login| id.map_or(login.id != self.login_id, |id| login.id == id));
        if logins.is_empty() && id.is_some() {
            return Err(not_found("session"));
        }
        for login in &logins {
            change.delete_login(login).await?;
            change.audit(&self.actor, Event::new(None, "operator.logout", &login.id));
        }
        Ok(change.commit().await?)
    }
}

pub(super) async fn end_all(change: &mut Change, operator: &Operator, now: Millis) -> Result<()> {
    for login in change.logins(&operator.id, now).await? {
        change.delete_login(&login).await?;
    }
    Ok(())
}

pub(super) fn actor(operator: &Operator, from: &Provenance, now: Millis) -> Actor {
    Actor { name: operator.name.clone(), ..Actor::new(ActorKind::Operator, &operator.id, from, now) }
}

pub(super) fn secret() -> String {
    vault::base64url(vault::random::<32>())
}

/// Hashes of random tokens can be compared in any time: how far two agree tells nothing of a token.
pub(super) fn hash(token: &str) -> String {
    vault::digest("operator token", token)
}

fn issue(login: &mut Login, family: &str, client: &Client) -> Tokens {
    let access = format!("op_access.{}.{}", login.id, secret());
    let refresh = format!("op_refresh.{}.{family}.{}", login.id, secret());
    let (short, long) = if client.is_console { (CONSOLE, CONSOLE) } else { (ACCESS, REFRESH) };
    login.access_hash = hash(&access);
    login.family_hash = hash(family);
    login.refresh_hash = hash(&refresh);
    login.access_expires_at = client.now + short;
    login.expires_at = client.now + long;
    login.last_used_at = client.now;
    Tokens { access_token: access.into(), refresh_token: refresh.into() }
}
