//! What works, and is probably not what the relay's owner wants. `check`, the start-up log and the console all tell.

use schemars::JsonSchema;
use serde::Serialize;

use super::operators::sso::RoleMap;
use super::projects::holder_of;
use crate::config::{Environment, NAME, PREFIX, Settings, urls};
use crate::error::Result;
use crate::store::{Listing, Project, Store};
use crate::vault::Keyring;

#[derive(JsonSchema, Serialize)]
pub struct Warning {
    pub code: &'static str,
    /// What is wrong, and what to do about it.
    pub message: String,
}

/// Before the first start there is no store, and there may be no secrets.
pub async fn find(settings: &Settings, keyring: Option<&Keyring>, store: Option<&Store>) -> Result<Vec<Warning>> {
    let (projects, listings) = match store {
        Some(store) => (store.projects().await?, store.listings().await?),
        None => Default::default(),
    };
    let mut found = Vec::new();
    let mut warn = |code, message: Option<String>| found.extend(message.map(|message| Warning { code, message }));
    warn("default_is_open", open_default(settings, &projects));
    warn("plain_http", plain_http(settings));
    warn("placeholder_secret", keyring.and_then(placeholder_secret));
    for listings in listings.chunk_by(|one, other| one.origin == other.origin) {
        warn("origin_overlap", overlap(settings, listings));
    }
    for origin in &settings.cors_origins {
        warn("mistyped", mistyped_origin(origin, &format!("{PREFIX}CORS_ORIGINS")));
    }
    for Project { id, origins, models, .. } in &projects {
        origins.iter().for_each(|origin| warn("mistyped", mistyped_origin(origin, id.as_str())));
        let all = models.iter().flatten().find(|model| model.eq_ignore_ascii_case("all"));
        warn(
            "mistyped",
            all.map(|all| format!("{id} allows a model named {all}. For all models, give `--model all` again")),
        );
    }
    warn("unknown_project", unknown_project(settings, &projects));
    Ok(found)
}

fn open_default(settings: &Settings, projects: &[Project]) -> Option<String> {
    let is_exposed = settings.environment == Environment::Production || !settings.listen.ip().is_loopback();
    let is_closed =
        |it: &Project| it.suspended || it.require_api_key || it.providers.as_ref().is_some_and(Vec::is_empty);
    (is_exposed && !projects.iter().any(|project| project.id.is_default() && is_closed(project))).then(|| {
        format!(
            "Anyone who can reach this relay can sign in to the project `default`, and call models through it. Close it \
             with `{NAME} project update default --suspended`, or with `--require-api-key` if your own app uses it"
        )
    })
}

fn plain_http(settings: &Settings) -> Option<String> {
    let is_plain = match &settings.public_url {
        Some(url) if !urls::is_loopback(url) => url.scheme() == "http",
        _ => !settings.listen.ip().is_loopback() && settings.tls.is_none() && settings.trusted_proxies.is_empty(),
    };
    is_plain.then(|| {
        format!(
            "This relay is reached over plain HTTP on a public address, so JWTs and passwords can be read on the way. Set \
             {PREFIX}TLS_CERT and {PREFIX}TLS_KEY, or put a proxy with TLS in front, and give {PREFIX}PUBLIC_URL as https://"
        )
    })
}

fn placeholder_secret(keyring: &Keyring) -> Option<String> {
    keyring.internal_is_placeholder.then(|| {
        format!(
            "{PREFIX}INTERNAL_SECRET looks like a placeholder, so others may be able to check API keys. Replace it with \
             the output of `openssl rand -hex 32`"
        )
    })
}

/// `listings` are those of one origin.
fn overlap(settings: &Settings, listings: &[Listing]) -> Option<String> {
    let origin = &listings.first()?.origin;
    let is_configured = settings.cors_origins.contains(origin);
    let mut listers = Vec::from_iter(listings.iter().map(|listing| listing.project.to_string()));
    if is_configured && !listings.iter().any(|listing| listing.project.is_default()) {
        listers.push(format!("{PREFIX}CORS_ORIGINS"));
    }
    (listers.len() > 1).then(|| {
        let (listers, holder) = (listers.join(" and "), holder_of(listings, is_configured));
        format!("{origin} is listed by {listers}. Its sign-ins that name no project go to {holder}")
    })
}

fn unknown_project(settings: &Settings, projects: &[Project]) -> Option<String> {
    let roles = RoleMap::new(settings.logins.oidc.as_ref()?).ok()?;
    let id = roles.projects().find(|id| !projects.is_empty() && projects.iter().all(|project| project.id != **id))?;
    Some(format!("{PREFIX}OIDC_ROLES names {id}, and no project has that id"))
}

fn mistyped_origin(origin: &str, lister: &str) -> Option<String> {
    urls::is_mistyped(origin).then(|| format!("{lister} lists {origin}, which no browser sends. Is it mistyped?"))
}
