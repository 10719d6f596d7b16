//! Notices when a provider has moved on: a client version that it refuses, or a 400 that explains nothing.

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Caller, Sessions};
use crate::clock::{DAY, Millis};
use crate::error::{ApiError, Error};
use crate::provider::{PROVIDER_REQUEST_ID, Provider};
use crate::wire::{self, Api, Refusal};

/// The last refusal of each provider's version, by provider.
#[derive(Default)]
pub struct Refusals(Mutex<BTreeMap<String, Outdated>>);

#[derive(Clone, JsonSchema, Serialize)]
#[schemars(rename = "Notice")]
#[serde(rename_all = "camelCase")]
pub struct Outdated {
    pub provider: String,
    pub setting: String,
    pub declared: String,
    /// Null if the provider does not say.
    pub wanted: Option<String>,
    pub message: String,
    pub time: Millis,
}

impl Sessions {
    /// The versions that are still declared, and that were refused within the last day.
    pub fn outdated_versions(&self) -> Vec<Outdated> {
        let now = self.clock.now();
        let is_declared = |outdated: &Outdated| {
            self.providers.get(&outdated.provider).is_some_and(|provider| provider.client_version == outdated.declared)
        };
        let mut refusals = self.version_refusals.0.lock();
        refusals.retain(|_, outdated| now < outdated.time + DAY && is_declared(outdated));
        refusals.values().cloned().collect()
    }

    /// The error for a provider's refusal. `least` is the version that the model's entry asks for, if ours is lower.
    pub(super) fn refused(
        &self,
        provider: &Provider,
        refusal: &Refusal,
        least: Option<&str>,
        headers: HeaderMap,
    ) -> Error {
        let detail = format!("the provider answered {}", refusal.status.as_u16());
        if provider.client_version.is_empty() || !refusal.blames_version && least.is_none() {
            return Error::with_detail(refusal.error.clone(), detail).with_headers(headers);
        }
        let wanted = least.or_else(|| wire::version::named_in(&refusal.error.message, &provider.client_version));
        let message = self.note_outdated(provider, wanted);
        let no_retry = (HeaderName::from_static("x-should-retry"), HeaderValue::from_static("false"));
        Error::with_detail(ApiError::bad_gateway("client_version_outdated", message), detail)
            .with_headers(headers)
            .with_headers(HeaderMap::from_iter([no_retry]))
    }

    /// Gives the message. The version is the operator's statement to the provider, so the relay never raises it.
    fn note_outdated(&self, provider: &Provider, wanted: Option<&str>) -> String {
        let setting = provider.setting("CLIENT_VERSION");
        let declared = provider.client_version.as_str();
        let message = format!(
            "{} no longer accepts client version {declared}. The relay's operator must set {setting} to {}.",
            provider.display_name,
            wanted.map_or("a newer version".into(), |version| format!("{version} or later")),
        );
        let outdated = Outdated {
            provider: provider.id.clone(),
            setting: setting.clone(),
            declared: declared.into(),
            wanted: wanted.map(Into::into),
            message: message.clone(),
            time: self.clock.now(),
        };
        self.version_refusals.0.lock().insert(provider.id.clone(), outdated);
        tracing::warn!(provider = provider.id, setting, declared, wanted, "the provider refuses the declared version");
        message
    }
}

/// A new rule at a provider often shows first as a bare "Bad Request". The fields' names are then the only clue.
pub fn log_if_opaque(
    provider: &Provider,
    caller: &Caller,
    api: Api,
    sent: &wire::Rope,
    refusal: &Refusal,
    headers: &HeaderMap,
) {
    let is_vague = |code: &str| ["request", "argument", "error", "400"].iter().any(|word| code.contains(word));
    if refusal.status != 400 || refusal.error.param.is_some() || !refusal.error.code.as_deref().is_none_or(is_vague) {
        return;
    }
    let fields = wire::field_names(sent);
    // `input` and `model` are plain words too, so such a name counts only in quotes.
    let is_quoted =
        |name| ['\'', '"', '`'].iter().any(|mark| refusal.error.message.contains(&format!("{mark}{name}{mark}")));
    if fields.iter().any(|name| is_quoted(name) || name.contains('_') && refusal.mentions(name)) {
        return;
    }
    let text = |value: Option<&HeaderValue>| value.and_then(|value| value.to_str().ok()).map(String::from);
    tracing::warn!(
        id = text(caller.from.request_id.as_ref()),
        provider_request_id = text(headers.get(PROVIDER_REQUEST_ID)),
        provider = provider.id,
        route = provider.route.name,
        endpoint = api.path(),
        fields = wire::list_names(&fields),
        "the provider refused a call without saying why"
    );
}
