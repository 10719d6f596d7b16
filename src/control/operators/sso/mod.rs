//! Single sign-on, for a verified address that has an account, an invitation, or a role from the provider.

pub(super) mod access_tokens;
mod flow;
mod github;
mod oidc;
mod roles;
mod tokens;

use anyhow::Context;
use serde_json::json;

pub use flow::{Flow, words};
pub use roles::{Grants, RoleMap};

use super::logins::{self, Client, Method, Tokens};
use super::{Operators, checked_email, invitations};
use crate::clock::Millis;
use crate::config::Source;
use crate::config::logins::{Github, Logins};
use crate::control::{checked_name, forbidden};
use crate::error::{ApiError, Error, Result};
use crate::provider::http_client;
use crate::store::{Change, Event, Invitation, Offer, Operator};

/// The providers that are set up.
pub struct Sso {
    oidc: Option<oidc::Issuer>,
    github: Option<(reqwest::Client, Github)>,
}

/// Who a provider says has come.
struct Person {
    subject: String,
    /// Those that the provider has verified, the main one first.
    emails: Vec<String>,
    name: Option<String>,
    /// `None` from a provider that gives no roles.
    grants: Option<Grants>,
}

/// One of a person's addresses, with what the relay has for it.
struct Candidate {
    email: String,
    account: Option<Operator>,
    offers: Vec<Invitation>,
}

/// How well an address fits, the best first.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Fit {
    TheirAccount,
    UntiedAccount,
    Invited,
    AnothersAccount,
    Unknown,
}

impl Sso {
    pub fn new(source: &Source, settings: &Logins) -> anyhow::Result<Self> {
        Ok(Self {
            oidc: settings.oidc.as_ref().map(|oidc| oidc::Issuer::new(http_client(source)?, oidc)).transpose()?,
            github: settings.github.clone().map(|github| http_client(source).map(|http| (http, github))).transpose()?,
        })
    }

    pub async fn authorization_url(&self, method: Method, flow: &Flow<'_>) -> anyhow::Result<String> {
        match method {
            Method::Github => github::authorization_url(&self.github.as_ref().context("it is not set up")?.1, flow),
            _ => self.oidc.as_ref().context("it is not set up")?.authorization_url(flow).await,
        }
    }

    async fn person(&self, method: Method, flow: &Flow<'_>, code: &str, now: Millis) -> anyhow::Result<Person> {
        match (method, &self.github) {
            (Method::Github, Some((http, settings))) => github::person(http, settings, flow, code).await,
            _ => self.oidc.as_ref().context("it is not set up")?.person(flow, code, now).await,
        }
    }
}

pub fn failed(why: String) -> Error {
    Error::with_detail(ApiError::bad_gateway("sso_failed", "Single sign-on failed."), why)
}

pub async fn log_in(
    operators: &Operators,
    client: &Client,
    method: Method,
    flow: &Flow<'_>,
    code: &str,
) -> Result<Tokens> {
    let person =
        operators.sso.person(method, flow, code, client.now).await.map_err(|why| failed(format!("{why:#}")))?;
    let refuse = |operator_id: &str, code, message| {
        logins::note_failure(operators, client, operator_id, method);
        forbidden(code, message)
    };
    let mut change = operators.store.change().await?;
    let Some(Candidate { email, account, offers }) = best_candidate(&mut change, &person, client.now).await? else {
        return Err(refuse("", "sso_unverified", "The provider has not verified an email address."));
    };
    let mut operator = match account {
        Some(known) => known,
        None if offers.is_empty() && person.grants.as_ref().is_none_or(Grants::is_empty) => {
            return Err(refuse("", "sso_not_invited", "This address has not been invited."));
        }
        None => {
            let name = person.name.as_deref().and_then(|name| checked_name(name).ok());
            let inviter = offers.first().map_or("", |first| &first.invited_by);
            invitations::new_operator(&mut change, &email, name, inviter, client.now).await?
        }
    };
    if std::mem::take(&mut operator.may_relink) {
        operator.sso_subject = None;
    }
    // An address can be given to someone new. A subject cannot, and so an account has one, at one provider.
    match operator.sso_subject.replace(person.subject.clone()) {
        None => link(&mut change, client, &mut operator, method).await?,
        Some(known) if known == person.subject => {}
        Some(_) => {
            return Err(refuse(
                &operator.id,
                "sso_other_subject",
                "This address belongs to another single sign-on account.",
            ));
        }
    }
    // Linking may have ended some.
    for invitation in &offers_for(&mut change, &email, client.now).await? {
        invitations::take(&mut change, client, &mut operator, invitation).await?;
    }
    if let Some(grants) = &person.grants {
        grants.apply(&mut change, &logins::actor(&operator, client), &mut operator).await?;
    }
    logins::begin(operators, change, client, &operator, method).await
}

async fn best_candidate(change: &mut Change, person: &Person, now: Millis) -> Result<Option<Candidate>> {
    let mut all = Vec::new();
    for email in person.emails.iter().filter_map(|email| checked_email(email).ok()) {
        let (account, offers) = (change.operator_by_email(&email).await?, offers_for(change, &email, now).await?);
        all.push(Candidate { email, account, offers });
    }
    Ok(all.into_iter().min_by_key(|it| match it.account.as_ref().map(|account| &account.sso_subject) {
        Some(Some(known)) if *known == person.subject => Fit::TheirAccount,
        Some(Some(_)) => Fit::AnothersAccount,
        Some(None) => Fit::UntiedAccount,
        None if it.offers.is_empty() => Fit::Unknown,
        None => Fit::Invited,
    }))
}

async fn offers_for(change: &mut Change, email: &str, now: Millis) -> Result<Vec<Invitation>> {
    let mut offers = change.invitations_for(email, now).await?;
    offers.retain(|invitation| invitation.offer != Offer::PasswordReset);
    Ok(offers)
}

/// A project's admin can accept their own invitation for any address. They must not keep a password to the account once
/// its real owner has come, and been given more.
async fn link(change: &mut Change, client: &Client, operator: &mut Operator, method: Method) -> Result<()> {
    let drops_password = !operator.verified && operator.password_hash.is_some();
    operator.verified = true;
    if drops_password {
        operator.password_hash = None;
        change.end_access(&operator.id);
    }
    change.save_operator(operator).await?;
    let details = json!({"method": method.name(), "droppedPassword": drops_password});
    change.audit(&logins::actor(operator, client), Event::new(None, "operator.link_sso", &operator.id).with(details));
    Ok(())
}
