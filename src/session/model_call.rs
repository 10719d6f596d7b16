//! Model calls on a user's behalf: which wire, what to send, and the list of models.

use std::sync::Arc;

use http::{HeaderMap, Response};
use secrecy::SecretString;

use super::cache::Entry;
use super::upstream::network_error;
use super::{Caller, Error, Result, Sessions};
use crate::clock::{HOUR, MINUTE};
use crate::provider::{Call, Outcome, Provider, Upstream};
use crate::vault;
use crate::wire::models::{self, Model};
use crate::wire::{self, ApiError, Refusal, Request, Target, Translator, Wire};

/// How many rejected tuning fields one call may shed.
const MAX_REJECTED: usize = 4;

/// A call that the provider has accepted.
pub struct Answer {
    pub response: Response<Upstream>,
    pub translator: Translator,
    pub token: SecretString,
    /// The provider's headers that go on to the caller.
    pub headers: HeaderMap,
    pub ignored: Vec<String>,
}

impl Sessions {
    pub async fn call_model(self: &Arc<Self>, caller: &mut Caller, request: &Request<'_>) -> Result<Answer> {
        let provider = &self.provider_of(caller)?;
        let wire = self.upstream_wire(provider, caller, request).await?;
        let rules = provider.route.rules(wire).ok_or_else(|| {
            ApiError::unsupported_endpoint(format!("{} has no /v1{}.", provider.display_name, request.wire.path()))
        })?;
        let mut rejected = Vec::new();
        loop {
            let prepared =
                request.prepare(&Target { wire, rules, rejected: &rejected, user: &caller.identity().id.0 })?;
            let (body, cache_key) = (&prepared.body, prepared.cache_key.as_deref());
            let call = Call::Model { wire, request, body, streams: prepared.streams, cache_key };
            let Outcome { headers, token, result } = self.send(provider, caller, &call).await?;
            let refusal = match result {
                Err(refusal) => refusal,
                Ok(response) => {
                    let now = self.clock.now();
                    let translator = Translator::new(prepared.plan, vault::unique(), now);
                    return Ok(Answer { response, translator, token, headers, ignored: prepared.ignored });
                }
            };
            // Which fields a model takes is not published. A 400 that names one did not run the call.
            let field = wire::rejected_field(body, &refusal);
            match field.filter(|field| rejected.len() < MAX_REJECTED && !rejected.contains(field)) {
                Some(field) => rejected.push(field),
                None => {
                    if refusal.error.code.as_deref() == Some("unsupported_api_for_model") {
                        self.models.remove(&provider.cache_key(caller.record_id()));
                    }
                    return Err(refused(&refusal, headers));
                }
            }
        }
    }

    /// The models that this account can call through the relay.
    pub async fn models(self: &Arc<Self>, caller: &mut Caller) -> Result<Arc<[Model]>> {
        let provider = &self.provider_of(caller)?;
        let key = provider.cache_key(caller.record_id());
        self.models.get(&key, self.clock.now(), || self.fetch_models(provider, caller)).await
    }

    async fn fetch_models(self: &Arc<Self>, provider: &Provider, caller: &mut Caller) -> Result<Entry<Arc<[Model]>>> {
        let Outcome { headers, result, .. } = self.send(provider, caller, &Call::Models).await?;
        let response = result.map_err(|refusal| refused(&refusal, headers))?;
        let body = Provider::read_model_list(response).await.map_err(|fault| network_error(provider, fault))?;
        let mut models = models::parse(&body, &provider.id)?;
        let is_spoken = |wire: &Wire| provider.route.rules(*wire).is_some();
        models.retain(|model| model.wires.as_ref().is_none_or(|wires| wires.iter().any(is_spoken)));
        let now = self.clock.now();
        Ok(Entry { value: models.into(), renew_at: now + 5 * MINUTE, expires_at: now + HOUR })
    }

    /// The caller's own wire if the model speaks it, else the other one.
    async fn upstream_wire(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        request: &Request<'_>,
    ) -> Result<Wire> {
        let other = match request.wire {
            Wire::Chat => Wire::Responses,
            Wire::Responses => Wire::Chat,
            Wire::Embeddings => return Ok(Wire::Embeddings),
        };
        let list = if provider.route.wire_by_model { Some(self.models(caller).await?) } else { None };
        let model = list.as_deref().and_then(|list| list.iter().find(|model| model.id == request.model));
        let responses_only = provider.route.responses_only.iter().any(|pattern| pattern.matches(&request.model));
        let listed =
            if responses_only { Some(&[Wire::Responses][..]) } else { model.and_then(|model| model.wires.as_deref()) };
        let speaks = |wire| provider.route.rules(wire).is_some() && listed.is_none_or(|wires| wires.contains(&wire));
        Ok(if !speaks(request.wire) && speaks(other) { other } else { request.wire })
    }
}

fn refused(refusal: &Refusal, headers: HeaderMap) -> Error {
    Error::told(refusal.error.clone(), format!("the provider answered {}", refusal.status.as_u16()))
        .with_headers(headers)
}
