//! What a record's blob holds.

use std::collections::BTreeMap;
use std::fmt;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::exposed;
use crate::clock::Millis;

/// The expiry of a token that has none: the last moment of the year 9999.
pub const NEVER: Millis = 253_402_300_799_000;

/// One user's tokens at one provider. The first six fields are AuthAI's; the rest are optional.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    pub provider: String,
    #[serde(serialize_with = "exposed")]
    pub access: SecretString,
    /// Empty when the provider gave none.
    #[serde(default, serialize_with = "exposed")]
    pub refresh: SecretString,
    pub expires: Millis,
    pub account_id: String,
    #[serde(default)]
    pub originator: String,
    /// The person, where colleagues share `account_id`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user_id: Option<String>,
    /// Whether AuthAI knew this person by `account_id` alone, and nobody else by it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub had_authai_id: bool,
    /// The OAuth client that the tokens were issued to, which alone can refresh them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    /// Whether that client needed no secret. If it did, `invalid_client` may only mean a wrong setting.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub public_client: bool,
    /// Headers that this account's model calls need, such as its region.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
}

impl Grant {
    /// What the user id is a hash of.
    pub fn account(&self) -> String {
        match &self.user_id {
            Some(user) => format!("{}:{user}", self.account_id),
            None => self.account_id.clone(),
        }
    }

    pub fn can_refresh(&self) -> bool {
        !self.refresh.expose_secret().is_empty()
    }
}

impl fmt::Debug for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Grant(..)")
    }
}
