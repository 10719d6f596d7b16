//! Calls to a provider's model API. Of the caller's headers only listed betas go up, and only listed ones come back.

use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response};
use secrecy::{ExposeSecret, SecretString};

use super::client::read_all;
use super::connector::RELAY;
use super::oauth::{self, unsendable};
use super::payload::Payload;
use super::template::Placeholder;
use super::{CopilotRoute, Fault, Provider, Ticket, Upstream, Workspace, auto, github, workspace};
use crate::vault::Grant;
use crate::wire::{Api, Refusal, Request, Rope};

pub const PROVIDER_REQUEST_ID: HeaderName = HeaderName::from_static("x-provider-request-id");
const SESSION_TOKEN: HeaderName = HeaderName::from_static("copilot-session-token");
const ANTHROPIC_VERSION: HeaderName = HeaderName::from_static("anthropic-version");
pub const ANTHROPIC_BETA: HeaderName = HeaderName::from_static("anthropic-beta");
/// The names under which providers give it, the best first.
static REQUEST_IDS: [HeaderName; 5] = [
    HeaderName::from_static("x-request-id"),
    HeaderName::from_static("x-oai-request-id"),
    HeaderName::from_static("x-github-request-id"),
    HeaderName::from_static("request-id"),
    HeaderName::from_static("cf-ray"),
];

/// The credentials for one call.
pub struct Access<'a> {
    pub grant: &'a Grant,
    pub ticket: Option<&'a Ticket>,
    pub workspace: Option<&'a Workspace>,
}

