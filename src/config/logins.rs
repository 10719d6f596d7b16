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
        let oidc = oidc(source)?;
        ensure!(passwords || oidc.is_some(), "with {PREFIX}PASSWORDS off nobody could log in; set up single sign-on");
        Ok(Self { lifetimes, passwords, oidc })
    }
}

fn oidc(source: &Source) -> Result<Option<Oidc>> {
    let client_secret = source.secret("OIDC_CLIENT_SECRET")?.filter(|secret| !secret.expose_secret().is_empty());
    match (source.parse("OIDC_ISSUER", urls::BASE_URL, urls::base_url)?, source.get("OIDC_CLIENT_ID")) {
        (Some(issuer), Some(client_id)) => Ok(Some(Oidc { issuer, client_id: client_id.into(), client_secret })),
        (None, None) => Ok(None),
        _ => bail!("{PREFIX}OIDC_ISSUER and {PREFIX}OIDC_CLIENT_ID go together; set both, or neither"),
    }
}
