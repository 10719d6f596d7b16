//! What a browser or a health check fetches. The web files are built into the binary.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use http::{HeaderValue, StatusCode};

use super::reply::{json, typed};
use super::{App, Reply, Request, body};
use crate::config::NAME;
use crate::error::{ApiError, Error, Result};
use crate::provider::sandbox::{Decision, Sandbox};
use crate::wire::json::object;

/// No inline script or style, and nothing from another origin.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

macro_rules! assets {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../web/assets/", $name)))),*] };
}
const ASSETS: &[(&str, &str)] = assets![
    "base.css",
    "dom.js",
    "icon.svg",
    "snippets.js",
    "try.css",
    "try.js",
    "console/account.js",
    "console/api.js",
    "console/audit.js",
    "console/entrance.js",
    "console/keys.js",
    "console/main.js",
    "console/members.js",
    "console/sessions.js",
    "console/settings.js",
    "console/style.css",
    "console/tables.js",
    "console/ui.js",
    "console/usage.js"
];

/// One module, so that a page needs one request. What ties the two files together is left out.
static WIDGET: LazyLock<String> = LazyLock::new(|| {
    let files = concat!(include_str!("../../sdk/client.js"), include_str!("../../sdk/element.js"));
    files.split("// #region").map(|part| part.split_once("// #endregion\n").map_or(part, |(_, rest)| rest)).collect()
});

pub fn root() -> Reply {
    json(StatusCode::OK, &object! {"ok": true, "service": NAME})
}

pub fn health() -> Reply {
    json(StatusCode::OK, &object! {"ok": true})
}

pub async fn readiness(app: &App) -> Result<Reply> {
    if app.draining.load(Ordering::Relaxed) {
        return Err(ApiError::unavailable("draining", "The relay is shutting down.", 1).into());
    }
    app.store.ping().await?;
    Ok(health())
}

pub fn asset(name: &str) -> Result<Reply> {
    let (name, text) = ASSETS.iter().find(|(known, _)| *known == name).ok_or_else(not_found)?;
    Ok(file(name, text))
}

pub fn widget() -> Reply {
    let mut reply = file("widget.js", &WIDGET);
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("public, max-age=300"));
    reply
}

pub fn widget_types() -> Reply {
    file(
        "widget.d.ts",
        concat!(include_str!("../../sdk/types/widget.d.ts"), include_str!("../../sdk/types/element.d.ts")),
    )
}

pub fn playground(app: &App) -> Result<Reply> {
    app.settings
        .playground
        .then(|| html(StatusCode::OK, include_str!("../../web/try.html").into()))
        .ok_or_else(not_found)
}

pub fn console() -> Reply {
    html(StatusCode::OK, include_str!("../../web/console.html").into())
}

pub fn approval_form(app: &App, request: &Request) -> Result<Reply> {
    sandbox(app)?;
    let query = body::query(request);
    let form = include_str!("../../web/sandbox-form.html").replace("{user_code}", &user_code(&query));
    Ok(sandbox_page(StatusCode::OK, &form))
}

pub async fn approve(app: &App, request: Request) -> Result<Reply> {
    let sandbox = sandbox(app)?;
    let fields = body::form(&body::small(request).await?);
    let name = fields.get("account").map(|name| name.trim()).filter(|name| !name.is_empty());
    let account = name.unwrap_or("sandbox-user").chars().take(64).collect();
    let (decision, title) = match fields.get("decision").map(String::as_str) {
        None | Some("approve") => (Decision::Approve { account }, "Approved"),
        Some("deny") => (Decision::Deny, "Denied"),
        Some(_) => return Err(ApiError::invalid("decision", "must be approve or deny").into()),
    };
    Ok(match sandbox.decide(&user_code(&fields), decision) {
        true => sandbox_page(
            StatusCode::OK,
            &format!("<h1>{title}</h1><p>You can close this tab and go back to the app.</p>"),
        ),
        false => sandbox_page(
            StatusCode::NOT_FOUND,
            "<h1>No such code</h1><p>It was mistyped, used already, or has expired. Start again in the app, \
             or <a href=\"approve\">enter it again</a>.</p>",
        ),
    })
}

pub fn not_found() -> Error {
    ApiError::new(StatusCode::NOT_FOUND, "not_found", "not found").into()
}

fn sandbox(app: &App) -> Result<&Sandbox> {
    app.sandbox.as_deref().ok_or_else(not_found)
}

/// Letters and a hyphen, however it was typed, and so safe to put in a page.
fn user_code(fields: &HashMap<String, String>) -> String {
    let typed = fields.get("user_code").map_or("", String::as_str);
    let mut code: String = typed.chars().filter(char::is_ascii_alphabetic).take(16).collect();
    if code.len() > 4 {
        code.insert(4, '-');
    }
    code.to_ascii_uppercase()
}

fn sandbox_page(status: StatusCode, content: &str) -> Reply {
    html(status, include_str!("../../web/sandbox.html").replace("{content}", content))
}

fn file(name: &str, text: &'static str) -> Reply {
    let content_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    typed(StatusCode::OK, content_type, text)
}

fn html(status: StatusCode, page: String) -> Reply {
    let mut reply = typed(status, "text/html; charset=utf-8", page);
    reply.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    reply
}
