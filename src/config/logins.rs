//! How operators log in, and for how long.

use anyhow::{Result, bail, ensure};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::{PREFIX, Source, number, switch, urls};
use crate::clock::{Millis, SECOND};

#[derive(Clone, Debug)]
pub struct Logins {
    pub lifetimes: Lifetimes,
    pub passwords: bool,
    pub oidc: Option<Oidc>,
    pub github: Option<Github>,
}

#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    pub access: Millis,
    pub refresh: Millis,
    /// From the login, however often it is refreshed.
    pub session: Millis,
}

#[derive(Clone, Debug)]
pub struct Oidc {
    pub issuer: Url,
    pub client_id: String,
    pub client_secret: Option<SecretString>,
    pub scopes: String,
    /// Whether an address counts as verified when the provider does not say.
    pub trusts_emails: bool,
    pub roles_claim: String,
    /// As it was written, or empty.
    pub roles: String,
    /// Of the access tokens that the admin API takes.
    pub audience: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Github {
    pub url: Url,
    pub client_id: String,
    pub client_secret: SecretString,
}

impl Logins {
    pub(super) fn load(source: &Source) -> Result<Self> {
        let span = |name, default| number(source, name, 1..=315_360_000, default).map(|it| Millis::from(it) * SECOND);
        let lifetimes = Lifetimes {
            access: span("OPERATOR_ACCESS_SECONDS", 1800)?,
            refresh: span("OPERATOR_REFRESH_SECONDS", 604_800)?,
            session: span("OPERATOR_SESSION_SECONDS", 2_592_000)?,
        };
        let passwords = switch(source, "PASSWORDS")?.unwrap_or(true);
        let (oidc, github) = (oidc(source)?, github(source)?);
        ensure!(
            passwords || oidc.is_some() || github.is_some(),
            "with {PREFIX}PASSWORDS off nobody could log in; set up single sign-on"
        );
        Ok(Self { lifetimes, passwords, oidc, github })
    }
}

fn oidc(source: &Source) -> Result<Option<Oidc>> {
    let client_secret = source.secret("OIDC_CLIENT_SECRET")?.filter(|secret| !secret.expose_secret().is_empty());
    let trusts_emails = switch(source, "OIDC_TRUST_EMAILS")?.unwrap_or(false);
    let [scopes, claim, roles, audience] =
        ["OIDC_SCOPES", "OIDC_ROLES_CLAIM", "OIDC_ROLES", "OIDC_AUDIENCE"].map(|name| source.get(name));
    let (issuer, client_id) =
        match (source.parse("OIDC_ISSUER", urls::BASE_URL, urls::base_url)?, source.get("OIDC_CLIENT_ID")) {
            (Some(issuer), Some(client_id)) => (issuer, client_id.into()),
            (None, None) if roles.or(audience).is_none() => return Ok(None),
            _ => bail!("single sign-on needs both {PREFIX}OIDC_ISSUER and {PREFIX}OIDC_CLIENT_ID"),
        };
    let usual = ["openid", "email", "profile"];
    let more = scopes.unwrap_or_default().split([' ', ',']).filter(|scope| !scope.is_empty() && !usual.contains(scope));
    Ok(Some(Oidc {
        issuer,
        client_id,
        client_secret,
        scopes: Vec::from_iter(usual.into_iter().chain(more)).join(" "),
        trusts_emails,
        roles_claim: claim.unwrap_or("groups").into(),
        roles: roles.unwrap_or_default().into(),
        audience: audience.map(Into::into),
    }))
}

fn github(source: &Source) -> Result<Option<Github>> {
    let secret = source.secret("GITHUB_LOGIN_CLIENT_SECRET")?.filter(|secret| !secret.expose_secret().is_empty());
    let url = source.parse("GITHUB_LOGIN_URL", urls::BASE_URL, urls::base_url)?;
    let url = url.map_or_else(|| Url::parse("https://github.com"), Ok)?;
    match (source.get("GITHUB_LOGIN_CLIENT_ID"), secret) {
        (Some(id), Some(client_secret)) => Ok(Some(Github { url, client_id: id.into(), client_secret })),
        (None, None) => Ok(None),
        _ => bail!(
            "{PREFIX}GITHUB_LOGIN_CLIENT_ID and {PREFIX}GITHUB_LOGIN_CLIENT_SECRET go together; set both, or neither"
        ),
    }
}
