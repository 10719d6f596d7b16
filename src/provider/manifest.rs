//! The manifest: all that varies between providers without code.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};
use http::HeaderName;
use serde::Deserialize;
use url::Url;

use super::quota::QuotaSource;
use super::template::Template;
use crate::config::urls;
use crate::vault;
use crate::wire::{Api, Pattern, Rules};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub id: String,
    pub display_name: String,
    pub hint: Option<String>,
    #[serde(default)]
    pub domains: Vec<String>,
    #[serde(default)]
    pub client_version: String,
    pub auth: Auth,
    /// The first is the default.
    pub routes: Vec<Route>,
    /// Of the manifest's text.
    #[serde(skip)]
    pub digest: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Auth {
    pub flow: Flow,
    pub url: Option<BaseUrl>,
    #[serde(default)]
    pub client_id: String,
    #[serde(default)]
    pub scopes: Vec<String>,
    pub discovery: Option<Endpoint>,
    pub device_endpoint: Option<Endpoint>,
    pub poll_endpoint: Option<Endpoint>,
    pub token_endpoint: Option<Endpoint>,
    pub userinfo_endpoint: Option<Endpoint>,
    pub revocation_endpoint: Option<Endpoint>,
    pub verification_page: Option<Endpoint>,
    #[serde(default)]
    pub redirect_uri: String,
    #[serde(default)]
    pub headers: Headers,
    #[serde(default)]
    pub start_params: BTreeMap<String, Template>,
    /// The claim that names the account; `sub` if not given.
    pub account_claim: Option<String>,
    /// Claims that, where a token has them, must have these values for it to stand for one person.
    #[serde(default)]
    pub personal_claims: BTreeMap<String, String>,
    /// Claims of the access token that a refresh sends back.
    #[serde(default)]
    pub refresh_claims: Vec<String>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Flow {
    /// RFC 8628.
    Device,
    Chatgpt,
    Github,
    ApiKey,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub name: String,
    pub(super) url: BaseUrl,
    pub(super) models_path: Option<Template>,
    /// Where a key is tested; the list of models if not given.
    pub(super) check_path: Option<Template>,
    pub(super) quota: Option<QuotaSource>,
    /// Where ChatGPT tells each workspace's origin.
    pub(super) workspace_path: Option<String>,
    #[serde(default)]
    pub(super) headers: Headers,
    /// Whether the token goes in `x-api-key`, as Anthropic takes its keys, and not in `Authorization`.
    #[serde(default)]
    pub(super) api_key_header: bool,
    /// Reply headers that go on to the caller.
    #[serde(default)]
    pub(super) pass_headers: Vec<Pattern>,
    pub copilot: Option<CopilotRoute>,
    /// Whether the list of models says which API each one speaks.
    #[serde(default)]
    #[serde(alias = "wire_by_model")]
    pub api_by_model: bool,
    /// Models that do not speak chat, though the route does.
    #[serde(default)]
    pub responses_only: Vec<Pattern>,
    chat: Option<Rules>,
    responses: Option<Rules>,
    messages: Option<Rules>,
    embeddings: Option<Rules>,
    images: Option<Rules>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum CopilotRoute {
    Exchange,
    Direct,
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct BaseUrl(pub Url);

/// A path under the sign-in URL, or a whole URL.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Endpoint(pub String);

#[derive(Default, Deserialize)]
#[serde(try_from = "BTreeMap<String, Template>")]
pub struct Headers(pub Vec<(HeaderName, Template)>);

impl Manifest {
    pub fn parse(text: &str) -> Result<Self> {
        let mut manifest: Self = toml::from_str(text).map_err(|error| describe(text, &error))?;
        for domain in &mut manifest.domains {
            *domain = domain.trim().trim_start_matches(['*', '.']).to_ascii_lowercase();
        }
        manifest.check()?;
        manifest.digest = vault::digest("manifest", text);
        Ok(manifest)
    }

    fn check(&self) -> Result<()> {
        let Self { id, auth, routes, .. } = self;
        let in_id = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
        ensure!(
            (1..=32).contains(&id.len()) && id.bytes().all(in_id),
            "`id` must be 1 to 32 lower-case letters, digits and hyphens"
        );
        ensure!(!self.display_name.trim().is_empty(), "`display_name` must not be empty");
        let is_domain = |text: &String| text.contains('.') && text.bytes().all(|byte| in_id(byte) || byte == b'.');
        ensure!(
            self.domains.iter().all(is_domain),
            "`domains` must be names such as example.com, with no scheme or path"
        );

        let (endpoints, needed) = match auth.flow {
            Flow::Chatgpt => (
                [&auth.device_endpoint, &auth.poll_endpoint, &auth.token_endpoint, &auth.verification_page]
                    .iter()
                    .all(|endpoint| endpoint.is_some()),
                "`device_endpoint`, `poll_endpoint`, `token_endpoint` and `verification_page`",
            ),
            Flow::Device | Flow::Github => (
                auth.discovery.is_some() || auth.device_endpoint.is_some() && auth.token_endpoint.is_some(),
                "`discovery`, or `device_endpoint` and `token_endpoint`",
            ),
            Flow::ApiKey => (true, ""),
        };
        ensure!(endpoints, "[auth] needs {needed}");
        ensure!(auth.url.is_some() || auth.flow == Flow::ApiKey, "[auth] needs `url`");

        ensure!(!routes.is_empty(), "it needs at least one [[routes]]");
        for (at, route) in routes.iter().enumerate() {
            let name = &route.name;
            ensure!(routes[..at].iter().all(|other| other.name != *name), "two routes are named {name}");
            ensure!(
                Api::ALL.into_iter().any(|api| route.rules(api).is_some()),
                "route {name} speaks nothing: add [routes.chat], [routes.responses], [routes.messages] or [routes.embeddings]"
            );
            ensure!(
                route.copilot.is_some() == (auth.flow == Flow::Github),
                "route {name}: `copilot` goes with the flow \"github\", and only with it"
            );
        }
        Ok(())
    }
}

impl Route {
    /// `None` if the route does not speak the API.
    pub fn rules(&self, api: Api) -> Option<&Rules> {
        match api {
            Api::Chat => self.chat.as_ref(),
            Api::Responses => self.responses.as_ref(),
            Api::Messages => self.messages.as_ref(),
            Api::Embeddings => self.embeddings.as_ref(),
            Api::Images => self.images.as_ref(),
        }
    }
}

impl Auth {
    pub fn resolve(&self, endpoint: Option<&Endpoint>) -> Option<String> {
        let Endpoint(text) = endpoint?;
        Some(if text.starts_with('/') { self.url.as_ref()?.join(text) } else { text.clone() })
    }
}

impl BaseUrl {
    pub fn join(&self, path: &str) -> String {
        [self.0.as_str().trim_end_matches('/'), path].concat()
    }

    /// As [`Self::join`], for a path that may climb with `..`.
    pub fn resolve(&self, path: &str) -> Result<Url, url::ParseError> {
        Url::parse(&self.join(&format!("/{}", path.trim_start_matches('/'))))
    }

    pub fn host(&self) -> Option<&str> {
        self.0.host_str()
    }
}

impl TryFrom<String> for BaseUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        urls::base_url(text.trim()).map(Self).ok_or_else(|| format!("must be {}", urls::BASE_URL))
    }
}

impl TryFrom<String> for Endpoint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim();
        let is_path = text.starts_with('/') && text.parse::<http::Uri>().is_ok();
        let is_url = Url::parse(text).is_ok_and(|url| urls::is_private_channel(&url));
        let valid = (is_path || is_url).then(|| Self(text.to_owned()));
        valid.ok_or("must be a path that starts with /, or an https:// URL")
    }
}

impl TryFrom<BTreeMap<String, Template>> for Headers {
    type Error = String;

    fn try_from(headers: BTreeMap<String, Template>) -> Result<Self, String> {
        let ours = ["authorization", "host", "content-length", "content-type", "transfer-encoding", "connection"];
        let checked = headers.into_iter().map(|(name, value)| match HeaderName::try_from(&name) {
            Ok(header) if !ours.contains(&header.as_str()) => Ok((header, value)),
            _ => Err(format!("`{name}` is not a header that a manifest can set")),
        });
        checked.collect::<Result<_, _>>().map(Self)
    }
}

/// The line's number and the fault, but not the line, which may hold a key.
fn describe(text: &str, error: &toml::de::Error) -> anyhow::Error {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let number = 1 + before.matches('\n').count();
    let line = text.lines().nth(number - 1).unwrap_or_default();
    let advice = match line.chars().find(|c| matches!(c, '“' | '”' | '‘' | '’' | '\u{A0}' | '\u{200B}')) {
        Some('\u{A0}' | '\u{200B}') => "; the line has an invisible character, so type it again",
        Some(_) => "; the line has curly quotes, and TOML needs straight ones",
        None => "",
    };
    anyhow!("line {number}: {}{advice}", error.message().trim())
}
