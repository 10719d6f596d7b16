//! `/api/auth/sso`: the browser's way to an OpenID Connect provider and back.

use http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;

use super::credentials::{browser, cookie, login_cookies, set_cookie};
use crate::clock::MINUTE;
use crate::control::operators::logins::Client;
use crate::control::operators::sso::{self, Flow};
use crate::error::{ApiError, Error, Result};
use crate::routes::input::Query;
use crate::routes::output::{Redirect, WithHeaders};
use crate::routes::{App, RequestContext, not_found};

const SEED_COOKIE: &str = "authai_sso";

#[derive(Deserialize, JsonSchema)]
pub struct Callback {
    code: Option<String>,
    state: Option<String>,
}

pub async fn start(context: &RequestContext<'_>, _: Client, headers: HeaderMap) -> Result<WithHeaders<Redirect>> {
    let app = context.app;
    let seed = sso::new_seed();
    Ok(match flow(app, &seed)?.authorization_url().await {
        Ok(url) => WithHeaders(Redirect(url), set_cookie(app, &headers, SEED_COOKIE, &seed, 10 * MINUTE).collect()),
        Err(why) => WithHeaders(back_with(app, &sso::failed(&why)), HeaderMap::new()),
    })
}

pub async fn finish(
    context: &RequestContext<'_>,
    client: Client,
    (headers, Query(callback)): (HeaderMap, Query<Callback>),
) -> Result<WithHeaders<Redirect>> {
    let app = context.app;
    let flow = flow(app, cookie(app, &headers, SEED_COOKIE).unwrap_or_default())?;
    // The state ties the answer to the browser that asked, so nobody can be logged in as someone else.
    let code = callback.code.filter(|_| !flow.seed.is_empty() && callback.state == Some(flow.state()));
    let client = Client { is_console: true, browser: Some(browser(app, &headers)), ..client };
    let tokens = match code {
        Some(code) => sso::log_in(&app.operators, &client, &flow, &code).await,
        None => {
            Err(ApiError::new(StatusCode::BAD_REQUEST, "sso_interrupted", "Single sign-on was not finished.").into())
        }
    };
    let no_seed = set_cookie(app, &headers, SEED_COOKIE, "", 0);
    Ok(match tokens {
        Ok(tokens) => {
            let mut cookies = login_cookies(app, &headers, &client, &tokens);
            cookies.extend(no_seed);
            WithHeaders(Redirect(format!("{}/console", app.url)), cookies)
        }
        Err(error) => WithHeaders(back_with(app, &error), no_seed.collect()),
    })
}

fn flow<'a>(app: &'a App, seed: &'a str) -> Result<Flow<'a>> {
    let settings = app.settings.logins.oidc.as_ref().ok_or_else(not_found)?;
    Ok(Flow {
        client: app.http.as_ref().ok_or_else(not_found)?,
        settings,
        redirect_uri: format!("{}/api/auth/sso/callback", app.url),
        seed,
    })
}

/// The console has the words for each code, so that no link can put text of its own on that page.
fn back_with(app: &App, error: &Error) -> Redirect {
    let (code, why) = match error {
        Error::Http(http) => (http.error.code.as_deref().unwrap_or_default(), http.detail.clone()),
        other => ("sso_failed", Some(other.to_string())),
    };
    tracing::warn!(code, why, "single sign-on was refused");
    Redirect(format!("{}/console#error={code}", app.url))
}
