//! What a browser or a health check fetches. The web files are built into the binary.

use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderValue};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::input::{Form, Query};
use super::output::{Either, File, Html, Json, WithHeaders};
use super::{RequestContext, not_found};
use crate::config::NAME;
use crate::error::{ApiError, Result};
use crate::provider::sandbox::Decision;

macro_rules! assets {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../web/assets/", $name)))),*] };
}
const ASSETS: &[(&str, &str)] = assets![
    "base.css",
    "dom.js",
    "icon.svg",
    "markdown.js",
    "snippets.js",
    "try.css",
    "try.js",
    "console/account.js",
    "console/api.js",
    "console/approvals.js",
    "console/audit.js",
    "console/blocks.js",
    "console/entrance.js",
    "console/keys.js",
    "console/main.js",
    "console/members.js",
    "console/sessions.js",
    "console/settings.js",
    "console/style.css",
    "console/tables.js",
    "console/ui.js",
    "console/usage.js",
    "console/webhooks.js"
];

macro_rules! sdk_files {
    ($($name:literal),*) => { concat!($(include_str!(concat!("../../sdk/", $name, ".js"))),*) };
}

/// One module, so that a page needs one request. What ties the files together is left out, and so are their comments
/// and indentation.
static WIDGET: LazyLock<String> = LazyLock::new(|| {
    let files = sdk_files!("keys", "http", "device", "storage", "sign-in", "client", "style", "element");
    let parts = files.split("// #region").map(|part| part.split_once("// #endregion\n").map_or(part, |(_, rest)| rest));
    let mut is_in_block = false;
    let code = parts.flat_map(str::lines).filter_map(|line| {
        let mut line = line.trim_start();
        if is_in_block || line.starts_with("/**") {
            let rest = line.split_once("*/").map(|(_, rest)| rest);
            is_in_block = rest.is_none();
            line = rest?;
        }
        (!line.is_empty() && !line.starts_with("//")).then_some([line, "\n"])
    });
    code.flatten().collect()
});

#[derive(JsonSchema, Serialize)]
pub struct Health {
    ok: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    service: Option<&'static str>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Approval {
    user_code: Option<String>,
    account: Option<String>,
    /// `approve`, which is the default, or `deny`.
    decision: Option<String>,
}

pub async fn root(_: &RequestContext<'_>, _: (), _: ()) -> Result<Json<Health>> {
    Ok(Json(Health { ok: true, service: Some(NAME) }))
}

pub async fn health(_: &RequestContext<'_>, _: (), _: ()) -> Result<Json<Health>> {
    Ok(Json(Health { ok: true, service: None }))
}

pub async fn readiness(context: &RequestContext<'_>, _: (), _: ()) -> Result<Json<Health>> {
    if context.app.draining.load(Ordering::Relaxed) {
        return Err(ApiError::unavailable("draining", "The relay is shutting down.", 1).into());
    }
    context.app.store.ping().await?;
    health(context, (), ()).await
}

pub async fn asset(context: &RequestContext<'_>, _: (), _: ()) -> Result<File> {
    let (name, text) = ASSETS.iter().find(|(name, _)| *name == context.id()).ok_or_else(not_found)?;
    Ok(File(name, text))
}

pub async fn widget(_: &RequestContext<'_>, _: (), _: ()) -> Result<WithHeaders<File>> {
    let caching = (CACHE_CONTROL, HeaderValue::from_static("public, max-age=300"));
    Ok(WithHeaders(File("widget.js", &WIDGET), HeaderMap::from_iter([caching])))
}

pub async fn widget_types(_: &RequestContext<'_>, _: (), _: ()) -> Result<File> {
    Ok(File("widget.d.ts", include_str!("../../web/served-widget.d.ts")))
}

pub async fn playground(context: &RequestContext<'_>, _: (), _: ()) -> Result<Html> {
    if context.app.settings.playground { Ok(Html(include_str!("../../web/try.html").into())) } else { Err(not_found()) }
}

pub async fn console(_: &RequestContext<'_>, _: (), _: ()) -> Result<Html> {
    Ok(Html(include_str!("../../web/console.html").into()))
}

pub async fn approval_form(context: &RequestContext<'_>, _: (), Query(approval): Query<Approval>) -> Result<Html> {
    context.app.sandbox.as_ref().ok_or_else(not_found)?;
    Ok(sandbox_page(&include_str!("../../web/sandbox-form.html").replace("{user_code}", &approval.user_code())))
}

pub async fn approve(
    context: &RequestContext<'_>,
    _: (),
    Form(approval): Form<Approval>,
) -> Result<Either<Html, Html<404>>> {
    let sandbox = context.app.sandbox.as_ref().ok_or_else(not_found)?;
    let name = approval.account.as_deref().map(str::trim).filter(|name| !name.is_empty());
    let account = name.unwrap_or("sandbox-user").chars().take(64).collect();
    let (decision, title) = match approval.decision.as_deref() {
        None | Some("approve") => (Decision::Approve { account }, "Approved"),
        Some("deny") => (Decision::Deny, "Denied"),
        Some(_) => return Err(ApiError::invalid("decision", "must be approve or deny").into()),
    };
    if sandbox.decide(&approval.user_code(), decision) {
        let content = format!("<h1>{title}</h1><p>You can close this tab and go back to the app.</p>");
        return Ok(Either::Left(sandbox_page(&content)));
    }
    Ok(Either::Right(sandbox_page(
        "<h1>No such code</h1><p>It was mistyped, used already, or has expired. Start again in the app, \
         or <a href=\"approve\">enter it again</a>.</p>",
    )))
}

impl Approval {
    /// Letters and a hyphen, however it was typed, and so safe to put in a page.
    fn user_code(&self) -> String {
        let typed = self.user_code.as_deref().unwrap_or_default();
        let mut code: String = typed.chars().filter(char::is_ascii_alphabetic).take(16).collect();
        if code.len() > 4 {
            code.insert(4, '-');
        }
        code.to_ascii_uppercase()
    }
}

fn sandbox_page<const STATUS: u16>(content: &str) -> Html<STATUS> {
    Html(include_str!("../../web/sandbox.html").replace("{content}", content))
}
