//! Operators: the people who run projects. They are not end users, and share no token or table with them.

pub mod accounts;
pub mod invitations;
pub mod links;
mod logged_in;
pub mod logins;
mod mail;
mod password_hash;
pub mod passwords;
pub mod sso;

use std::sync::Arc;

use tokio_util::task::TaskTracker;

pub use logged_in::LoggedIn;
pub use mail::Mailer;

use crate::config::logins::Logins;
use crate::error::{ApiError, Result};
use crate::metrics::Metrics;
use crate::store::Store;

/// What the functions that log operators in share.
pub struct Operators {
    pub store: Arc<Store>,
    pub tasks: TaskTracker,
    pub metrics: Arc<Metrics>,
    pub settings: Logins,
    pub delivery: links::Delivery,
    pub sso: sso::Sso,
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
