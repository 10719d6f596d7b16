//! What the command line does to an operator's account.

use serde::Serialize;
use serde_json::json;

use super::checked_email;
use crate::control::members::is_last_owner;
use crate::control::{conflict, not_found};
use crate::error::Result;
use crate::store::{Actor, ApiKey, Change, Event, Offer, Operator, Store};

/// What an account has made that goes on working without it.
#[derive(Serialize)]
pub struct Leftovers {
    pub keys: Vec<ApiKey>,
    /// The addresses of the accounts that came by its invitations.
    pub invited: Vec<String>,
}

/// Ends the password and everything that was got with it. The caller then issues a link for a new one.
pub async fn reset(store: &Store, actor: &Actor, email: &str) -> Result<Leftovers> {
    lock_out(store, actor, email, "operator.reset", |it| Operator { password_hash: None, may_relink: true, ..it }).await
}

/// The account keeps its password and its roles, and can use neither.
pub async fn disable(store: &Store, actor: &Actor, email: &str) -> Result<Leftovers> {
    lock_out(store, actor, email, "operator.disable", |it| Operator { disabled: true, ..it }).await
}

pub async fn enable(store: &Store, actor: &Actor, email: &str) -> Result<()> {
    let (mut change, operator) = find(store, email).await?;
    if !operator.disabled {
        return Ok(());
    }
    change.save_operator(&Operator { disabled: false, ..operator.clone() }).await?;
    Ok(change.commit_as(actor, event("operator.enable", &operator)).await?)
}

pub async fn remove(store: &Store, actor: &Actor, email: &str) -> Result<()> {
    let (mut change, operator) = find(store, email).await?;
    for membership in change.memberships(&operator.id).await? {
        let project = &membership.project_id;
        if is_last_owner(&change.members(project).await?, &operator.id) {
            return Err(conflict(format!(
                "they are the last owner of {project}; invite another first, or disable them"
            )));
        }
        let details = json!({"email": operator.email, "from": membership.role, "to": null});
        change.audit(actor, Event::new(project, "member.remove", &operator.id).with(details));
    }
    change.delete_operator(&operator);
    Ok(change.commit_as(actor, event("operator.remove", &operator)).await?)
}

/// Ends the links that would set the account's password.
pub(super) async fn end_resets(change: &mut Change, email: &str) -> Result<()> {
    for open in change.invitations_for(email, 0).await?.iter().filter(|open| open.offer == Offer::PasswordReset) {
        change.delete_invitation(open).await?;
    }
    Ok(())
}

async fn lock_out(
    store: &Store,
    actor: &Actor,
    email: &str,
    action: &'static str,
    edit: fn(Operator) -> Operator,
) -> Result<Leftovers> {
    let (mut change, operator) = find(store, email).await?;
    let operator = edit(Operator { reset_at: actor.now, ..operator });
    change.save_operator(&operator).await?;
    change.end_access(&operator.id);
    end_resets(&mut change, &operator.email).await?;
    change.commit_as(actor, event(action, &operator)).await?;

    let others = store.operators().await?.into_iter();
    let invited = others.filter(|other| other.invited_by.as_ref() == Some(&operator.email)).map(|other| other.email);
    Ok(Leftovers { keys: store.api_keys_made_by(&operator.id).await?, invited: invited.collect() })
}

async fn find(store: &Store, email: &str) -> Result<(Change, Operator)> {
    let mut change = store.change().await?;
    let operator = change.operator_by_email(&checked_email(email)?).await?.ok_or_else(|| not_found("operator"))?;
    Ok((change, operator))
}

fn event<'a>(action: &'static str, operator: &'a Operator) -> Event<'a> {
    Event::new(None, action, &operator.id).with(json!({"email": operator.email}))
}
