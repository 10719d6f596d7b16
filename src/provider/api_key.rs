//! Providers that take the user's own API key in place of a sign-in.

use secrecy::{ExposeSecret, SecretString};

use super::manifest::Flow;
use super::{Access, Call, Fault, Provider};
use crate::vault::{Grant, NEVER, digest};

impl Provider {
    pub fn takes_api_key(&self) -> bool {
        self.auth.flow == Flow::ApiKey
    }

    /// The grant for a key that the provider accepts. One key is one user.
    pub async fn grant_for_key(&self, key: SecretString) -> Result<Grant, Fault> {
        let grant = Grant {
            provider: self.id.clone(),
            account_id: digest("api key", key.expose_secret()),
            access: key,
            expires: NEVER,
            originator: self.originator.clone(),
            ..Grant::default()
        };
        self.check(&grant).await.map(|()| grant)
    }

    /// Asks the provider whether it accepts a token at all, with a call that costs nothing.
    pub async fn check(&self, grant: &Grant) -> Result<(), Fault> {
        let access = Access::new(grant);
        let outcome = tokio::time::timeout(super::oauth::TIMEOUT, self.call(&access, &Call::Check)).await;
        let response = match outcome.map_err(|_| Fault::transient("it did not answer in time"))??.result {
            Ok(response) => response,
            Err(refusal) => {
                let status = refusal.status.as_u16();
                return Err(match status {
                    401 | 403 if refusal.blames_token && !refusal.is_page => Fault::GrantRefused,
                    400..=403 if !refusal.is_page => Fault::Refused(refusal.error),
                    _ => Fault::answered(&refusal),
                });
            }
        };
        // A URL that is a little wrong often gives a web page, with status 200, for any key.
        let body = Self::read_answer(response).await?;
        let is_json = serde_json::from_slice::<serde::de::IgnoredAny>(&body).is_ok();
        if is_json { Ok(()) } else { Err(Fault::transient("its answer is not JSON")) }
    }
}
