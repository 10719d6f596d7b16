//! What GitHub Copilot adds to the device flow: who the user is, and a ticket to their inference host.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::AUTHORIZATION;
use http::{HeaderName, Method};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::oauth::{self, Answer, Body, TIMEOUT, Tokens};
use super::{CopilotRoute, Fault, Provider};
use crate::clock::{HOUR, MINUTE, Millis};
use crate::vault::{Grant, exposed};
use crate::wire::json::object;

pub const API_VERSION: HeaderName = HeaderName::from_static("x-github-api-version");
/// What GitHub's own client declares on the Messages API.
pub(super) const MESSAGES_VERSION: &str = "2026-08-01";
pub const INTEGRATION_ID: HeaderName = HeaderName::from_static("copilot-integration-id");
const DEFAULT_HOST: &str = "https://api.githubcopilot.com";
const RENEW_EARLY: Millis = 5 * MINUTE;

/// Where an account's calls go, and with which token. A token at another account's host gets 421.
#[derive(Deserialize, Serialize)]
pub struct Ticket {
    /// Empty on the direct route, which sends the GitHub token.
    #[serde(serialize_with = "exposed")]
    pub token: SecretString,
    pub url: String,
    pub renew_at: Millis,
    pub expires_at: Millis,
}

pub async fn identify(provider: &Provider, tokens: &Tokens) -> Result<Grant, Fault> {
    let answer = provider.get_as(&provider.route.url.join("/user"), &tokens.access).await?;
    if answer.status() == 401 {
        return Err(Fault::GrantRefused);
    }
    // A login can be renamed and then taken by someone else. The numeric id cannot.
    let id = answer.success()?.int("id").filter(|id| *id > 0);
    let account = id.map(|id| provider.account_of(id));
    let grant = provider.grant(tokens, account)?;
    provider.copilot_ticket(&grant).await?;
    Ok(grant)
}

/// GitHub lets only the app's owner do this, with the client secret.
pub async fn revoke(provider: &Provider, grant: &Grant) -> Result<(), Fault> {
    let client = &provider.auth.client_id;
    let Some(secret) = provider.client_secret.as_ref().filter(|_| provider.client_of(grant) == client) else {
        return Ok(());
    };
    let credentials = STANDARD.encode(format!("{client}:{}", secret.expose_secret())).into();
    let request = provider.request(Method::DELETE, &provider.route.url.join(&format!("/applications/{client}/token")));
    let request = request.header(AUTHORIZATION, oauth::authorization("Basic", &credentials)?);
    provider.ask(request, Body::Json(object! {"access_token": grant.access.expose_secret()}), TIMEOUT).await?.done()
}

impl Provider {
    pub async fn copilot_ticket(&self, grant: &Grant) -> Result<Ticket, Fault> {
        let direct = self.route.copilot == Some(CopilotRoute::Direct);
        let path = if direct { "/copilot_internal/user" } else { "/copilot_internal/v2/token" };
        let answer = self.ask_github(path, grant).await?;
        if let Some(fault) = self.copilot_refusal(&answer, grant, direct) {
            return Err(fault);
        }
        let body = answer.success()?;
        let now = answer.now;
        let token = SecretString::from(body.str("token").filter(|_| !direct).as_deref().unwrap_or_default());
        if !direct && token.expose_secret().is_empty() {
            return Err(Fault::transient("its answer holds no token"));
        }
        let named = body.object("endpoints").and_then(|endpoints| endpoints.str("api").map(String::from));
        let url = named.unwrap_or_else(|| match &self.tenant {
            Some(tenant) => tenant.inference_url(),
            None => host_in(token.expose_secret()).unwrap_or_else(|| DEFAULT_HOST.into()),
        });

        // `expires_at` is by GitHub's clock. If ours says that it has passed, go by `refresh_in` alone.
        let refresh_at = now + oauth::seconds(&body, "refresh_in").unwrap_or(25 * MINUTE).clamp(0, HOUR);
        let expires_at =
            oauth::seconds(&body, "expires_at").filter(|time| *time > now).unwrap_or(refresh_at + RENEW_EARLY);
        Ok(Ticket {
            token,
            url: self.learned_url(&url)?.into(),
            renew_at: refresh_at.min(expires_at - RENEW_EARLY),
            expires_at,
        })
    }

    /// Asks GitHub's own API, with the GitHub token.
    pub(super) async fn ask_github(&self, path: &str, grant: &Grant) -> Result<Answer, Fault> {
        let mut request = self
            .request(Method::GET, &self.route.url.join(path))
            .header(AUTHORIZATION, oauth::authorization("token", &grant.access)?)
            .header(API_VERSION, "2025-04-01");
        // An exchanged token is tied to the id that it was asked for with.
        if let Some(id) = &self.integration_id {
            request = request.header(INTEGRATION_ID, id);
        }
        self.ask(request, Body::None, TIMEOUT).await
    }

    /// A rate limit is a 403 too, so only one that explains itself is a refusal.
    fn copilot_refusal(&self, answer: &Answer, grant: &Grant, direct: bool) -> Option<Fault> {
        let body = answer.json();
        let details = body.object("error_details").unwrap_or_default();
        let reason = details.str("notification_id");
        let no_subscription = || {
            let advice = "is not available to this account: it has no Copilot subscription. Get one at \
                          https://github.com/settings/copilot, then sign in again.";
            self.refused("no_subscription", advice)
        };
        let wrong_route = || {
            let advice = "does not exchange tokens for this relay's client id. Its operator must set \
                          AUTH_AI_GITHUB_ROUTE=direct.";
            self.refused("exchange_refused", advice)
        };
        match (answer.status(), reason.as_deref()) {
            (401, _) => Some(Fault::GrantRefused),
            (403, Some("server_error")) => None,
            (403, Some("no_copilot_access" | "not_signed_up" | "subscription_ended")) => Some(no_subscription()),
            (403, Some(_)) => {
                let message = answer.refusal().error.scrubbed(&grant.access).message;
                Some(self.refused("copilot_refused", &format!("refused this account: {message}")))
            }
            (403, None) if body.str("message").is_some_and(|text| text.contains("not accessible")) => {
                Some(wrong_route())
            }
            (404, _) if !body.is_empty() => Some(if direct { no_subscription() } else { wrong_route() }),
            (200, _) if body.is("access_type_sku", "no_access") => Some(no_subscription()),
            _ => None,
        }
    }
}

/// The token names the account's completion host, whose twin serves chat.
fn host_in(token: &str) -> Option<String> {
    let host = token.split([';', ':']).find_map(|pair| pair.strip_prefix("proxy-ep=proxy."))?;
    Some(format!("https://api.{host}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_chat_host_follows_from_the_token_when_none_is_named() {
        let host = super::host_in("tid=1;proxy-ep=proxy.business.githubcopilot.com:mac");
        assert_eq!(host.unwrap(), "https://api.business.githubcopilot.com");
        assert_eq!(super::host_in("tid=1;exp=2:mac"), None);
    }
}
