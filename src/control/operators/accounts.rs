//! What the command line does to an operator's account.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Value, json};

use super::checked_email;
use crate::control::members::is_last_owner;
use crate::control::{audit, conflict, not_found};
use crate::error::{Error, Result};
use crate::store::{Actor, ApiKey, AuditFilter, AuditScope, Change, Entry, Event, Offer, Operator, Store};

/// What an account has made that goes on working without it.
#[derive(Serialize)]
pub struct Leftovers {
    pub keys: Vec<ApiKey>,
    /// The addresses of the accounts that it has invited, or whose role it has changed.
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
        if change.project(project).await?.is_some() && is_last_owner(&change.members(project).await?, &operator.id) {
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

    let named = addresses_raised_by(store, &operator.id).await?;
    let others = store.operators().await?.into_iter().filter(|other| other.id != operator.id);
    let invited =
        others.filter(|other| other.invited_by.as_ref() == Some(&operator.email) || named.contains(&other.email));
    Ok(Leftovers { keys: store.api_keys_made_by(&operator.id).await?, invited: invited.map(|it| it.email).collect() })
}

async fn addresses_raised_by(store: &Store, operator_id: &str) -> Result<BTreeSet<String>> {
    let mut found = BTreeSet::new();
    let filter = AuditFilter { actor: Some(operator_id.into()), ..AuditFilter::default() };
    let visit = |event: &Entry| {
        if matches!(event.action.as_str(), "invitation.create" | "member.update") {
            found.extend(serde_json::from_str::<Value>(event.details.get())?["email"].as_str().map(String::from));
        }
        Ok(true)
    };
    audit::walk(store, AuditScope::WholeRelay, &filter, visit)
        .await
        .map_err(|error| Error::Store(error.to_string()))?;
    Ok(found)
}

async fn find(store: &Store, email: &str) -> Result<(Change, Operator)> {
    let mut change = store.change().await?;
    let operator = change.operator_by_email(&checked_email(email)?).await?.ok_or_else(|| not_found("operator"))?;
    Ok((change, operator))
}

fn event<'a>(action: &'static str, operator: &'a Operator) -> Event<'a> {
    Event::new(None, action, &operator.id).with(json!({"email": operator.email}))
}
