//! Projects, API keys, operators, roles, limits, the audit log and usage.
//! The command line and the API call the same functions.

pub mod approvals;
pub mod audit;
mod authority;
pub mod blocks;
mod capacity;
pub mod deletion;
mod gate;
pub mod keys;
mod limits;
pub mod members;
pub mod operators;
pub mod projects;
mod redis;
pub mod roles;
pub mod sessions;
mod sign_in_shares;
pub mod usage;
pub mod warnings;
pub mod webhooks;

use std::collections::BTreeSet;

use http::StatusCode;

use crate::error::{ApiError, Error, Result};

pub use authority::{Authority, Permitted, Principal};
pub use capacity::{Capacity, MemoryBudget};
pub use gate::{Admitted, Gate, Origin, RouteClass, check_open, publishable_key};
pub use limits::{Limiter, subscriber};

const MAX_LIST: usize = 100;
const MAX_RATE_LIMIT: i64 = 1_000_000_000;

pub fn not_found(what: &str) -> Error {
    ApiError::new(StatusCode::NOT_FOUND, "not_found", format!("{what} not found")).into()
}

fn forbidden(code: &str, message: impl Into<String>) -> Error {
    ApiError::new(StatusCode::FORBIDDEN, code, message).into()
}

fn conflict(message: impl Into<String>) -> Error {
    ApiError::new(StatusCode::CONFLICT, "conflict", message).into()
}

/// Whether a character would change how the text around it is shown.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

fn checked_name(name: &str) -> Result<String> {
    let name = name.trim();
    let is_blank =
        |c: char| c.is_whitespace() || matches!(c, '\u{061C}' | '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}');
    if name.chars().all(is_blank) || name.chars().count() > 100 || name.contains(is_unprintable) {
        let problem = "must be 1 to 100 characters, with no control characters or direction overrides";
        return Err(ApiError::invalid("name", problem).into());
    }
    Ok(name.to_owned())
}

fn checked_rate_limit(limit: i64) -> Result<i64> {
    let problem = "must be a number of requests a minute, or 0 for no limit";
    (0..=MAX_RATE_LIMIT).contains(&limit).then_some(limit).ok_or_else(|| ApiError::invalid("rateLimit", problem).into())
}

/// Sorted, and each once. `kind` completes "is not …".
fn checked_list<T: Ord>(name: &str, kind: &str, list: &[String], check: impl Fn(&str) -> Option<T>) -> Result<Vec<T>> {
    if list.len() > MAX_LIST {
        return Err(ApiError::invalid(name, &format!("can have at most {MAX_LIST} entries")).into());
    }
    let check = |item: &String| {
        check(item.trim()).ok_or_else(|| ApiError::invalid(name, &format!("has {item:?}, which is not {kind}")))
    };
    Ok(Vec::from_iter(list.iter().map(check).collect::<std::result::Result<BTreeSet<_>, _>>()?))
}
