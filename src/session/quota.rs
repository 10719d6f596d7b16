//! What is left of the caller's plan. Whatever the provider says here, the session stays.

use std::sync::Arc;

use http::HeaderMap;

use super::cache::Entry;
use super::{Caller, Sessions};
use crate::clock::MINUTE;
use crate::error::{ApiError, Error, Result};
use crate::provider::{Provider, Quota};

impl Sessions {
    pub async fn quota(self: &Arc<Self>, caller: &mut Caller) -> Result<Arc<Quota>> {
        let provider = &self.provider_of(caller)?;
        if !provider.tells_quota() {
            return Ok(Arc::default());
        }
        self.keep_fresh(caller).await?;
        let now = self.clock.now();
        let fetch = async || {
            let quota = self.ask_for_quota(provider, caller).await?;
            Ok(Entry { value: Ok(quota.into()), renew_at: now + MINUTE, expires_at: now + 10 * MINUTE })
        };
        // A failure is kept too, since apps ask again and again.
        self.quotas.get_or(&provider.cache_key(caller.record_id()), now, fetch, Err).await
    }

    /// A refused token is not renewed for this. That is left to a model call, whose refusal means more.
    async fn ask_for_quota(&self, provider: &Provider, caller: &Caller) -> Result<Quota> {
        let why = match provider.quota(&caller.grant).await {
            Ok(Ok(quota)) => return Ok(quota),
            Ok(Err(refusal)) if refusal.blames_version => {
                return Err(self.refused(provider, &refusal, None, HeaderMap::new()));
            }
            Ok(Err(refusal)) => format!("it answered {}", refusal.status.as_u16()),
            Err(fault) => fault.why(),
        };
        let message =
            format!("{} did not tell what is left of the plan. The session is intact.", provider.display_name);
        let error = ApiError { retry_after: Some(60), ..ApiError::bad_gateway("provider_error", message) };
        Err(Error::with_detail(error, format!("{}: {why}", provider.id)))
    }
}
