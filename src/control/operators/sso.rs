//! Single sign-on: a verified email that was invited, or that has an account.

use serde_json::json;

use super::logins::{self, Client, Method, Tokens};
pub use super::oidc::Flow;
use super::{Operators, checked_email, invitations};
use crate::control::{checked_name, forbidden};
use crate::error::{ApiError, Error, Result};
use crate::store::{Event, Offer, Operator};

pub fn new_seed() -> String {
    logins::secret()
}

pub fn failed(why: &anyhow::Error) -> Error {
    Error::with_detail(ApiError::bad_gateway("sso_failed", "Single sign-on failed."), format!("{why:#}"))
}

pub async fn log_in(operators: &Operators, client: &Client, flow: &Flow<'_>, code: &str) -> Result<Tokens> {
    let person = flow.person(code, client.now).await.map_err(|why| failed(&why))?;
    let refuse = |operator_id: &str, code, message| {
        logins::note_failure(operators, client, operator_id, Method::Sso);
        forbidden(code, message)
    };
    let email = person.email.and_then(|email| checked_email(&email).ok());
    let email = email.ok_or_else(|| refuse("", "sso_unverified", "The provider has not verified an email address."))?;

    let mut change = operators.store.change().await?;
    let mut offers = change.invitations_for(&email, client.now).await?;
    offers.retain(|invitation| invitation.offer != Offer::PasswordReset);
    let mut operator = match (change.operator_by_email(&email).await?, offers.first()) {
        (Some(known), _) => known,
        (None, Some(first)) => {
            let name = person.name.and_then(|name| checked_name(&name).ok());
            let made = invitations::new_operator(&mut change, &email, name, &first.invited_by, client.now).await?;
            Operator { verified: true, ..made }
        }
        (None, None) => return Err(refuse("", "sso_not_invited", "This address has not been invited.")),
    };
    if std::mem::take(&mut operator.may_relink) {
        operator.sso_subject = None;
    }
    // An address can be given to someone new. A subject cannot.
    if operator.sso_subject.as_ref().is_some_and(|known| *known != person.subject) {
        return Err(refuse(
            &operator.id,
            "sso_other_subject",
            "This address belongs to another single sign-on account.",
        ));
    }
    if operator.sso_subject.replace(person.subject).is_none() {
        // A project's admin can accept their own invitation for any address. They must not keep a password to
        // the account once its real owner has come, and been given more.
        let drops_password =
            !std::mem::replace(&mut operator.verified, true) && operator.password_hash.take().is_some();
        if drops_password {
            change.end_access(&operator.id);
        }
        change.save_operator(&operator).await?;
        let event =
            Event::new(None, "operator.link_sso", &operator.id).with(json!({"droppedPassword": drops_password}));
        change.audit(&logins::actor(&operator, client), event);
    }
    for invitation in &offers {
        invitations::take(&mut change, client, &mut operator, invitation).await?;
    }
    logins::begin(operators, change, client, &operator, Method::Sso).await
}
