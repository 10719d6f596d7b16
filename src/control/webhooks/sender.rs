//! One signed request to an endpoint. Of the reply, only the status is read.

use std::error::Error;
use std::time::Duration;

use reqwest::Client;
use tokio::sync::OnceCell;
use url::Url;

use super::address::{NOT_ALLOWED, NotAllowed, Reach};
use crate::clock::{Millis, SECOND};
use crate::config::{Settings, Source};
use crate::provider::{direct_client, http_client, network_variables};
use crate::store::Webhook;
use crate::vault::Keyring;

const TIMEOUT: Duration = Duration::from_secs(15);

/// Its clients are made at first use, so a relay with no webhooks pays for none.
pub struct Sender {
    variables: Source,
    reach: Option<Reach>,
    trusting: OnceCell<Client>,
    /// With no proxy, which would be the one to choose the address.
    guarded: OnceCell<Client>,
}

impl Sender {
    pub fn new(source: &Source, settings: &Settings) -> Self {
        let (variables, reach) = (network_variables(source), Reach::of(settings));
        Self { variables, reach, trusting: OnceCell::new(), guarded: OnceCell::new() }
    }

    /// The reply's status, or why there is none, in words that tell nothing of the endpoint's network.
    pub async fn send(
        &self,
        keyring: &Keyring,
        to: &Webhook,
        id: &str,
        body: String,
        now: Millis,
    ) -> Result<u16, String> {
        let sealed_away = "its secret is sealed under an identity secret that the relay no longer has; rotate it";
        let (secrets, _) = keyring.open_signing_secrets(&to.sealed_secrets).ok_or(sealed_away)?;
        let live = secrets.iter().filter(|secret| now < secret.until);
        let signatures = Vec::from_iter(live.filter_map(|secret| secret.sign(id, now / SECOND, &body)));
        let url = Url::parse(&to.url).map_err(|_| "its URL is not valid")?;
        let client = match self.reach.as_ref().filter(|_| to.project_id.is_some()) {
            Some(reach) if !reach.may_try(&url) => return Err(format!("its URL {NOT_ALLOWED}")),
            Some(reach) => {
                let make = async || Ok(direct_client(&self.variables)?.dns_resolver(reach.clone()).build()?);
                self.guarded.get_or_try_init(make).await
            }
            None => self.trusting.get_or_try_init(async || http_client(&self.variables)).await,
        };
        let request = client.map_err(|_: anyhow::Error| "the relay cannot make an HTTP client")?.post(url);
        let request = request
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now / SECOND)
            .header("webhook-signature", signatures.join(" "));
        let reply = request.body(body).timeout(TIMEOUT).send().await;
        reply.map(|reply| reply.status().as_u16()).map_err(|error| why(&error))
    }
}

fn why(error: &reqwest::Error) -> String {
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    if causes.any(|cause| cause.is::<NotAllowed>()) {
        format!("its URL {NOT_ALLOWED}")
    } else if error.is_timeout() {
        format!("no reply within {} seconds", TIMEOUT.as_secs())
    } else if error.is_connect() {
        "no connection; check its host, its port and its certificate".into()
    } else {
        "the connection broke".into()
    }
}
