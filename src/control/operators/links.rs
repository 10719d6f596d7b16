//! How an invitation's link gets to its holder: by mail, or through whoever made it.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

use super::invitations::DEFAULT_LIFETIME;
use super::logins::{self, Client, MAX_AUDITED_FAILURES};
use super::{Mailer, Operators, checked_email, passwords};
use crate::clock::Millis;
use crate::control::conflict;
use crate::error::{ApiError, Error, Result};
use crate::store::{Actor, ActorKind, Change, Event, Invitation, Offer, Store};
use crate::vault;

/// Beyond this many, asking again sends nothing, so that nobody can fill an operator's mailbox.
const MAX_OPEN_RESETS: usize = 3;

#[derive(Clone)]
pub struct Delivery {
    /// Where people reach the relay.
    pub url: String,
    pub mailer: Option<Mailer>,
}

#[derive(JsonSchema, Serialize)]
#[schemars(rename = "NewInvitation")]
pub struct Link {
    #[serde(flatten)]
    pub invitation: Invitation,
    /// Left out if it was mailed. So too for `token`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

impl Delivery {
    pub(super) fn draft(&self, actor: &Actor, email: String, offer: Offer, lifetime: Millis) -> Result<Invitation> {
        let mailed = self.mailer.is_some();
        if mailed && email.parse::<lettre::Address>().is_err() {
            return Err(ApiError::invalid("email", "is no address that mail can be sent to").into());
        }
        let id = format!("inv_{}", vault::new_id(actor.now).to_lowercase());
        let (invited_by, expires_at) = (actor.id.clone(), actor.now + lifetime);
        Ok(Invitation { id, email, offer, invited_by, vouched: false, mailed, expires_at })
    }

    /// Commits the change with the invitation, and then mails its link. If that fails, it is withdrawn.
    pub(super) async fn issue(
        &self,
        store: &Store,
        mut change: Change,
        invitation: Invitation,
        about: &str,
    ) -> Result<Link> {
        let token = format!("op_invite.{}", logins::secret());
        change.add_invitation(&invitation, &logins::hash(&token)).await?;
        change.commit().await?;
        // A fragment reaches no server's log.
        let url = format!("{}/console#invite={token}", self.url);
        let Some(mailer) = &self.mailer else { return Ok(Link { invitation, url: Some(url), token: Some(token) }) };
        let Err(why) = mailer.send(&invitation, about, &url).await else {
            return Ok(Link { invitation, url: None, token: None });
        };
        let mut change = store.change().await?;
        change.delete_invitation(&invitation).await?;
        change.commit().await?;
        let error = ApiError::bad_gateway("mail_failed", "The mail could not be sent, so there is no link. Try again.");
        Err(Error::with_detail(error, why.to_string()))
    }
}

/// Mails a reset if the address has an account with a password. That is not waited for, so that neither the reply nor
/// its time tells whether it has. Nothing of the account changes until the link is used.
pub fn forgot_password(operators: &Operators, client: &Client, email: &str) -> Result<()> {
    passwords::ensure_on(operators)?;
    if operators.delivery.mailer.is_none() {
        return Err(conflict("this relay sends no mail; ask whoever runs it for a reset"));
    }
    let actor = Actor::new(ActorKind::Anonymous, "", &client.from, client.now);
    let reset = operators.delivery.draft(&actor, checked_email(email)?, Offer::PasswordReset, DEFAULT_LIFETIME)?;
    let (store, delivery) = (operators.store.clone(), operators.delivery.clone());
    operators.tasks.spawn(async move {
        if let Err(error) = mail_reset(&store, &delivery, &actor, reset).await {
            tracing::warn!(why = error.cause(), "cannot mail a password reset");
        }
    });
    Ok(())
}

async fn mail_reset(store: &Store, delivery: &Delivery, actor: &Actor, reset: Invitation) -> Result<()> {
    // Read first, so that a guess takes no turn from the writers.
    let Some(known) = store.operator_by_email(&reset.email).await? else { return Ok(()) };
    let mut change = store.change().await?;
    // A password for an account that has only single sign-on would be a way round that provider's checks.
    let may_reset = change
        .operator(&known.id)
        .await?
        .is_some_and(|operator| !operator.disabled && (operator.password_hash.is_some() || operator.may_relink));
    let open = change.invitations_for(&reset.email, actor.now).await?;
    if !may_reset || open.iter().filter(|open| open.offer == Offer::PasswordReset).count() >= MAX_OPEN_RESETS {
        return Ok(());
    }
    if change.count_failed_login(&known.id, MAX_AUDITED_FAILURES).await? {
        change.audit(actor, Event::new(None, "invitation.create", &reset.id).with(json!(reset)));
    }
    let about = format!("Someone has asked to reset the password of {} at {}.", reset.email, delivery.url);
    delivery.issue(store, change, reset, &about).await.map(drop)
}
