//! `/api/auth`: accepting an invitation, logging in and out, and an operator's own sessions.

use http::{HeaderMap, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;

use super::credentials::{SESSION_COOKIE, with_cookie};
use super::paging::Paging;
use super::success;
use crate::control::operators::invitations;
use crate::control::operators::logins::{self, CONSOLE, Client, LoggedIn, Tokens};
use crate::error::Result;
use crate::routes::{App, Reply, Request, body, serialized};
use crate::store::Offer;

#[derive(Deserialize)]
struct Invited {
    token: SecretString,
}

#[derive(Deserialize)]
struct Accept {
    token: SecretString,
    password: SecretString,
    name: Option<String>,
}

#[derive(Deserialize)]
struct Login {
    email: String,
    password: SecretString,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Refresh {
    refresh_token: SecretString,
}

pub async fn invitation(app: &App, request: Request) -> Result<Reply> {
    let (store, Invited { token }) = (&app.store, body::json(request).await?);
    let invitation = invitations::find(store, token.expose_secret(), app.clock.now()).await?;
    let mut about = json!(invitation);
    about["hasAccount"] = store.operator_by_email(&invitation.email).await?.is_some().into();
    if let Some(project) = invitation.offer.project() {
        about["projectName"] = store.project(project).await?.map(|project| project.name).into();
    }
    Ok(serialized(StatusCode::OK, &about))
}

pub async fn accept(app: &App, client: Client, request: Request) -> Result<Reply> {
    let (headers, Accept { token, password, name }) = (request.headers().clone(), body::json(request).await?);
    let invitation = invitations::find(&app.store, token.expose_secret(), client.now).await?;
    if invitation.offer != Offer::PasswordReset {
        app.gate.limit_logins(&invitation.email, client.from.ip).await?;
    }
    let tokens = invitations::accept(&app.store, &app.tasks, &client, &invitation, password, name.as_deref()).await?;
    Ok(hand_over(app, &client, &headers, &tokens))
}

pub async fn join(app: &App, client: Client, who: &LoggedIn, request: Request) -> Result<Reply> {
    let (store, Invited { token }) = (&app.store, body::json(request).await?);
    let invitation = invitations::find(store, token.expose_secret(), client.now).await?;
    invitations::join(store, &client, who, &invitation).await.map(|()| success())
}

pub async fn login(app: &App, client: Client, request: Request) -> Result<Reply> {
    let (headers, Login { email, password }) = (request.headers().clone(), body::json(request).await?);
    app.gate.limit_logins(&email, client.from.ip).await?;
    Ok(hand_over(app, &client, &headers, &logins::log_in(&app.store, &app.tasks, &client, &email, password).await?))
}

pub async fn refresh(app: &App, client: Client, request: Request) -> Result<Reply> {
    let (client, Refresh { refresh_token }) = (Client { is_console: false, ..client }, body::json(request).await?);
    Ok(serialized(StatusCode::OK, &logins::refresh(&app.store, &client, refresh_token.expose_secret()).await?))
}

pub async fn logout(app: &App, who: &LoggedIn, headers: &HeaderMap) -> Result<Reply> {
    who.log_out(&app.store, Some(who.login_id())).await?;
    Ok(with_cookie(success(), app, headers, SESSION_COOKIE, "", 0))
}

pub async fn logins(app: &App, who: &LoggedIn, request: &Request) -> Result<Reply> {
    let paging = Paging::of(request)?;
    let logins = app.store.logins(&who.operator.id, paging.range(), who.actor.now).await?;
    let described = logins.into_iter().map(|login| {
        let mut about = json!(login);
        about["current"] = (login.id == who.login_id()).into();
        (login.id, about)
    });
    Ok(paging.of_next(described))
}

/// The console gets a cookie that its scripts cannot read, and no token.
fn hand_over(app: &App, client: &Client, headers: &HeaderMap, tokens: &Tokens) -> Reply {
    match client.is_console {
        true => with_cookie(success(), app, headers, SESSION_COOKIE, tokens.access_token.expose_secret(), CONSOLE),
        false => serialized(StatusCode::OK, tokens),
    }
}
