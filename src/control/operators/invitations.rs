//! Accounts come by invitation alone.
//!
//! Without mail, whoever makes an invitation sees its link. So a link never sets the password of an account that
//! exists: it adds to that account, once its owner has proved who they are. A reset is the exception, and no tenant
//! can issue one.

use secrecy::SecretString;
use serde_json::json;

use super::links::{Delivery, Link};
use super::logins::{self, Client, Method, Tokens};
use super::{LoggedIn, Operators, accounts, checked_email, password_hash, passwords};
use crate::clock::{DAY, MINUTE, Millis};
use crate::control::approvals::{self, Outcome};
use crate::control::authority::Rank;
use crate::control::{Authority, Gate, checked_name, conflict, not_found};
use crate::error::{ApiError, Error, Result};
use crate::store::{Change, Event, Invitation, Member, Offer, Operator, Risky, Role, Store};
use crate::vault::{self, ProjectId};

pub const DEFAULT_LIFETIME: Millis = 15 * MINUTE;
const MAX_LIFETIME: Millis = 7 * DAY;

/// It replaces an earlier one for the same address that offers the same, or any role in the same project.
pub async fn invite(
    store: &Store,
    delivery: &Delivery,
    by: &Authority,
    email: &str,
    offer: Offer,
    lifetime: Millis,
) -> Result<Outcome<Link>> {
    checked_lifetime(lifetime)?;
    let email = checked_email(email.trim().trim_start_matches("mailto:"))?;
    let actor = &by.actor;
    let (mut change, rank) = by.begin(store).await?;
    let vouched = rank.owns_relay;
    let mut replaced = change.invitations_for(&email, actor.now).await?;
    replaced.retain(|it| it.offer == offer || offer.project().is_some() && it.offer.project() == offer.project());
    if !may_offer(rank, &offer) || replaced.iter().any(|earlier| !may_offer(rank, &earlier.offer)) {
        return Err(by.deny_managing(store, change).await);
    }
    if rank.is_from_sso && by.operator().is_some_and(|who| who.operator.email == email) {
        return Err(by.deny_keeping(store, change).await);
    }
    if let Some(project) = offer.project() {
        change.project(project).await?.ok_or_else(|| not_found("project"))?;
        if change.members(project).await?.iter().any(|member| member.email == email) && !vouched {
            return Err(conflict("they are a member already; change their role instead"));
        }
    }
    if offer == Offer::PasswordReset {
        change.operator_by_email(&email).await?.ok_or_else(|| not_found("operator"))?;
    }
    if let Offer::Membership { project_id, role: Role::Owner } = &offer {
        change = match approvals::require(
            store,
            change,
            by,
            project_id,
            Risky::InviteOwner { email: email.clone(), lifetime },
        )
        .await?
        {
            Outcome::Done(change) => change,
            Outcome::Waiting(request) => return Ok(Outcome::Waiting(request)),
        };
    }
    for earlier in &replaced {
        change.delete_invitation(earlier).await?;
    }
    let invitation = Invitation { vouched, ..delivery.draft(actor, email, offer, lifetime)? };
    let event = Event::new(invitation.offer.project(), "invitation.create", &invitation.id).with(json!(invitation));
    change.audit(actor, event);
    let about = describe(&mut change, by, &invitation.offer, &delivery.url).await?;
    let link = delivery.issue(store, change, invitation.clone(), &about).await;
    if link.is_err() {
        let event = Event::new(invitation.offer.project(), "invitation.mail", &invitation.id).failed();
        store.audit(actor, event).await.ok();
    }
    link.map(Outcome::Done)
}

pub fn checked_lifetime(lifetime: Millis) -> Result<Millis> {
    let invalid = || ApiError::bad_request("invalid_value", "An invitation can last from a second to 7 days.").into();
    (1..=MAX_LIFETIME).contains(&lifetime).then_some(lifetime).ok_or_else(invalid)
}

pub async fn withdraw(store: &Store, by: &Authority, project: &ProjectId, id: &str) -> Result<()> {
    let invitation = store.invitation_by_id(project, id, by.actor.now).await?.ok_or_else(|| not_found("invitation"))?;
    let (mut change, rank) = by.begin(store).await?;
    if !may_offer(rank, &invitation.offer) {
        return Err(by.deny_managing(store, change).await);
    }
    change.delete_invitation(&invitation).await?.then_some(()).ok_or_else(|| not_found("invitation"))?;
    Ok(change.commit_as(&by.actor, Event::new(project, "invitation.withdraw", id).with(json!(invitation))).await?)
}

pub async fn find(store: &Store, token: &str, now: Millis) -> Result<Invitation> {
    store.invitation(&logins::hash(token), now).await?.ok_or_else(gone)
}

