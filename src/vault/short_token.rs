//! A short token: a session's claims and its own limits, sealed. So it needs no row, and its holder cannot read the key.

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::wiped::leaving_no_trace;
use super::{Claims, Key, ProjectId, Wrapper, exposed};
use crate::clock::Millis;
use crate::error::JwtError;

pub(super) const PREFIX: &str = "authai_st_";

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Limits {
    pub until: Millis,
    /// Patterns. `None` allows whatever the project does.
    pub models: Option<Vec<String>>,
}

#[derive(Deserialize, Serialize)]
struct Payload {
    rid: String,
    #[serde(serialize_with = "exposed")]
    k: SecretString,
    prov: String,
    app: ProjectId,
    exp: i64,
    jkt: Option<String>,
    limits: Limits,
}

pub(super) fn seal(wrapper: &Wrapper, claims: &Claims, limits: Limits) -> SecretString {
    leaving_no_trace(|| {
        let Claims { record_id, key, provider, project, expires, bound_to, .. } = claims.clone();
        let k = key.expose_base64url();
        let payload = Payload { rid: record_id, k, prov: provider, app: project, exp: expires, jkt: bound_to, limits };
        format!("{PREFIX}{}", wrapper.seal(&payload)).into()
    })
}

/// `sealed` is what follows the prefix.
pub(super) fn open(wrapper: &Wrapper, sealed: &[u8], now: Millis) -> Result<Claims, JwtError> {
    leaving_no_trace(|| {
        let Payload { rid, k, prov, app, exp, jkt, limits } = wrapper.open(sealed).ok_or(JwtError::Signature)?;
        if limits.until <= now {
            return Err(JwtError::Expired);
        }
        let key = Key::from_base64url(k.expose_secret()).ok_or(JwtError::KeyLength)?;
        Ok(Claims {
            record_id: rid,
            key,
            provider: prov,
            project: app,
            expires: exp,
            bound_to: jkt,
            limits: Some(limits),
        })
    })
}
