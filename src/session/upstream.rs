//! Sends a call with the caller's credentials, and once more with new ones if the provider rejects those.

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;

use super::cache::Entry;
use super::{Caller, Sessions};
use crate::clock::{DAY, HOUR};
use crate::error::{ApiError, Error, Result};
use crate::provider::{Access, Call, CopilotRoute, Fault, Outcome, Provider, SILENCE, Ticket, Workspace};
use crate::vault::{Grant, Sealed};

impl Sessions {
    pub(super) async fn send(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        call: &Call<'_>,
    ) -> Result<Outcome> {
        self.keep_fresh(caller).await?;
        let (outcome, ticket) = self.attempt(provider, caller, call).await?;
        let status = match &outcome.result {
            Err(refusal) if refusal.blames_token => refusal.status,
            _ => return Ok(outcome),
        };
        // The provider refused the call before running it, so it is safe to send again.
        match Box::pin(self.renew(provider, caller, status, ticket)).await? {
            true => Ok(Box::pin(self.attempt(provider, caller, call)).await?.0),
            false => Ok(outcome),
        }
    }

    /// The body of a call that runs no model.
    pub(super) async fn fetch(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        call: &Call<'_>,
    ) -> Result<Bytes> {
        let Outcome { headers, result, .. } = self.send(provider, caller, call).await?;
        let response = result.map_err(|refusal| self.refused(provider, &refusal, None, headers))?;
        Provider::read_answer(response).await.map_err(|fault| network_error(provider, fault))
    }

    /// Replaces the credentials that were refused with `status`. `false` if there are no others to try.
    async fn renew(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        status: StatusCode,
        ticket: Option<Sealed>,
    ) -> Result<bool> {
        let misdirected = status == StatusCode::MISDIRECTED_REQUEST;
        // The workspace may have moved, or its check may have failed for the same reason as this call.
        self.workspaces.remove(&provider.cache_key(caller.record_id()));
        match ticket {
            Some(ticket)
                if misdirected
                    || provider.route.copilot == Some(CopilotRoute::Exchange)
                    || !caller.grant.can_refresh() =>
            {
                self.tickets.discard(&provider.cache_key(caller.record_id()), |cached| *cached == ticket).await;
            }
            _ if misdirected => return Ok(provider.has_workspaces()),
            _ if caller.grant.can_refresh() => self.refresh(caller).await?,
            // There is no other token to try. If the provider refuses this one everywhere, it is dead.
            _ if matches!(provider.check(&caller.grant).await, Err(Fault::GrantRefused)) => {
                return Err(self.lose(caller, provider).await);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn provider_of(&self, caller: &Caller) -> Result<Arc<Provider>> {
        self.issuer_of(&caller.grant).ok_or_else(|| {
            let message = "The provider of this session is not enabled on the relay.";
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "provider_disabled", message).into()
        })
    }

    pub(super) fn issuer_of(&self, grant: &Grant) -> Option<Arc<Provider>> {
        self.providers.get(&grant.provider).filter(|provider| provider.issued(grant))
    }

    /// Also gives the Copilot ticket that was used.
    async fn attempt(
        self: &Arc<Self>,
        provider: &Provider,
        caller: &mut Caller,
        call: &Call<'_>,
    ) -> Result<(Outcome, Option<Sealed>)> {
        let mut sealed = None;
        if provider.route.copilot.is_some() {
            let key = provider.cache_key(caller.record_id());
            sealed = Some(self.tickets.get(&key, self.clock.now(), || self.new_ticket(provider, caller)).await?);
        }
        let open =
            |sealed| caller.claims.key.open::<Ticket>(sealed).ok_or_else(|| Error::internal(&"unreadable ticket"));
        let ticket = sealed.as_ref().map(open).transpose()?;
        let workspace = if provider.has_workspaces() { Some(self.workspace(provider, caller).await) } else { None };
        let access = Access { grant: &caller.grant, ticket: ticket.as_ref(), workspace: workspace.as_deref() };
        match tokio::time::timeout(SILENCE, pin!(provider.call(&access, call))).await {
            Ok(Ok(outcome)) => Ok((outcome, sealed)),
            Ok(Err(fault)) => Err(network_error(provider, fault)),
            Err(_) => Err(ApiError::silence().into()),
        }
    }

    /// Nothing shows that ChatGPT insists on this, so where it cannot be told, a call goes to the usual place.
    async fn workspace(&self, provider: &Provider, caller: &Caller) -> Arc<Workspace> {
        let now = self.clock.now();
        let fetch = async || match provider.workspace(&caller.grant).await {
            Ok(workspace) => Ok(Entry { value: workspace.into(), renew_at: now + HOUR, expires_at: now + DAY }),
            Err(fault) => {
                tracing::warn!(provider = provider.id, why = fault.why(), "cannot tell where a workspace is served");
                Err(fault_error(provider, fault))
            }
        };
        self.workspaces.get_or(&provider.cache_key(caller.record_id()), now, fetch, |_| Arc::default()).await
    }

    /// The ticket is cached sealed under the record's key, so it is of use only with the user's JWT.
    async fn new_ticket(self: &Arc<Self>, provider: &Provider, caller: &mut Caller) -> Result<Entry<Sealed>> {
        let mut result = provider.copilot_ticket(&caller.grant).await;
        if let Err(Fault::GrantRefused) = result {
            if !caller.grant.can_refresh() {
                return Err(self.lose(caller, provider).await);
            }
            self.refresh(caller).await?;
            result = provider.copilot_ticket(&caller.grant).await;
        }
        let ticket = result.map_err(|fault| fault_error(provider, fault))?;
        Ok(Entry { value: caller.claims.key.seal(&ticket), renew_at: ticket.renew_at, expires_at: ticket.expires_at })
    }
}

/// For a fault in getting credentials. The model call was not made, so the caller may try again.
pub(super) fn fault_error(provider: &Provider, fault: Fault) -> Error {
    match fault {
        Fault::Transient { why, retry_after } => unavailable(provider, &why, retry_after.unwrap_or(5)),
        Fault::GrantRefused => {
            let message = format!("{} refused a token that it had just issued.", provider.display_name);
            ApiError::bad_gateway("provider_error", message).into()
        }
        Fault::Refused(error) => error.into(),
    }
}

pub(super) fn unavailable(provider: &Provider, why: &str, retry_after: u32) -> Error {
    let message =
        format!("Access to {} cannot be renewed right now. The session is intact; try again.", provider.display_name);
    Error::with_detail(
        ApiError::unavailable("provider_unavailable", message, retry_after),
        format!("{}: {why}", provider.id),
    )
}

pub(super) fn network_error(provider: &Provider, fault: Fault) -> Error {
    let Fault::Transient { why, .. } = fault else { return fault_error(provider, fault) };
    let message = format!("The connection to {} failed.", provider.display_name);
    Error::with_detail(ApiError::bad_gateway("provider_unreachable", message), format!("{}: {why}", provider.id))
}