/// Sets the password of a new account or of a reset. For an account that exists, `password` must be its own.
pub async fn accept(
    operators: &Operators,
    gate: &Gate,
    client: &Client,
    invitation: &Invitation,
    password: SecretString,
    name: Option<&str>,
) -> Result<Tokens> {
    passwords::ensure_on(operators)?;
    let (store, email) = (&operators.store, &invitation.email);
    let is_reset = invitation.offer == Offer::PasswordReset;
    let name = name.map(checked_name).transpose()?;
    let (mut change, mut operator);
    if !is_reset && store.operator_by_email(email).await?.is_some() {
        let checked = passwords::check(operators, gate, client, email, password).await?;
        change = store.change().await?;
        operator = passwords::still_holds(&mut change, &checked).await?;
        operator.verified |= invitation.mailed;
    } else {
        let password_hash = Some(password_hash::new(password, email).await?);
        change = store.change().await?;
        let verified = invitation.vouched || invitation.mailed;
        // Else a project's admin could claim an address whose owner has been invited and not yet come.
        if !verified
            && change.invitations_for(email, client.now).await?.iter().any(|other| other.vouched || other.mailed)
        {
            return Err(conflict(
                "this address has another invitation, from a superadmin or by mail; accept that first",
            ));
        }
        let account = match (change.operator_by_email(email).await?, is_reset) {
            (Some(known), true) => known,
            (None, false) => new_operator(&mut change, email, name, &invitation.invited_by, client.now).await?,
            _ => return Err(conflict("the account changed just now; open the link again")),
        };
        operator = Operator { password_hash, verified, ..account };
        change.end_access(&operator.id);
    }
    take(&mut change, client, &mut operator, invitation).await?;
    if is_reset {
        accounts::end_resets(&mut change, email).await?;
    }
    logins::begin(operators, change, client, &operator, Method::Invitation).await
}

/// For someone who is logged in as the address that was invited.
pub async fn join(store: &Store, client: &Client, who: &LoggedIn, invitation: &Invitation) -> Result<()> {
    let mut change = store.change().await?;
    who.reread(&mut change).await?;
    let operator = change.operator_by_email(&invitation.email).await?.filter(|operator| operator.id == who.operator.id);
    let operator = operator.filter(|_| invitation.offer != Offer::PasswordReset);
    let mut operator =
        operator.ok_or_else(|| conflict("this link is not an invitation for the account that is logged in"))?;
    operator.verified |= invitation.mailed;
    take(&mut change, client, &mut operator, invitation).await?;
    Ok(change.commit().await?)
}

pub(super) async fn new_operator(
    change: &mut Change,
    email: &str,
    name: Option<String>,
    inviter_id: &str,
    now: Millis,
) -> Result<Operator> {
    Ok(Operator {
        id: format!("op_{}", vault::new_id(now).to_lowercase()),
        email: email.into(),
        name: name.unwrap_or_else(|| email.into()),
        invited_by: change.operator(inviter_id).await?.map(|inviter| inviter.email),
        created_at: now,
        ..Operator::default()
    })
}

/// Uses the invitation up, gives what it offers, and saves the operator. It never lowers a role.
pub(super) async fn take(
    change: &mut Change,
    client: &Client,
    operator: &mut Operator,
    invitation: &Invitation,
) -> Result<()> {
    change.delete_invitation(invitation).await?.then_some(()).ok_or_else(gone)?;
    operator.superadmin |= invitation.offer == Offer::Superadmin;
    change.save_operator(operator).await?;
    if let Offer::Membership { project_id, role } = &invitation.offer {
        let memberships = change.memberships(&operator.id).await?;
        let member = memberships.iter().find(|member| member.project_id == *project_id);
        if member.and_then(|member| member.own_role) < Some(*role) {
            change
                .set_role(project_id, &operator.id, Some(*role), member.and_then(Member::role_by_sso), client.now)
                .await?;
        }
    }
    let event = Event::new(invitation.offer.project(), "invitation.accept", &invitation.id).with(json!(invitation));
    change.audit(&logins::actor(operator, client), event);
    Ok(())
}

/// The first sentence of its mail.
async fn describe(change: &mut Change, by: &Authority, offer: &Offer, url: &str) -> Result<String> {
    let who = match by.operator().map(|who| &who.operator) {
        Some(operator) if operator.email.is_empty() => "A service".into(),
        Some(operator) if operator.verified => operator.email.clone(),
        Some(operator) => format!("{} (not verified)", operator.email),
        None => "Whoever runs the relay".into(),
    };
    Ok(match offer {
        Offer::Membership { project_id, role } => {
            let name = change.project(project_id).await?.map(|project| project.name).unwrap_or_default();
            format!("{who} has invited you to the project \"{name}\" at {url}, as {role}.")
        }
        Offer::Superadmin => format!("{who} has invited you to {url}, as a superadmin."),
        Offer::Account => format!("{who} has invited you to {url}."),
        Offer::PasswordReset => format!("{who} has reset your password at {url}."),
    })
}

fn may_offer(rank: Rank, offer: &Offer) -> bool {
    if let Offer::Membership { role, .. } = offer { rank.may_manage(*role) } else { rank.owns_relay }
}

fn gone() -> Error {
    ApiError::bad_request("invalid_invitation", "This link has been used or has expired. Ask for a new one.").into()
}
