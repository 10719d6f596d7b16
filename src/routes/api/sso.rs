//! `/api/auth/sso`: the browser's way to an OpenID Connect provider and back.

use http::{HeaderMap, StatusCode};
use secrecy::ExposeSecret;

use super::credentials::{SESSION_COOKIE, cookie, with_cookie};
use crate::clock::MINUTE;
use crate::control::operators::logins::{CONSOLE, Client};
use crate::control::operators::sso::{self, Flow};
use crate::error::{ApiError, Error, Result};
use crate::routes::reply::redirect;
use crate::routes::{App, Reply, Request, body, pages};

const SEED_COOKIE: &str = "authai_sso";

pub async fn start(app: &App, headers: &HeaderMap) -> Result<Reply> {
    let seed = sso::new_seed();
    Ok(match flow(app, &seed)?.authorization_url().await {
        Ok(url) => with_cookie(redirect(&url), app, headers, SEED_COOKIE, &seed, 10 * MINUTE),
        Err(why) => back_with(app, &sso::failed(&why)),
    })
}

pub async fn finish(app: &App, client: Client, request: Request) -> Result<Reply> {
    let (headers, query) = (request.headers(), body::query(&request));
    let flow = flow(app, cookie(app, headers, SEED_COOKIE).unwrap_or_default())?;
    // The state ties the answer to the browser that asked, so nobody can be logged in as someone else.
    let code = query.get("code").filter(|_| !flow.seed.is_empty() && query.get("state") == Some(&flow.state()));
    let tokens = match code {
        Some(code) => sso::log_in(&app.store, &app.tasks, &Client { is_console: true, ..client }, &flow, code).await,
        None => {
            Err(ApiError::new(StatusCode::BAD_REQUEST, "sso_interrupted", "Single sign-on was not finished.").into())
        }
    };
    let reply = match tokens {
        Ok(tokens) => with_cookie(
            redirect(&format!("{}/console", app.url)),
            app,
            headers,
            SESSION_COOKIE,
            tokens.access_token.expose_secret(),
            CONSOLE,
        ),
        Err(error) => back_with(app, &error),
    };
    Ok(with_cookie(reply, app, headers, SEED_COOKIE, "", 0))
}

fn flow<'a>(app: &'a App, seed: &'a str) -> Result<Flow<'a>> {
    let settings = app.settings.oidc.as_ref().ok_or_else(pages::not_found)?;
    Ok(Flow {
        client: app.http.as_ref().ok_or_else(pages::not_found)?,
        settings,
        redirect_uri: format!("{}/api/auth/sso/callback", app.url),
        seed,
    })
}

/// The console has the words for each code, so that no link can put text of its own on that page.
fn back_with(app: &App, error: &Error) -> Reply {
    let (code, why) = match error {
        Error::Http(http) => (http.error.code.as_deref().unwrap_or_default(), http.detail.clone()),
        other => ("sso_failed", Some(other.to_string())),
    };
    tracing::warn!(code, why, "single sign-on was refused");
    redirect(&format!("{}/console#error={code}", app.url))
}
