//! The one error that reaches the edge. It tells the caller's faults, the provider's and the relay's apart.

mod api;
mod denial;

use std::fmt::Display;

use http::{HeaderMap, StatusCode};

pub use api::{Allowance, ApiError};
pub use denial::{Denial, JwtError, ProofError};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// Sign in again. The reason is for the log alone.
    #[error("{0}")]
    Denied(Denial),
    /// The database failed or is busy. The cause is for the log alone.
    #[error("{0}")]
    Store(String),
    #[error("{}", .0.error.message)]
    Http(Box<HttpError>),
}

/// An error that the caller gets as a status, a body and headers.
#[derive(Clone, Debug)]
pub struct HttpError {
    pub error: ApiError,
    /// For the log alone. It quotes neither the caller nor a provider's message.
    pub detail: Option<String>,
    pub headers: HeaderMap,
}

impl Error {
    pub fn with_detail(error: ApiError, detail: impl Into<String>) -> Self {
        Self::Http(Box::new(HttpError { error, detail: Some(detail.into()), headers: HeaderMap::new() }))
    }

    pub fn internal(cause: &dyn Display) -> Self {
        let error = ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", "The relay failed.");
        Self::with_detail(error, cause.to_string())
    }

    pub fn with_headers(mut self, headers: HeaderMap) -> Self {
        if let Self::Http(http) = &mut self {
            http.headers.extend(headers);
        }
        self
    }

    /// For the log, or for the operator at the command line.
    pub fn cause(&self) -> String {
        match self {
            Self::Http(http) if let Some(detail) = &http.detail => detail.clone(),
            other => other.to_string(),
        }
    }

    /// Whether it may be over in a moment.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Denied(_) => false,
            Self::Store(_) => true,
            Self::Http(http) => {
                http.error.status.is_server_error() || http.error.status == StatusCode::TOO_MANY_REQUESTS
            }
        }
    }
}

impl From<ApiError> for Error {
    fn from(error: ApiError) -> Self {
        Self::Http(Box::new(HttpError { error, detail: None, headers: HeaderMap::new() }))
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}
