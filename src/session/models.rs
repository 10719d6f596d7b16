//! The account's models: their list, the API that each speaks, and which one an alias stands for.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;

use super::cache::Entry;
use super::{Caller, Sessions};
use crate::clock::{HOUR, MINUTE};
use crate::error::{ApiError, Error, Result};
use crate::provider::{AUTO, AutoSession, Call, Provider};
use crate::vault::Sealed;
use crate::wire::models::{self, Model};
use crate::wire::{Api, Request};

/// An Auto session that a call is about to use.
pub(super) struct Auto {
    pub session: AutoSession,
    sealed: Sealed,
}

impl Sessions {
    /// All that the provider tells this account of, listed or not.
    pub async fn models(self: &Arc<Self>, caller: &mut Caller) -> Result<Arc<[Model]>> {
        self.models_at(&*self.provider_of(caller)?, caller).await
    }

    /// The provider's list as it sends it. It is not cached, since ChatGPT's holds each model's instructions.
    pub async fn model_listing(self: &Arc<Self>, caller: &mut Caller) -> Result<Bytes> {
        self.fetch(&*self.provider_of(caller)?, caller, &Call::Models).await
    }

    pub(super) async fn models_at(self: &Arc<Self>, provider: &Provider, caller: &mut Caller) -> Result<Arc<[Model]>> {
        let key = provider.cache_key(caller.record_id());
        self.models.get(&key, self.clock.now(), || self.fetch_models(provider, caller)).await
    }

    async fn fetch_models(self: &Arc<Self>, provider: &Provider, caller: &mut Caller) -> Result<Entry<Arc<[Model]>>> {
        let mut models = models::parse(&self.fetch(provider, caller, &Call::Models).await?, &provider.id)?;
        for model in &mut models {
            let is_usable = can_reach(provider, model)
                && model.needs_newer(&provider.client_version).is_none()
                && (model.is_for_api_keys || !provider.takes_api_key());
            model.is_listed &= is_usable;
            model.is_described &= is_usable;
        }
        if provider.route.copilot.is_some() {
            models.retain(|model| model.id != AUTO);
            // After the other chat models, so that it is the default only where a plan has none.
            models.insert(models.partition_point(Model::is_chat), Model::named(AUTO, "Auto", "GitHub"));
        }
        let now = self.clock.now();
        Ok(Entry { value: models.into(), renew_at: now + 5 * MINUTE, expires_at: now + HOUR })
    }

    /// The caller's own API if the model speaks it, else the one that carries the most of the others.
    pub(super) async fn upstream_api(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        request: &mut Request<'_>,
    ) -> Result<Api> {
        if !request.api.is_for_conversations() {
            return Ok(request.api);
        }
        let route = &provider.route;
        let mut list = if route.api_by_model { Some(self.models_at(provider, caller).await?) } else { None };
        let entry =
            |list: &Option<Arc<[Model]>>| list.as_deref()?.iter().find(|model| model.id == request.model).cloned();
        let listed = match route.responses_only.iter().any(|pattern| pattern.matches(&request.model)) {
            true => Some(vec![Api::Responses]),
            false => entry(&list).and_then(|model| model.apis),
        };
        let speaks = |api: &Api| route.rules(*api).is_some() && listed.as_ref().is_none_or(|apis| apis.contains(api));
        let api =
            [request.api, Api::Messages, Api::Responses, Api::Chat].into_iter().find(speaks).unwrap_or(request.api);
        if list.is_none() && api == Api::Messages && request.api != api {
            list = self.models_at(provider, caller).await.ok();
        }
        if api == Api::Messages || request.api == Api::Messages {
            request.model_limit = entry(&list).and_then(|model| model.max_output_tokens);
        }
        Ok(api)
    }

    /// Gives the request the first of Auto's models that suits it.
    pub(super) async fn choose_by_auto(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        request: &mut Request<'_>,
    ) -> Result<Auto> {
        let known = self.models_at(provider, caller).await?;
        let key = provider.cache_key(caller.record_id());
        let sealed = self.auto_sessions.get(&key, self.clock.now(), || self.new_auto_session(provider, caller)).await?;
        let session: AutoSession =
            caller.claims.key.open(&sealed).ok_or_else(|| Error::internal(&"unreadable Auto session"))?;

        let has_images = request.has_images();
        let has_tools = request.has_tools();
        let candidates = session.models.iter().map(|id| (id, known.iter().find(|model| model.id == *id)));
        let reachable = candidates.filter(|(_, model)| model.is_none_or(|model| can_reach(provider, model)));
        let best = reachable.min_by_key(|(_, model)| {
            let misses_images = has_images && model.is_some_and(Model::is_known_to_refuse_images);
            let misses_tools = has_tools && model.is_some_and(Model::is_known_to_refuse_tools);
            (model.is_none(), misses_images, misses_tools, model.is_some_and(|model| model.is_switched_off))
        });
        let Some((id, _)) = best else {
            let message = "Copilot's Auto offers no model that the relay can call.";
            return Err(ApiError::new(StatusCode::BAD_GATEWAY, "provider_error", message).into());
        };
        request.set_model(id);
        Ok(Auto { session, sealed })
    }

    pub(super) async fn discard_auto(&self, provider: &Provider, caller: &Caller, auto: &Auto) {
        self.auto_sessions.discard(&provider.cache_key(caller.record_id()), |cached| *cached == auto.sealed).await;
    }

    /// Sealed under the record's key, as a ticket is.
    async fn new_auto_session(self: &Arc<Self>, provider: &Provider, caller: &mut Caller) -> Result<Entry<Sealed>> {
        let body = self.fetch(provider, caller, &Call::AutoSession).await?;
        let session = AutoSession::parse(&body, self.clock.now()).ok_or_else(ApiError::unreadable_reply)?;
        Ok(Entry {
            value: caller.claims.key.seal(&session),
            renew_at: session.renew_at,
            expires_at: session.expires_at,
        })
    }
}

fn can_reach(provider: &Provider, model: &Model) -> bool {
    model.apis.as_ref().is_none_or(|apis| apis.iter().any(|api| provider.route.rules(*api).is_some()))
}
