//! `/api/auth`: accepting an invitation, logging in and out, and an operator's own sessions.

use http::HeaderMap;
use schemars::JsonSchema;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::credentials::{self, SESSION_COOKIE, set_cookie};
use super::paging::{Page, Paging};
use super::{SUCCESS, Success};
use crate::control::operators::logins::{self, Client, Tokens};
use crate::control::operators::{LoggedIn, invitations, links, passwords};
use crate::error::Result;
use crate::routes::input::TypedBody;
use crate::routes::output::{Either, Json, WithHeaders};
use crate::routes::{App, RequestContext};
use crate::store::{Invitation, Login, Operator};

#[derive(JsonSchema, Serialize)]
pub struct Methods {
    passwords: bool,
    /// Whether links are mailed, and so whether a forgotten password can be reset.
    mail: bool,
    sso: bool,
    github: bool,
}

#[derive(Deserialize, JsonSchema)]
pub struct Invited {
    #[schemars(with = "String")]
    token: SecretString,
}

#[derive(JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct OpenedInvitation {
    #[serde(flatten)]
    invitation: Invitation,
    has_account: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    project_name: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Accept {
    #[schemars(with = "String")]
    token: SecretString,
    /// A new one, or the account's own if it exists.
    #[schemars(with = "String")]
    password: SecretString,
    name: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Password {
    email: String,
    #[schemars(with = "String")]
    password: SecretString,
}

#[derive(Deserialize, JsonSchema)]
pub struct Forgotten {
    email: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Refresh {
    #[schemars(with = "String")]
    refresh_token: SecretString,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewPassword {
    #[schemars(with = "String")]
    current_password: SecretString,
    #[schemars(with = "String")]
    new_password: SecretString,
}

#[derive(JsonSchema, Serialize)]
#[schemars(rename = "Operator")]
#[serde(rename_all = "camelCase")]
pub struct Me {
    #[serde(flatten)]
    operator: Operator,
    has_password: bool,
}

#[derive(JsonSchema, Serialize)]
pub struct OperatorSession {
    #[serde(flatten)]
    login: Login,
    current: bool,
}

/// The console gets a cookie that its scripts cannot read, and no token.
type TokensOrCookie = Either<Json<Tokens>, WithHeaders<Json<Success>>>;

pub async fn methods(context: &RequestContext<'_>, _: Client, _: ()) -> Result<Json<Methods>> {
    let settings = &context.app.settings.logins;
    Ok(Json(Methods {
        passwords: settings.passwords,
        mail: context.app.settings.smtp.is_some(),
        sso: settings.oidc.is_some(),
        github: settings.github.is_some(),
    }))
}

pub async fn invitation(
    context: &RequestContext<'_>,
    client: Client,
    TypedBody(invited): TypedBody<Invited>,
) -> Result<Json<OpenedInvitation>> {
    let store = &context.app.store;
    let invitation = invitations::find(store, invited.token.expose_secret(), client.now).await?;
    let has_account = store.operator_by_email(&invitation.email).await?.is_some();
    let project_name = match invitation.offer.project() {
        Some(project) => store.project(project).await?.map(|project| project.name),
        None => None,
    };
    Ok(Json(OpenedInvitation { invitation, has_account, project_name }))
}

pub async fn accept(
    context: &RequestContext<'_>,
    client: Client,
    (headers, TypedBody(accept)): (HeaderMap, TypedBody<Accept>),
) -> Result<TokensOrCookie> {
    let app = context.app;
    let Accept { token, password, name } = accept;
    let invitation = invitations::find(&app.store, token.expose_secret(), client.now).await?;
    let tokens =
        invitations::accept(&app.operators, &app.gate, &client, &invitation, password, name.as_deref()).await?;
    Ok(hand_over(app, &client, &headers, tokens))
}

pub async fn login(
    context: &RequestContext<'_>,
    client: Client,
    (headers, TypedBody(given)): (HeaderMap, TypedBody<Password>),
) -> Result<TokensOrCookie> {
    let app = context.app;
    let tokens = passwords::log_in(&app.operators, &app.gate, &client, &given.email, given.password).await?;
    Ok(hand_over(app, &client, &headers, tokens))
}

/// The reply is the same for any address.
pub async fn forgot_password(
    context: &RequestContext<'_>,
    client: Client,
    TypedBody(given): TypedBody<Forgotten>,
) -> Result<Json<Success>> {
    links::forgot_password(&context.app.operators, &client, &given.email)?;
    Ok(Json(SUCCESS))
}

pub async fn refresh(
    context: &RequestContext<'_>,
    client: Client,
    TypedBody(given): TypedBody<Refresh>,
) -> Result<Json<Tokens>> {
    let client = Client { is_console: false, ..client };
    logins::refresh(&context.app.operators, &client, given.refresh_token.expose_secret()).await.map(Json)
}

pub async fn me(context: &RequestContext<'_>, who: LoggedIn, _: ()) -> Result<Json<Me>> {
    let has_password = context.app.settings.logins.passwords && who.operator.password_hash.is_some();
    Ok(Json(Me { operator: who.operator, has_password }))
}

pub async fn change_password(
    context: &RequestContext<'_>,
    who: LoggedIn,
    (headers, TypedBody(given)): (HeaderMap, TypedBody<NewPassword>),
) -> Result<Json<Success>> {
    let app = context.app;
    let client = credentials::client(context, &headers)?;
    passwords::change(&app.operators, &app.gate, &client, &who, given.current_password, given.new_password).await?;
    Ok(Json(SUCCESS))
}

pub async fn join(
    context: &RequestContext<'_>,
    who: LoggedIn,
    (headers, TypedBody(invited)): (HeaderMap, TypedBody<Invited>),
) -> Result<Json<Success>> {
    let store = &context.app.store;
    let client = credentials::client(context, &headers)?;
    let invitation = invitations::find(store, invited.token.expose_secret(), client.now).await?;
    invitations::join(store, &client, &who, &invitation).await?;
    Ok(Json(SUCCESS))
}

pub async fn logout(
    context: &RequestContext<'_>,
    who: LoggedIn,
    headers: HeaderMap,
) -> Result<WithHeaders<Json<Success>>> {
    who.log_out(&context.app.store, Some(who.login_id())).await?;
    Ok(WithHeaders(Json(SUCCESS), set_cookie(context.app, &headers, SESSION_COOKIE, "", 0).collect()))
}

pub async fn list(context: &RequestContext<'_>, who: LoggedIn, paging: Paging) -> Result<Json<Page<OperatorSession>>> {
    let logins = context.app.store.logins(&who.operator.id, paging.range(), who.actor.now).await?;
    let listed = logins.into_iter().map(|login| OperatorSession { current: login.id == who.login_id(), login });
    Ok(paging.page(listed, |session| session.login.id.clone()))
}

/// The one that the path names, or else all but the caller's.
pub async fn end(context: &RequestContext<'_>, who: LoggedIn, _: ()) -> Result<Json<Success>> {
    who.log_out(&context.app.store, context.parameters.last().map(String::as_str)).await?;
    Ok(Json(SUCCESS))
}

fn hand_over(app: &App, client: &Client, headers: &HeaderMap, tokens: Tokens) -> TokensOrCookie {
    if !client.is_console {
        return Either::Left(Json(tokens));
    }
    Either::Right(WithHeaders(Json(SUCCESS), credentials::login_cookies(app, headers, client, &tokens)))
}
