//! Operators: the people who run projects. They are not end users, and share no token or table with them.

pub mod invitations;
pub mod logins;
mod oidc;
mod passwords;
pub mod sso;

use serde_json::json;

use super::members::is_last_owner;
use super::{conflict, not_found};
use crate::error::{ApiError, Result};
use crate::store::{Actor, Event, Store};

pub async fn remove(store: &Store, actor: &Actor, email: &str) -> Result<()> {
    let mut change = store.change().await?;
    let operator = change.operator_by_email(&checked_email(email)?).await?.ok_or_else(|| not_found("operator"))?;
    for membership in change.memberships(&operator.id).await? {
        let project = &membership.project_id;
        if is_last_owner(&change.members(project).await?, &operator.id) {
            return Err(conflict(format!("they are the last owner of {project}; invite another first")));
        }
        let details = json!({"email": operator.email, "from": membership.role, "to": null});
        change.audit(actor, Event::new(project, "member.remove", &operator.id).with(details));
    }
    change.delete_operator(&operator).await?;
    Ok(change
        .commit_as(actor, Event::new(None, "operator.remove", &operator.id).with(json!({"email": operator.email})))
        .await?)
}

/// ASCII alone, so that no two spellings of an address are two accounts, or look like one.
fn checked_email(email: &str) -> Result<String> {
    let email = email.trim().to_ascii_lowercase();
    let has_parts =
        email.split_once('@').is_some_and(|(name, host)| !name.is_empty() && !host.is_empty() && !host.contains('@'));
    if !has_parts
        || email.len() > 254
        || !email.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>\",;".contains(&byte))
    {
        return Err(ApiError::invalid("email", "must be an email address, in ASCII").into());
    }
    Ok(email)
}
