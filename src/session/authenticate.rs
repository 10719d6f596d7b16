//! From an `Authorization` header to a [`Caller`], or to the reason why not.

use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::{Result, Sessions};
use crate::store::DEFAULT_PROJECT;
use crate::vault::{Claims, Grant, JwtError, Sealed, UserId};

/// Proof that a request came with a valid JWT whose key opened its record. Only this module makes one.
#[derive(Clone)]
pub struct Caller {
    pub(super) claims: Claims,
    pub(super) grant: Grant,
    /// The blob that `grant` came from. Its IV is new with each seal, and so serves as a version.
    pub(super) sealed: Sealed,
    user: UserId,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Denial {
    #[error("no bearer token")]
    NoBearer,
    #[error("{0}")]
    Jwt(JwtError),
    #[error("no such record")]
    NoRecord,
    #[error("wrong key")]
    WrongKey,
    #[error("provider mismatch")]
    ProviderMismatch,
    #[error("the provider ended the grant")]
    GrantLost,
}

impl Sessions {
    pub async fn authenticate(&self, headers: &HeaderMap) -> Result<Caller> {
        let jwt = bearer(headers).ok_or(Denial::NoBearer)?;
        self.open(self.keyring.verify(jwt, self.clock.now()).map_err(Denial::Jwt)?).await
    }

    /// Reads and decrypts the record as it is now.
    pub(super) async fn open(&self, claims: Claims) -> Result<Caller> {
        let record = self.store.record(project(&claims), &claims.record_id).await?;
        let record = record.filter(|record| self.clock.now() < record.expires_at);
        let found = record.is_some();
        // A missing record takes the same work as a wrong key.
        let sealed = record.map_or_else(|| Sealed { iv: vec![0; 12], blob: vec![0; 1024] }, |record| record.sealed);
        let grant: Grant = match claims.key.open(&sealed) {
            Some(grant) if found => grant,
            _ if found => return Err(Denial::WrongKey.into()),
            _ => return Err(Denial::NoRecord.into()),
        };
        if grant.provider != claims.provider {
            return Err(Denial::ProviderMismatch.into());
        }
        Ok(Caller { user: self.keyring.user_id(&grant), claims, grant, sealed })
    }
}

impl Caller {
    pub fn user(&self) -> &UserId {
        &self.user
    }

    pub fn provider(&self) -> &str {
        &self.grant.provider
    }

    pub fn record_id(&self) -> &str {
        &self.claims.record_id
    }

    pub fn project(&self) -> &str {
        project(&self.claims)
    }

    /// When the JWT expires, in Unix seconds.
    pub fn expires(&self) -> i64 {
        self.claims.expires
    }
}

fn project(claims: &Claims) -> &str {
    claims.project.as_deref().unwrap_or(DEFAULT_PROJECT)
}

/// The token of the one `Authorization` header (RFC 6750, 2.1).
fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let (scheme, token) = values.next()?.as_bytes().split_at_checked("bearer ".len())?;
    (scheme.eq_ignore_ascii_case(b"bearer ") && values.next().is_none()).then(|| token.trim_ascii())
}
