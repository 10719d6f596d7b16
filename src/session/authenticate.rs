//! From a request's token to a [`Caller`], or to the reason why not.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::HeaderMap;
use secrecy::SecretString;
use tokio::task::spawn_blocking;

use super::bearer::bound_token;
use super::{Sessions, user_token};
use crate::clock::{Millis, SECOND};
use crate::error::{Denial, ProofError, Result};
use crate::store::{Actor, ActorKind, Provenance, Record};
use crate::vault::{Claims, Grant, Identity, Key, Limits, ProjectId, Proof, Sealed};

/// Reading a row takes longer than finding none. So either refusal waits for a time that is set beforehand.
const REFUSAL: Duration = Duration::from_millis(2);

/// Proof that a request came with a valid JWT whose key opened its record. Only this module makes one.
#[derive(Clone)]
pub struct Caller {
    pub(super) claims: Claims,
    pub(super) grant: Grant,
    /// The blob that `grant` came from. Its IV is new with each seal, and so serves as a version.
    pub(super) sealed: Sealed,
    identity: Identity,
    pub from: Provenance,
    /// Read with the record, so that a change to the project holds from the next request.
    pub project_revision: i64,
    /// It has been checked, and is still to be spent.
    pub proof: Option<Proof>,
}

impl Sessions {
    /// `prove` checks the request's proof for a JWT, if that is bound.
    pub async fn authenticate(
        self: &Arc<Self>,
        headers: &HeaderMap,
        from: &Provenance,
        prove: impl FnOnce(&[u8]) -> std::result::Result<Proof, ProofError>,
    ) -> Result<Box<Caller>> {
        let keyring = self.keyring();
        let now = self.clock.now();
        let jwt = user_token(headers).ok_or(Denial::NoBearer)?;
        let (claims, signed_by) = keyring.verify(jwt, now).map_err(Denial::Jwt)?;
        let proof = proof_for(&claims, bound_token(headers), prove).map_err(Denial::Proof)?;
        let refuse_at = Instant::now() + REFUSAL;
        let (record, grant) = match self.open(&claims, now).await {
            Ok(opened) => opened,
            Err(refusal) => {
                // Not tokio's timer, which waits whole milliseconds from now, and so would pass the difference on.
                spawn_blocking(move || std::thread::sleep(refuse_at.saturating_duration_since(Instant::now())))
                    .await
                    .ok();
                return Err(refusal);
            }
        };
        let Record { sealed, user, jwt_fingerprint, project_revision, .. } = record;
        let identity = keyring.identity(&claims.project, &grant);
        let caller = Box::new(Caller { claims, grant, sealed, identity, from: from.clone(), project_revision, proof });
        if !keyring.signs_with(signed_by) {
            self.metrics.previous_secret("jwt");
        }
        if caller.identity.previous.contains(&user) {
            self.metrics.previous_secret("identity");
        }
        if user != caller.identity.id || jwt_fingerprint != signed_by {
            Box::pin(self.update_record(&caller, &user, signed_by)).await;
        }
        self.uses.note(caller.record_id(), now);
        Ok(caller)
    }

    /// A short token for the session of the JWT in `headers`, and when it ends.
    pub fn short_token(
        &self,
        headers: &HeaderMap,
        lifetime: Millis,
        models: Option<Vec<String>>,
    ) -> Result<(SecretString, Millis)> {
        let (keyring, now) = (self.keyring(), self.clock.now());
        // Read again, since the body may have been long in coming, and only this tells which secret signed it.
        let (claims, signed_by) =
            keyring.verify(user_token(headers).ok_or(Denial::NoBearer)?, now).map_err(Denial::Jwt)?;
        if claims.limits.is_some() {
            return Err(Denial::ShortToken.into());
        }
        let until = (now + lifetime).min(claims.expires.saturating_mul(SECOND));
        Ok((keyring.short_token(&claims, Limits { until, models }, signed_by), until))
    }

    /// The same caller, with the record as it is now.
    pub(super) async fn reopen(&self, caller: &Caller) -> Result<Caller> {
        let (record, grant) = self.open(&caller.claims, self.clock.now()).await?;
        Ok(Caller { grant, sealed: record.sealed, ..caller.clone() })
    }

    async fn open(&self, claims: &Claims, now: Millis) -> Result<(Record, Grant)> {
        let record = self.store.record(&claims.project, &claims.record_id).await?;
        let Some(record) = record.filter(|record| now < record.expires_at) else {
            decrypt_nothing(&claims.key);
            return Err(Denial::NoRecord.into());
        };
        let grant: Grant = claims.key.open(&record.sealed).ok_or(Denial::WrongKey)?;
        if grant.provider != claims.provider {
            return Err(Denial::ProviderMismatch.into());
        }
        Ok((record, grant))
    }
}

impl Caller {
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn provider(&self) -> &str {
        &self.grant.provider
    }

    pub fn record_id(&self) -> &str {
        &self.claims.record_id
    }

    pub fn project(&self) -> &ProjectId {
        &self.claims.project
    }

    pub(super) fn actor(&self, now: Millis) -> Actor {
        Actor::new(ActorKind::User, &self.identity.id.0, &self.from, now).in_session(self.record_id())
    }

    pub fn is_bound(&self) -> bool {
        self.claims.bound_to.is_some()
    }

    /// `Some` if they came with a short token.
    pub fn limits(&self) -> Option<&Limits> {
        self.claims.limits.as_ref()
    }

    /// When the session expires, in Unix seconds.
    pub fn expires(&self) -> i64 {
        self.claims.expires
    }
}

/// A bound JWT comes under the scheme `DPoP`, and nothing else does.
fn proof_for(
    claims: &Claims,
    sent_as_bound: Option<&[u8]>,
    prove: impl FnOnce(&[u8]) -> std::result::Result<Proof, ProofError>,
) -> std::result::Result<Option<Proof>, ProofError> {
    match (claims.bound_to.as_ref().filter(|_| claims.limits.is_none()), sent_as_bound) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(ProofError::Needless),
        (Some(_), None) => Err(ProofError::Missing),
        (Some(key), Some(jwt)) => {
            Some(prove(jwt)?).filter(|proof| proof.thumbprint == *key).ok_or(ProofError::Key).map(Some)
        }
    }
}

/// So that a missing record takes about the same work as a wrong key, where the read outlasts [`REFUSAL`].
fn decrypt_nothing(key: &Key) {
    std::hint::black_box(key.open::<Grant>(&Sealed { iv: vec![0; 12], blob: vec![0; 1024] }));
}
