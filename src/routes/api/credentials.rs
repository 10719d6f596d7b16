//! Who is calling the admin API: an API key, an operator's token, or the console's cookie.

use http::header::{COOKIE, ORIGIN, SET_COOKIE, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use secrecy::ExposeSecret;

use crate::clock::{Millis, SECOND};
use crate::control::operators::logins::{self, Client, Tokens};
use crate::control::operators::passwords::KNOWN_FOR;
use crate::control::{Principal, keys};
use crate::error::{ApiError, Denial, Result};
use crate::routes::{App, Request, RequestContext, is_own_origin};
use crate::session::bearer;
use crate::store::Event;

pub const SESSION_COOKIE: &str = "authai_console";
/// No credential. It only spares a browser that has logged in the limit on all tries at its account.
const BROWSER_COOKIE: &str = "authai_browser";

/// The console sends this. Another origin cannot without a preflight, and `/api` grants none.
const CONSOLE_HEADER: &str = "x-console";

pub async fn principal(context: &RequestContext<'_>, request: &Request) -> Result<Principal> {
    let RequestContext { app, from, .. } = context;
    let headers = request.headers();
    let key = headers.get("x-api-key").map(HeaderValue::as_bytes);
    if let Some(key) = key.or(bearer(headers).filter(|token| token.starts_with(keys::PREFIX.as_bytes()))) {
        return app.gate.key_principal(key, from).await;
    }
    let token = match bearer(headers) {
        Some(token) => str::from_utf8(token).unwrap_or_default(),
        None => cookie(app, headers, SESSION_COOKIE).ok_or(Denial::NoBearer)?,
    };
    let who = logins::authenticate(&app.operators, token, from, app.clock.now()).await?;
    app.gate.limit_operator(&who.operator.id).await?;
    if bearer(headers).is_none() && request.method() != Method::GET && !is_console(app, headers).unwrap_or(false) {
        let event = Event::new(None, "access.deny", "").denied().with(serde_json::json!({"wanted": "csrf"}));
        app.store.audit_folded(&who.actor, event).await?;
        return Err(forged());
    }
    Ok(Principal::Operator(Box::new(who)))
}

pub fn client(context: &RequestContext<'_>, headers: &HeaderMap) -> Result<Client> {
    let agent = headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()).unwrap_or_default();
    let device = agent.chars().filter(|c| !c.is_control()).take(200).collect();
    let is_console = is_console(context.app, headers)?;
    let browser = is_console.then(|| browser(context.app, headers));
    Ok(Client { device, is_console, browser, from: context.from.clone(), now: context.app.clock.now() })
}

/// The cookie that the browser has, or a new one.
pub fn browser(app: &App, headers: &HeaderMap) -> String {
    cookie(app, headers, BROWSER_COOKIE).filter(|own| own.len() == 43).map_or_else(logins::secret, Into::into)
}

/// What the console is given in place of tokens.
pub fn login_cookies(app: &App, headers: &HeaderMap, client: &Client, tokens: &Tokens) -> HeaderMap {
    let token = tokens.access_token.expose_secret();
    let session = set_cookie(app, headers, SESSION_COOKIE, token, tokens.expires_at - client.now);
    let browser =
        client.browser.iter().flat_map(|browser| set_cookie(app, headers, BROWSER_COOKIE, browser, KNOWN_FOR));
    session.chain(browser).collect()
}

pub fn cookie<'a>(app: &App, headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // Another cookie of the same site may hold bytes that are not text.
    let pairs = headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let name = full_name(app, headers, name);
    pairs
        .filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
        .find(|(key, _)| *key == name)
        .map(|(_, value)| value)
}

/// The header that sets a cookie. A lifetime of 0 removes it.
pub fn set_cookie(
    app: &App,
    headers: &HeaderMap,
    name: &str,
    value: &str,
    lifetime: Millis,
) -> impl Iterator<Item = (HeaderName, HeaderValue)> + use<> {
    let secure = if is_https(app, headers) { "; Secure" } else { "" };
    let name = full_name(app, headers, name);
    let cookie = format!("{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}", lifetime / SECOND);
    HeaderValue::try_from(cookie).into_iter().map(|cookie| (SET_COOKIE, cookie))
}

/// With this prefix, no sibling subdomain can plant the cookie.
fn full_name(app: &App, headers: &HeaderMap, name: &str) -> String {
    format!("{}{name}", if is_https(app, headers) { "__Host-" } else { "" })
}

/// Anyone can send the header, and gains only a stricter cookie by it.
fn is_https(app: &App, headers: &HeaderMap) -> bool {
    app.settings.tls.is_some()
        || app.url.starts_with("https:")
        || headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https")
}

fn is_console(app: &App, headers: &HeaderMap) -> Result<bool> {
    match headers.contains_key(CONSOLE_HEADER) {
        true if headers.contains_key(ORIGIN) && !is_own_origin(&app.settings, headers) => Err(forged()),
        claimed => Ok(claimed),
    }
}

fn forged() -> crate::error::Error {
    ApiError::new(StatusCode::FORBIDDEN, "csrf", "a write with the console's cookie must come from the console").into()
}
