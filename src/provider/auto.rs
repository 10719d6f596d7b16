//! Copilot's Auto: GitHub names the models that an account may call for a while, and a token to call them with.

use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::oauth;
use crate::clock::{HOUR, MINUTE, Millis};
use crate::vault::exposed;
use crate::wire::json::{Json, Object};

pub const AUTO: &str = "auto";
pub(super) const PATH: &str = "/models/session";
pub(super) const REQUEST: &str = r#"{"auto_mode":{"model_hints":["auto"]}}"#;
/// That of GitHub's own client. Without one, the path is not found.
pub(super) const API_VERSION: &str = "2026-08-01";

const RENEW_EARLY: Millis = 5 * MINUTE;
/// For a session that tells no expiry, or one that has passed by our clock.
const ASSUMED_LIFETIME: Millis = 10 * MINUTE;

#[derive(Deserialize, Serialize)]
pub struct AutoSession {
    #[serde(serialize_with = "exposed")]
    pub token: SecretString,
    /// GitHub's first choice first.
    pub models: Vec<String>,
    pub renew_at: Millis,
    pub expires_at: Millis,
}

impl AutoSession {
    pub fn parse(body: &[u8], now: Millis) -> Option<Self> {
        let body = Object::parse(str::from_utf8(body).ok()?)?;
        let available = body.get("available_models").and_then(Json::array)?;
        let mut models = Vec::from_iter(available.iter().filter_map(Json::str).take(64).map(String::from));
        models.sort_by_key(|model| !body.is("selected_model", model));
        let expires_at = oauth::seconds(&body, "expires_at").filter(|time| *time > now);
        let expires_at = expires_at.unwrap_or(now + ASSUMED_LIFETIME).min(now + 24 * HOUR);
        Some(Self {
            token: body.str("session_token").filter(|token| !token.is_empty())?.as_ref().into(),
            models,
            renew_at: expires_at - RENEW_EARLY.min((expires_at - now) / 2),
            expires_at,
        })
    }
}
