//! Projects, API keys, limits, the audit log and usage. The command line and the API call the same functions.

pub mod audit;
mod gate;
pub mod keys;
mod limits;
pub mod projects;
pub mod sessions;
pub mod usage;

use http::StatusCode;

pub use gate::{Admitted, Gate, Need, Page, allows_provider, check_open};

use crate::session::{Error, Result};
use crate::wire::ApiError;

const MAX_RATE_LIMIT: i64 = 1_000_000_000;

fn not_found(what: &str) -> Error {
    ApiError::new(StatusCode::NOT_FOUND, "not_found", format!("{what} not found")).into()
}

fn forbidden(code: &str, message: impl Into<String>) -> Error {
    ApiError::new(StatusCode::FORBIDDEN, code, message).into()
}

fn conflict(message: impl Into<String>) -> Error {
    ApiError::new(StatusCode::CONFLICT, "conflict", message).into()
}

fn checked_name(name: &str) -> Result<String> {
    let name = name.trim();
    if !(1..=100).contains(&name.chars().count()) || name.contains(char::is_control) {
        return Err(ApiError::invalid("name", "must be 1 to 100 characters, with no control characters").into());
    }
    Ok(name.to_owned())
}

fn checked_rate_limit(limit: i64) -> Result<i64> {
    let problem = "must be a number of requests a minute, or 0 for no limit";
    (0..=MAX_RATE_LIMIT).contains(&limit).then_some(limit).ok_or_else(|| ApiError::invalid("rateLimit", problem).into())
}
