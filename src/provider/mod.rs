//! The providers: their manifests, their sign-in flows, and the calls to their APIs.
//!
//! A token is sent only to a URL that the operator configured, or that [`Provider::learned_url`] allows.

mod api;
mod api_key;
mod auto;
mod chatgpt;
mod client;
mod connector;
mod device;
mod ghe;
mod github;
mod manifest;
mod oauth;
mod payload;
mod pool;
mod quota;
mod registry;
pub mod sandbox;
mod template;
mod workspace;

use std::sync::Arc;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use url::{Origin, Url};

pub use api::{ANTHROPIC_BETA, Access, Call, Outcome, PROVIDER_REQUEST_ID};
pub use auto::{AUTO, AutoSession};
pub use client::{Client, SILENCE};
pub use connector::{direct_client, http_client, network_variables};
pub use github::Ticket;
pub use manifest::{CopilotRoute, Route};
pub use pool::Upstream;
pub use quota::Quota;
pub use registry::Providers;
pub use workspace::Workspace;

use crate::clock::{Clock, Millis};
use crate::config::{PREFIX, urls};
use crate::error::ApiError;
use crate::vault::{Grant, exposed};
use crate::wire::Refusal;
use manifest::{Auth, Flow};
use oauth::Tokens;

pub struct Provider {
    pub id: String,
    pub display_name: String,
    pub hint: Option<String>,
    pub route: Route,
    /// Empty if the provider asks for none.
    pub client_version: String,
    /// How many sign-ins may start, and in what span. 0 is no limit.
    pub sign_in_limit: (i64, Millis),
    /// Changes with the manifest and with each of its settings.
    revision: String,
    auth: Auth,
    domains: Vec<String>,
    /// That of the route's URL in the manifest, whatever a setting says.
    usual_origin: Origin,
    tenant: Option<ghe::Tenant>,
    integration_id: Option<String>,
    client_secret: Option<SecretString>,
    originator: String,
    discovered: device::Discovered,
    client: Arc<Client>,
    clock: Clock,
}

/// Why a provider did not give what was asked.
#[derive(Clone, Debug)]
pub enum Fault {
    /// It may pass by itself, and says nothing about the grant. `why` is for the log alone.
    Transient { why: String, retry_after: Option<u32> },
    /// The provider no longer accepts the grant.
    GrantRefused,
    /// A refusal that a person can act on.
    Refused(ApiError),
}

/// A sign-in that the provider has begun.
pub struct Started {
    pub stage: Stage,
    pub user_code: String,
    pub verification_url: String,
    pub expires_in: Millis,
    pub interval: Millis,
}

/// How far a sign-in has come. Each step spends what the one before it gave, so each is kept.
#[derive(Deserialize, Serialize)]
pub enum Stage {
    Waiting {
        #[serde(serialize_with = "exposed")]
        device_code: SecretString,
        user_code: String,
    },
    Approved {
        #[serde(serialize_with = "exposed")]
        code: SecretString,
        #[serde(serialize_with = "exposed")]
        verifier: SecretString,
    },
    Issued(Tokens),
}

pub enum Step {
    Pending,
    /// With the interval that the provider now wants, if it says.
    SlowDown(Option<Millis>),
    Expired,
    Next(Stage),
    Granted(Grant),
}

impl Provider {
    /// Where to keep what this provider has told of a session. What it told under other settings is not found there.
    pub fn cache_key(&self, record_id: &str) -> String {
        [&self.revision[..16], record_id].concat()
    }

    /// The whole name of one of its settings.
    pub fn setting(&self, name: &str) -> String {
        format!("{PREFIX}{}", registry::setting_name(&self.id, name))
    }

    pub async fn start_sign_in(&self) -> Result<Started, Fault> {
        match self.auth.flow {
            Flow::Chatgpt => chatgpt::start(self).await,
            _ => device::start(self).await,
        }
    }

    /// Takes a sign-in one step further, if it can go further.
    pub async fn advance_sign_in(&self, stage: &Stage) -> Result<Step, Fault> {
        match (stage, self.auth.flow) {
            (Stage::Waiting { device_code, user_code }, Flow::Chatgpt) => {
                chatgpt::poll(self, device_code, user_code).await
            }
            (Stage::Waiting { device_code, .. }, _) => device::poll(self, device_code).await,
            (Stage::Approved { code, verifier }, _) => chatgpt::exchange(self, code, verifier).await,
            (Stage::Issued(tokens), Flow::Chatgpt) => chatgpt::identify(self, tokens).map(Step::Granted),
            (Stage::Issued(tokens), Flow::Github) => github::identify(self, tokens).await.map(Step::Granted),
            (Stage::Issued(tokens), _) => device::identify(self, tokens).await.map(Step::Granted),
        }
    }

    /// Spends the grant's refresh token. The result is the only copy of the next one.
    pub async fn refresh(&self, grant: &Grant) -> Result<Grant, Fault> {
        match self.auth.flow {
            Flow::Chatgpt => chatgpt::refresh(self, grant).await,
            _ => device::refresh(self, grant).await,
        }
    }

    /// Ends a grant at the provider, if it offers a way.
    pub async fn revoke(&self, grant: &Grant) -> Result<(), Fault> {
        match self.auth.flow {
            Flow::Chatgpt => chatgpt::revoke(self, grant).await,
            Flow::Device => device::revoke(self, grant).await,
            Flow::Github => github::revoke(self, grant).await,
            Flow::ApiKey => Ok(()),
        }
    }

    /// A URL that a provider's reply named, if it may be trusted: HTTPS under the manifest's domains,
    /// or on the host of a URL that the operator configured.
    fn learned_url(&self, text: &str) -> Result<Url, Fault> {
        let allowed = Url::parse(text).ok().filter(urls::is_private_channel).filter(|url| {
            let host = url.host_str().unwrap_or_default();
            let under = |domain: &String| {
                host.strip_suffix(domain.as_str()).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
            };
            let configured = self.auth.url.iter().chain([&self.route.url]).any(|known| known.host() == Some(host));
            configured || url.scheme() == "https" && self.domains.iter().any(under)
        });
        allowed.ok_or_else(|| {
            let host = Url::parse(text).ok().map(|url| url.origin().ascii_serialization()).unwrap_or_default();
            Fault::transient(format!("it named a URL outside the manifest's domains: {host}"))
        })
    }

    /// A refusal whose message starts with the provider's name.
    fn refused(&self, code: &str, rest: &str) -> Fault {
        let message = format!("{} {rest}", self.display_name);
        Fault::Refused(ApiError::new(http::StatusCode::FORBIDDEN, code, message))
    }
}

impl Fault {
    /// For the log. It quotes no message of the provider's.
    pub fn why(&self) -> String {
        match self {
            Self::Transient { why, .. } => why.clone(),
            Self::GrantRefused => "it refused the grant".into(),
            Self::Refused(error) => format!("it refused ({})", error.code.as_deref().unwrap_or_default()),
        }
    }

    fn answered(refusal: &Refusal) -> Self {
        let why = format!("it answered {}", refusal.status.as_u16());
        Self::Transient { why, retry_after: refusal.error.retry_after }
    }

    fn transient(why: impl Into<String>) -> Self {
        Self::Transient { why: why.into(), retry_after: None }
    }
}
