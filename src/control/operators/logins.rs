//! An operator's logins. Each token names its login, which is read on every request.
//!
//! An access token is `op_access.<login>.<secret>`, and a refresh token `op_refresh.<login>.<family>.<secret>`.
//! All of a login's refresh tokens share the family, so an old one can be told from a guess.

use schemars::JsonSchema;
use secrecy::SecretString;
use serde::Serialize;
use serde_json::json;

use super::logged_in::Credential;
use super::sso::access_tokens;
use super::{LoggedIn, Operators};
use crate::clock::{HOUR, MINUTE, Millis};
use crate::config::logins::{Lifetimes, Logins};
use crate::control::{forbidden, subscriber};
use crate::error::{Denial, Error, Result};
use crate::store::{Actor, ActorKind, Change, Event, Login, Operator, Provenance};
use crate::vault::{self, exposed};

/// The console's cookie is not refreshed, since two tabs doing so at once would look like theft.
const CONSOLE: Millis = 12 * HOUR;
const MAX_LOGINS: usize = 50;
/// For one account, between two good logins. So callers with no credential cannot fill the audit log.
pub(super) const MAX_AUDITED_FAILURES: i64 = 20;

/// Where a login is asked for.
pub struct Client {
    /// Its `User-Agent`.
    pub device: String,
    pub is_console: bool,
    /// The cookie by which the console's browser is known again.
    pub browser: Option<String>,
    pub from: Provenance,
    pub now: Millis,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Password,
    Invitation,
    Sso,
    Github,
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
    /// When the access token ends.
    pub expires_at: Millis,
}

impl Client {
    /// What it can be known again by, the surer first.
    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        self.browser.as_deref().map(hash).into_iter().chain(self.from.ip.map(|ip| subscriber(ip).to_string()))
    }
}

impl Method {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Invitation => "invitation",
            Self::Sso => "sso",
            Self::Github => "github",
        }
    }
}

/// Not waited for, since the write would show in the time that the refusal takes. What was typed is not
/// recorded: it may be a password in the wrong field.
pub(super) fn note_failure(operators: &Operators, client: &Client, operator_id: &str, method: Method) {
    operators.metrics.operator_login("failure");
    let (store, operator_id) = (operators.store.clone(), operator_id.to_owned());
    let actor = Actor::new(ActorKind::Anonymous, "", &client.from, client.now);
    operators.tasks.spawn(async move {
        let mut change = store.change().await?;
        if change.count_failed_login(&operator_id, MAX_AUDITED_FAILURES).await? {
            let event = Event::new(None, "operator.login", &operator_id).failed();
            change.commit_as(&actor, event.with(json!({"method": method.name()}))).await?;
        }
        Ok::<_, Error>(())
    });
}

/// Makes a login, and commits it with whatever else the change holds.
pub(super) async fn begin(
    operators: &Operators,
    mut change: Change,
    client: &Client,
    operator: &Operator,
    method: Method,
) -> Result<Tokens> {
    if operator.disabled {
        note_failure(operators, client, &operator.id, method);
        return Err(forbidden("account_disabled", "this account is disabled"));
    }
    let mut others = change.logins(&operator.id, client.now).await?;
    others.sort_by_key(|login| std::cmp::Reverse(login.last_used_at));
    for stale in others.iter().skip(MAX_LOGINS - 1) {
        change.delete_login(stale).await?;
    }
    let mut login = Login {
        id: vault::new_id(client.now),
        operator_id: operator.id.clone(),
        method: method.name().into(),
        device: client.device.clone(),
        ip: client.from.ip.map(|ip| ip.to_string()),
        created_at: client.now,
        ..Login::default()
    };
    let tokens = issue(&mut login, &secret(), client, operators.settings.lifetimes);
    change.save_login(&login).await?;
    change.forget_failed_logins(&operator.id).await?;
    client.names().for_each(|name| change.note_client(&operator.id, &name, client.now));
    let event = Event::new(None, "operator.login", &login.id).with(json!({"method": login.method}));
    change.commit_as(&actor(operator, client).in_session(&login.id), event).await?;
    operators.metrics.operator_login("success");
    Ok(tokens)
}

