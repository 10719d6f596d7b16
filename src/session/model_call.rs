//! A model call on a user's behalf: what to send, and what to try again when it is refused before it has run.

use std::sync::Arc;

use http::{HeaderMap, Method, Response};
use secrecy::SecretString;

use super::{Caller, Sessions, drift};
use crate::error::{ApiError, Result};
use crate::provider::{AUTO, Call, Outcome, Provider, Upstream};
use crate::vault;
use crate::wire::{self, Action, Api, Refusal, Request, Rules, Target, Translator};

/// How many rejected tuning fields one call may shed.
const MAX_REJECTED: usize = 4;

/// A call that the provider has accepted.
pub struct Answer {
    pub response: Response<Upstream>,
    pub translator: Translator,
    /// What no error may repeat.
    pub secrets: Vec<SecretString>,
    /// The provider's headers that go on to the caller.
    pub headers: HeaderMap,
    pub ignored: Vec<String>,
}

impl Sessions {
    /// On Copilot, the model `auto` in `request` is replaced by the one that is called.
    pub async fn call_model(self: &Arc<Self>, caller: &mut Caller, request: &mut Request<'_>) -> Result<Answer> {
        let provider = &self.provider_of(caller)?;
        let mut auto = None;
        if request.model == AUTO && provider.route.copilot.is_some() && request.api.is_for_conversations() {
            auto = Some(Box::pin(self.choose_by_auto(provider, caller, request)).await?);
        }
        let mut may_renew_auto = true;
        let mut rejected = Vec::new();
        loop {
            let api = self.upstream_api(provider, caller, request).await?;
            let is_possible = |rules: &&Rules| {
                rules.offers(request.action) && (api == request.api || request.action == Action::Answer)
            };
            let rules = provider.route.rules(api).filter(is_possible).ok_or_else(|| {
                let path = [request.api.path(), request.action.suffix()].concat();
                ApiError::unsupported_endpoint(format!("{} has no /v1{path} for this model.", provider.display_name))
            })?;
            let prepared =
                request.prepare(&Target { api, rules, rejected: &rejected, user: &caller.identity().id.0 })?;
            let call = Call::Model {
                api,
                request,
                body: &prepared.body,
                streams: prepared.streams,
                cache_key: prepared.cache_key.as_deref(),
                betas: &prepared.betas,
                auto: auto.as_ref().map(|auto| &auto.session.token),
            };
            let Outcome { headers, tokens: secrets, result } = self.send(provider, caller, &call).await?;
            let mut refusal = match result {
                Err(refusal) => refusal,
                Ok(response) => {
                    let translator = Translator::new(prepared.plan, vault::unique(), self.clock.now());
                    return Ok(Answer { response, translator, secrets, headers, ignored: prepared.ignored });
                }
            };

            if let Some(stale) = auto.take_if(|_| may_renew_auto && blames_auto(&refusal)) {
                may_renew_auto = false;
                self.discard_auto(provider, caller, &stale).await;
                auto = Some(Box::pin(self.choose_by_auto(provider, caller, request)).await?);
                continue;
            }
            // Which fields a model takes is not published. A 400 that names one did not run the call.
            let guess = prepared.guess.filter(|field| refusal.may_blame(field));
            let field = wire::rejected_field(&prepared.body, &refusal).or(guess);
            if let Some(field) = field.filter(|field| rejected.len() < MAX_REJECTED && !rejected.contains(field)) {
                rejected.push(field);
                continue;
            }
            if refusal.error.code.as_deref() == Some("unsupported_api_for_model") {
                self.models.remove(&provider.cache_key(caller.record_id()));
            }
            // Errors quote the model's name, which is the caller's text and so must not pass for the provider's words.
            refusal.blames_version &= refusal.status == 426 || !request.model.contains(' ');
            drift::log_if_opaque(provider, caller, api, &prepared.body, &refusal, &headers);
            let least = Box::pin(self.version_needed(provider, caller, &request.model, &refusal)).await;
            return Err(self.refused(provider, &refusal, least.as_deref(), headers));
        }
    }

    /// Fetches, cancels or deletes a response that the provider keeps for this account. `path` follows `/responses`.
    pub async fn call_stored(
        self: &Arc<Self>,
        caller: &mut Caller,
        method: Method,
        path: &str,
        stream: bool,
    ) -> Result<Answer> {
        let provider = &self.provider_of(caller)?;
        if !provider.route.rules(Api::Responses).is_some_and(|rules| rules.stored_responses) {
            return Err(ApiError::unsupported_endpoint(format!("{} keeps no responses.", provider.display_name)).into());
        }
        let path = [Api::Responses.path(), path].concat();
        let Outcome { headers, tokens: secrets, result } =
            self.send(provider, caller, &Call::Stored(method, &path)).await?;
        let translator = Translator::for_stored_response(stream, self.clock.now());
        match result {
            Ok(response) => Ok(Answer { response, translator, secrets, headers, ignored: Vec::new() }),
            Err(refusal) => Err(self.refused(provider, &refusal, None, headers)),
        }
    }

    /// ChatGPT does not name the version that a model needs, and may only say that there is no such model.
    async fn version_needed(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        model: &str,
        refusal: &Refusal,
    ) -> Option<String> {
        let is_about_model =
            matches!(refusal.status.as_u16(), 400 | 404) && (refusal.mentions("model") || refusal.mentions("Model"));
        if provider.client_version.is_empty() || !is_about_model {
            return None;
        }
        let models = self.models_at(provider, caller).await.ok()?;
        models.iter().find(|known| known.id == model)?.needs_newer(&provider.client_version).map(Into::into)
    }
}

/// How GitHub refuses a stale Auto session is not published, so any refusal that it could be counts.
fn blames_auto(refusal: &Refusal) -> bool {
    let ApiError { code, message, .. } = &refusal.error;
    let is_named = code.as_deref() == Some("model_not_supported") || message.to_lowercase().contains("session");
    refusal.status == 401 || is_named && matches!(refusal.status.as_u16(), 400 | 403)
}
