//! The one error that reaches the edge. It tells the caller's faults, the provider's and the relay's apart.

use std::fmt::Display;

use http::{HeaderMap, StatusCode};

use super::Denial;
use crate::store::StoreError;
use crate::wire::ApiError;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// Sign in again. The reason is for the log alone.
    #[error("{0}")]
    Denied(Denial),
    #[error("{0}")]
    Store(StoreError),
    #[error("{}", .0.error.message)]
    Told(Box<Told>),
}

/// An error that the caller is told about.
#[derive(Clone, Debug)]
pub struct Told {
    pub error: ApiError,
    /// For the log alone. It quotes neither the caller nor a provider's message.
    pub detail: Option<String>,
    pub headers: HeaderMap,
}

impl Error {
    pub fn told(error: ApiError, detail: impl Into<String>) -> Self {
        Self::Told(Box::new(Told { error, detail: Some(detail.into()), headers: HeaderMap::new() }))
    }

    pub fn internal(cause: &dyn Display) -> Self {
        let error = ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "internal_error", "The relay failed.");
        Self::told(error, cause.to_string())
    }

    pub fn with_headers(mut self, headers: HeaderMap) -> Self {
        if let Self::Told(told) = &mut self {
            told.headers.extend(headers);
        }
        self
    }

    /// Whether it may be over in a moment.
    pub(super) fn is_passing(&self) -> bool {
        match self {
            Self::Denied(_) => false,
            Self::Store(_) => true,
            Self::Told(told) => {
                told.error.status.is_server_error() || told.error.status == StatusCode::TOO_MANY_REQUESTS
            }
        }
    }
}

impl From<ApiError> for Error {
    fn from(error: ApiError) -> Self {
        Self::Told(Box::new(Told { error, detail: None, headers: HeaderMap::new() }))
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}