/// Replaces both tokens. A refresh token that was used before has been copied, and ends its login.
pub async fn refresh(operators: &Operators, client: &Client, token: &str) -> Result<Tokens> {
    let Operators { store, settings, .. } = operators;
    let ["op_refresh", id, family, _] = Vec::from_iter(token.split('.'))[..] else {
        return Err(Denial::OperatorToken.into());
    };
    let is_live = |login: &Login| login.family_hash == hash(family) && is_allowed(login, settings, client.now);
    // Read first, so that a guess takes no turn from the writers.
    store.login(id, client.now).await?.filter(is_live).ok_or(Denial::OperatorToken)?;
    let mut change = store.change().await?;
    let mut login = change.login(id, client.now).await?.ok_or(Denial::OperatorToken)?;
    if login.refresh_hash != hash(token) {
        change.delete_login(&login).await?;
        let actor = Actor::new(ActorKind::Operator, &login.operator_id, &client.from, client.now).in_session(id);
        change.commit_as(&actor, Event::new(None, "operator.token_reuse", id).denied()).await?;
        return Err(Denial::OperatorToken.into());
    }
    let tokens = issue(&mut login, family, client, settings.lifetimes);
    change.save_login(&login).await?;
    Ok(change.commit().await.map(|()| tokens)?)
}

pub async fn authenticate(operators: &Operators, token: &str, from: &Provenance, now: Millis) -> Result<LoggedIn> {
    let Operators { store, settings, .. } = operators;
    let ["op_access", id, _] = Vec::from_iter(token.split('.'))[..] else {
        return access_tokens::authenticate(operators, token, from, now).await;
    };
    let login =
        store.login(id, now).await?.filter(|login| login.access_hash == hash(token) && now < login.access_expires_at);
    let login = login.filter(|login| is_allowed(login, settings, now)).ok_or(Denial::OperatorToken)?;
    if now >= login.last_used_at + MINUTE {
        // Reading must work while the database takes no writes.
        store.note_login_use(id, now).await.ok();
    }
    let actor = Actor::new(ActorKind::Operator, &login.operator_id, from, now).in_session(id);
    let credential = Credential::Login { by_sso: login.method == Method::Sso.name(), id: login.id };
    LoggedIn::new(store.operator(&login.operator_id).await?, actor, credential)
}

pub(super) fn actor(operator: &Operator, client: &Client) -> Actor {
    Actor { name: operator.name.clone(), ..Actor::new(ActorKind::Operator, &operator.id, &client.from, client.now) }
}

pub fn secret() -> String {
    vault::base64url(vault::random::<32>())
}

/// Hashes of random tokens can be compared in any time: how far two agree tells nothing of a token.
pub(super) fn hash(token: &str) -> String {
    vault::digest("operator token", token)
}

/// Settings that have changed since a login hold for it too.
fn is_allowed(login: &Login, settings: &Logins, now: Millis) -> bool {
    now < login.created_at + settings.lifetimes.session
        && (settings.passwords || [Method::Sso, Method::Github].iter().any(|it| it.name() == login.method))
}

fn issue(login: &mut Login, family: &str, client: &Client, lifetimes: Lifetimes) -> Tokens {
    let access = format!("op_access.{}.{}", login.id, secret());
    let refresh = format!("op_refresh.{}.{family}.{}", login.id, secret());
    let (short, long) = if client.is_console { (CONSOLE, CONSOLE) } else { (lifetimes.access, lifetimes.refresh) };
    login.access_hash = hash(&access);
    login.family_hash = hash(family);
    login.refresh_hash = hash(&refresh);
    login.expires_at = (client.now + long).min(login.created_at + lifetimes.session);
    login.access_expires_at = (client.now + short).min(login.expires_at);
    login.last_used_at = client.now;
    Tokens { access_token: access.into(), refresh_token: refresh.into(), expires_at: login.access_expires_at }
}