pub enum Call<'a> {
    Models,
    /// Tests the token, and nothing else.
    Check,
    AutoSession,
    /// Reads what the provider tells of the account at this path.
    Account(&'a str),
    /// Fetches, cancels or deletes a response that the provider keeps. The path may have a query.
    Stored(Method, &'a str),
    Model {
        api: Api,
        request: &'a Request<'a>,
        body: &'a Rope,
        streams: bool,
        cache_key: Option<&'a str>,
        betas: &'a [String],
        /// The token of Copilot's Auto, if that chose the model.
        auto: Option<&'a SecretString>,
    },
}

pub struct Outcome {
    /// The provider's headers that go on to the caller.
    pub headers: HeaderMap,
    /// The tokens that were sent and the account's ids, to be kept out of any error that the reply turns out to hold.
    pub tokens: Vec<SecretString>,
    pub result: Result<Response<Upstream>, Refusal>,
}

impl Provider {
    pub async fn call(&self, access: &Access<'_>, call: &Call<'_>) -> Result<Outcome, Fault> {
        let response = self.client.send(self.api_request(access, call)?).await?;
        let headers = self.passed_headers(response.headers());
        // An app knows its user by a hash, and must not learn the account from an error.
        let account = [&access.grant.account_id].into_iter().chain(&access.grant.user_id).map(|id| id.as_str().into());
        let mut tokens = Vec::from_iter([access.bearer().clone()].into_iter().chain(account));
        if let Call::Model { auto: Some(token), .. } = call {
            tokens.push((*token).clone());
        }
        let result = match response.status().is_success() {
            true => Ok(response),
            false => Err(Box::pin(self.refusal(response, &tokens)).await),
        };
        Ok(Outcome { headers, tokens, result })
    }

    /// What the provider tells of an account at `path`, or its refusal.
    pub(super) async fn ask_of_account(
        &self,
        path: &str,
        grant: &Grant,
        limit: Duration,
    ) -> Result<Result<Bytes, Refusal>, Fault> {
        let ask = async {
            match self.call(&Access::new(grant), &Call::Account(path)).await?.result {
                Ok(response) => Self::read_answer(response).await.map(Ok),
                Err(refusal) => Ok(Err(refusal)),
            }
        };
        tokio::time::timeout(limit, ask).await.map_err(|_| Fault::transient("it did not answer in time"))?
    }

    async fn refusal(&self, response: Response<Upstream>, tokens: &[SecretString]) -> Refusal {
        // The status is the news, and stands even if the body is huge, cut short or never ends.
        let status = response.status();
        let headers = response.headers().clone();
        let read = tokio::time::timeout(oauth::TIMEOUT, read_all(response, 1 << 20)).await;
        let body = read.ok().and_then(Result::ok).map(Response::into_body).unwrap_or_default();
        let mut refusal = Refusal::new(status, &headers, &body, self.clock.now());
        refusal.error = refusal.error.scrubbed_of(tokens);
        // Copilot refuses a stale exchanged token with either status.
        refusal.blames_token |= status == 403 && !refusal.is_page && self.route.copilot == Some(CopilotRoute::Exchange);
        refusal
    }

    pub async fn read_answer(response: Response<Upstream>) -> Result<Bytes, Fault> {
        let read = tokio::time::timeout(oauth::TIMEOUT, read_all(response, 16 << 20)).await;
        read.map_err(|_| Fault::transient("its answer did not end in time"))?.map(Response::into_body)
    }

    /// The value of a placeholder that is the same for every call.
    pub(super) fn constant(&self, placeholder: Placeholder) -> Option<&str> {
        match placeholder {
            Placeholder::Originator => Some(&self.originator),
            Placeholder::Relay => Some(RELAY),
            Placeholder::ClientVersion => Some(&self.client_version),
            _ => None,
        }
    }

    fn api_request(&self, access: &Access, call: &Call) -> Result<http::Request<Payload>, Fault> {
        let value = |placeholder| match (placeholder, call) {
            (Placeholder::AccountId, _) => Some(access.grant.account_id.as_str()),
            (Placeholder::Model, Call::Model { request, .. }) => Some(request.model.as_str()),
            (Placeholder::CacheKey, Call::Model { cache_key, .. }) => *cache_key,
            (Placeholder::HasImages, Call::Model { request, .. }) => request.has_images().then_some("true"),
            (Placeholder::Initiator, Call::Model { request, .. }) => {
                Some(if request.follows_user() { "user" } else { "agent" })
            }
            _ => self.constant(placeholder),
        };
        let own_url = access.ticket.map(|ticket| &ticket.url).or(access.workspace.and_then(|it| it.url.as_ref()));
        let url = |path: &str| match own_url {
            Some(url) => [url.trim_end_matches('/'), path].concat(),
            None => self.route.url.join(path),
        };
        const JSON: HeaderValue = HeaderValue::from_static("application/json");
        let mut request = http::Request::new(Payload::default());
        let mut headers = HeaderMap::with_capacity(6 + self.route.headers.0.len() + access.grant.headers.len());
        let url = match call {
            Call::Models | Call::Check => {
                let own = self.route.check_path.as_ref().filter(|_| matches!(call, Call::Check));
                let path = own.or(self.route.models_path.as_ref()).and_then(|path| path.render(value));
                headers.insert(ACCEPT, JSON);
                url(path.as_deref().unwrap_or("/models"))
            }
            Call::Account(path) => {
                headers.insert(ACCEPT, JSON);
                self.route.url.resolve(path).map_err(unsendable)?.into()
            }
            Call::Stored(method, path) => {
                *request.method_mut() = method.clone();
                url(path)
            }
            Call::AutoSession => {
                *request.method_mut() = Method::POST;
                *request.body_mut() = Payload::new(Rope::from_iter([auto::REQUEST.into()]));
                headers.insert(CONTENT_TYPE, JSON);
                headers.insert(ACCEPT, JSON);
                headers.insert(github::API_VERSION, HeaderValue::from_static(auto::API_VERSION));
                url(auto::PATH)
            }
            Call::Model { api, request: call, body, streams, betas, auto, .. } => {
                if let Some(token) = auto {
                    headers.insert(SESSION_TOKEN, oauth::secret_header([token.expose_secret()])?);
                    headers.insert(github::API_VERSION, HeaderValue::from_static(auto::API_VERSION));
                }
                *request.method_mut() = Method::POST;
                *request.body_mut() = Payload::new((*body).clone());
                headers.insert(CONTENT_TYPE, JSON);
                headers.insert(
                    ACCEPT,
                    if *streams { const { HeaderValue::from_static("text/event-stream") } } else { JSON },
                );
                if !betas.is_empty() {
                    headers.insert(ANTHROPIC_BETA, betas.join(",").try_into().map_err(unsendable)?);
                }
                let is_copilot = self.route.copilot.is_some();
                if is_copilot && *api == Api::Messages {
                    headers.insert(github::API_VERSION, HeaderValue::from_static(github::MESSAGES_VERSION));
                }
                // Copilot's other paths have no version.
                let version = if is_copilot && matches!(api, Api::Messages | Api::Images) { "/v1" } else { "" };
                url(&[version, api.path(), call.action.suffix()].concat())
            }
        };
        for (name, template) in &self.route.headers.0 {
            if let Some(text) = template.render(value) {
                headers.append(name, text.as_ref().try_into().map_err(unsendable)?);
            }
        }
        for (name, text) in &access.grant.headers {
            headers.append(HeaderName::try_from(name).map_err(unsendable)?, text.try_into().map_err(unsendable)?);
        }
        if let Some(routing) = access.workspace.and_then(|workspace| workspace.routing.clone()) {
            headers.insert(workspace::ROUTING, routing);
        }
        if let Some(id) = &self.integration_id {
            headers.insert(github::INTEGRATION_ID, id.try_into().map_err(unsendable)?);
        }
        if self.route.copilot.is_none() && self.route.rules(Api::Messages).is_some() {
            headers.entry(ANTHROPIC_VERSION).or_insert(HeaderValue::from_static("2023-06-01"));
        }
        if self.route.api_key_header {
            headers.insert("x-api-key", oauth::secret_header([access.bearer().expose_secret()])?);
        } else {
            headers.insert(AUTHORIZATION, oauth::authorization("Bearer", access.bearer())?);
        }
        *request.uri_mut() = url.try_into().map_err(unsendable)?;
        *request.headers_mut() = headers;
        Ok(request)
    }

    fn passed_headers(&self, upstream: &HeaderMap) -> HeaderMap {
        // Whatever a manifest says, cookies and the headers that frame a reply stay behind.
        let is_listed =
            |name: &str| name.starts_with("x-") && self.route.pass_headers.iter().any(|pattern| pattern.matches(name));
        let is_quota = |name: &str| name.starts_with("x-ratelimit-") || name.starts_with("anthropic-ratelimit-");
        let passes = |name: &str| is_quota(name) || name == "x-should-retry" || is_listed(name);
        let passed = upstream.iter().filter(|(name, _)| passes(name.as_str()));
        let id = REQUEST_IDS.iter().find_map(|name| upstream.get(name));
        let id = id.map(|id| (PROVIDER_REQUEST_ID, id.clone()));
        passed.map(|(name, value)| (name.clone(), value.clone())).chain(id).collect()
    }
}

impl<'a> Access<'a> {
    /// The grant's own token, at the route's own URL.
    pub fn new(grant: &'a Grant) -> Self {
        Self { grant, ticket: None, workspace: None }
    }

    pub fn bearer(&self) -> &SecretString {
        let exchanged = self.ticket.map(|ticket| &ticket.token);
        exchanged.filter(|token| !token.expose_secret().is_empty()).unwrap_or(&self.grant.access)
    }
}
