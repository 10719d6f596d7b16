//! `/api/auth/sso` and `/api/auth/github`: the browser's way to an identity provider and back.

use http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;

use super::credentials::{browser, cookie, login_cookies, set_cookie};
use crate::clock::MINUTE;
use crate::control::operators::logins::{self, Client, Method};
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
    error: Option<String>,
    error_description: Option<String>,
}

pub async fn start(context: &RequestContext<'_>, _: Client, headers: HeaderMap) -> Result<WithHeaders<Redirect>> {
    let app = context.app;
    let seed = logins::secret();
    let (method, flow) = flow(context, &seed)?;
    Ok(match app.operators.sso.authorization_url(method, &flow).await {
        Ok(url) => WithHeaders(Redirect(url), set_cookie(app, &headers, SEED_COOKIE, &seed, 10 * MINUTE).collect()),
        Err(why) => WithHeaders(back_with(app, &sso::failed(format!("{why:#}"))), HeaderMap::new()),
    })
}

pub async fn finish(
    context: &RequestContext<'_>,
    client: Client,
    (headers, Query(callback)): (HeaderMap, Query<Callback>),
) -> Result<WithHeaders<Redirect>> {
    let app = context.app;
    let (method, flow) = flow(context, cookie(app, &headers, SEED_COOKIE).unwrap_or_default())?;
    let client = Client { is_console: true, browser: Some(browser(app, &headers)), ..client };
    let Callback { code, state, error, error_description } = callback;
    // The state ties the answer to the browser that asked, so nobody can be logged in as someone else.
    let is_expected = !flow.seed.is_empty() && state == Some(flow.state());
    let tokens = match (code, error) {
        (_, Some(error)) if is_expected => {
            let said = sso::words(&[Some(&error), error_description.as_deref()]);
            let refused = ApiError::new(StatusCode::FORBIDDEN, "sso_refused", "The provider refused the login.");
            Err(Error::with_detail(refused, said))
        }
        (Some(code), _) if is_expected => sso::log_in(&app.operators, &client, method, &flow, &code).await,
        _ => Err(ApiError::bad_request("sso_interrupted", "Single sign-on was not finished.").into()),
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

fn flow<'a>(context: &RequestContext<'_>, seed: &'a str) -> Result<(Method, Flow<'a>)> {
    let (app, path) = (context.app, context.route.trim_end_matches("/callback"));
    let method = match path.ends_with("github") {
        true => app.settings.logins.github.as_ref().map(|_| Method::Github),
        false => app.settings.logins.oidc.as_ref().map(|_| Method::Sso),
    };
    Ok((method.ok_or_else(not_found)?, Flow { redirect_uri: format!("{}{path}/callback", app.url), seed }))
}

/// The console has the words for each code, so that no link can put text of its own on that page.
fn back_with(app: &App, error: &Error) -> Redirect {
    let code = if let Error::Http(http) = error { http.error.code.as_deref() } else { None }.unwrap_or("sso_failed");
    tracing::warn!(code, why = error.cause(), "single sign-on was refused");
    Redirect(format!("{}/console#error={code}", app.url))
}
