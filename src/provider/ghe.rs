//! GitHub Enterprise Cloud with data residency. A tenant lives at `<name>.ghe.com`, and its tokens stay under that.

use anyhow::{Result, anyhow, ensure};

use super::Provider;
use super::manifest::{BaseUrl, Flow};
use super::sandbox;
use crate::vault::Grant;

const PUBLIC_API: &str = "api.github.com";

pub struct Tenant {
    pub host: String,
    /// Whether a setting chose it. A manifest's `id` already stands for the manifest's own host.
    is_from_setting: bool,
}

impl Tenant {
    /// The tenant that people sign in at, if it is one. `own` is the manifest's URL for that.
    pub fn at(url: &BaseUrl, own: &BaseUrl, setting: &str) -> Result<Option<Self>> {
        let Some(host) = tenant_of(url) else { return Ok(None) };
        ensure!(url.host() == Some(host), "{setting} must be the tenant's own address, https://{host}");
        Ok(Some(Self { host: host.into(), is_from_setting: own.host() != Some(host) }))
    }

    pub fn inference_url(&self) -> String {
        format!("https://copilot-api.{}", self.host)
    }
}

/// Where GitHub's REST API is: at the URL that a setting gives, else at the tenant's, else at the manifest's.
pub fn api_url(tenant: Option<&Tenant>, given: Option<BaseUrl>, own: BaseUrl, settings: [&str; 2]) -> Result<BaseUrl> {
    let host = tenant.map(|tenant| tenant.host.as_str());
    let url = match (given, host) {
        (Some(url), _) => url,
        (None, Some(host)) if own.host() == Some(PUBLIC_API) || tenant_of(&own).is_some_and(|other| other != host) => {
            BaseUrl::try_from(format!("https://api.{host}")).map_err(|problem| anyhow!(problem))?
        }
        (None, _) => own,
    };
    let is_githubs = url.host() == Some(PUBLIC_API) || tenant_of(&url).is_some();
    let [auth, api] = settings;
    ensure!(
        !is_githubs || tenant_of(&url) == host,
        "{auth} and {api} name two different GitHub hosts. For GHE.com, set the first alone, to https://<tenant>.ghe.com"
    );
    Ok(url)
}

impl Provider {
    /// The host that goes before each account's number, since two hosts may give out the same one.
    pub fn account_host(&self) -> Option<&str> {
        self.tenant.as_ref().filter(|tenant| tenant.is_from_setting).map(|tenant| tenant.host.as_str())
    }

    pub fn account_of(&self, number: impl std::fmt::Display) -> String {
        self.account_host().map_or(number.to_string(), |host| format!("{host}/{number}"))
    }

    /// `false` for a grant from another GitHub host, to which alone its token may go. So too between a provider and
    /// the sandbox that stands in for it.
    pub fn issued(&self, grant: &Grant) -> bool {
        let is_sandboxes = grant.client_id.as_deref() == Some(sandbox::CLIENT_ID);
        let is_same_host = self.auth.flow != Flow::Github
            || grant.account_id.split_once('/').map(|(host, _)| host) == self.account_host();
        is_same_host && (self.id == "sandbox" || is_sandboxes == (self.auth.client_id == sandbox::CLIENT_ID))
    }
}

fn tenant_of(url: &BaseUrl) -> Option<&str> {
    let host = url.host()?.trim_end_matches('.');
    let labels = host.strip_suffix(".ghe.com")?;
    Some(&host[labels.rfind('.').map_or(0, |dot| dot + 1)..])
}
