//! Logging in with a password, and changing it.

use secrecy::SecretString;

use super::logins::{self, Client, Method, Tokens};
use super::{LoggedIn, Operators, accounts, checked_email, password_hash};
use crate::clock::{DAY, Millis};
use crate::control::{Gate, conflict, forbidden};
use crate::error::{Denial, Error, Result};
use crate::store::{Change, Event, Operator};

/// How long an address or a browser stays known after a login.
pub const KNOWN_FOR: Millis = 90 * DAY;

pub async fn log_in(
    operators: &Operators,
    gate: &Gate,
    client: &Client,
    email: &str,
    password: SecretString,
) -> Result<Tokens> {
    let operator = check(operators, gate, client, email, password).await?;
    let mut change = operators.store.change().await?;
    let operator = still_holds(&mut change, &operator).await?;
    logins::begin(operators, change, client, &operator, Method::Password).await
}

/// Ends the operator's other logins.
pub async fn change(
    operators: &Operators,
    gate: &Gate,
    client: &Client,
    who: &LoggedIn,
    current: SecretString,
    new: SecretString,
) -> Result<()> {
    ensure_on(operators)?;
    if who.operator.password_hash.is_none() {
        return Err(conflict("this account logs in by single sign-on, and has no password"));
    }
    let checked = check(operators, gate, client, &who.operator.email, current).await.map_err(|error| match error {
        // A 401 would say that the login has ended.
        Error::Denied(_) => forbidden("wrong_password", "the current password is wrong"),
        other => other,
    })?;
    let password_hash = Some(password_hash::new(new, &checked.email).await?);
    let mut change = operators.store.change().await?;
    who.reread(&mut change).await?;
    let operator = Operator { password_hash, ..still_holds(&mut change, &checked).await? };
    change.save_operator(&operator).await?;
    accounts::end_resets(&mut change, &operator.email).await?;
    who.end_logins(&mut change, None).await?;
    Ok(change.commit_as(&who.actor, Event::new(None, "operator.change_password", &operator.id)).await?)
}

pub(super) fn ensure_on(operators: &Operators) -> Result<()> {
    let off = || forbidden("passwords_off", "this relay takes no passwords; use single sign-on");
    operators.settings.passwords.then_some(()).ok_or_else(off)
}

/// An unknown address looks like a wrong password, and takes as long.
pub(super) async fn check(
    operators: &Operators,
    gate: &Gate,
    client: &Client,
    email: &str,
    password: SecretString,
) -> Result<Operator> {
    ensure_on(operators)?;
    let store = &operators.store;
    let email = checked_email(email).unwrap_or_default();
    let known = store.known_clients(&email, client.now - KNOWN_FOR).await?;
    let known_as = client.names().find(|name| known.contains(name));
    let admitted = gate.limit_logins(&email, client.from.ip, known_as).await;
    admitted.inspect_err(|_| operators.metrics.operator_login("limited"))?;

    let operator = store.operator_by_email(&email).await?;
    let stored = operator.as_ref().filter(|it| !it.disabled).and_then(|it| it.password_hash.clone());
    match (password_hash::verify(password, stored).await?, operator) {
        (true, Some(operator)) => Ok(operator),
        (_, operator) => {
            logins::note_failure(operators, client, &operator.unwrap_or_default().id, Method::Password);
            Err(Denial::Password.into())
        }
    }
}

/// The password was checked outside the transaction, and may have been reset since.
pub(super) async fn still_holds(change: &mut Change, checked: &Operator) -> Result<Operator> {
    let current = change.operator(&checked.id).await?;
    current.filter(|current| current.password_hash == checked.password_hash).ok_or(Denial::Password.into())
}
