//! Where a ChatGPT workspace is served. One that is bound to a region has an origin or a header of its own.

use std::time::Duration;

use http::{HeaderName, HeaderValue};
use url::Position;

use super::{Fault, Provider};
use crate::vault::Grant;
use crate::wire::json::Object;

pub(super) const ROUTING: HeaderName = HeaderName::from_static("x-openai-account-routing-override");
/// Short, since a model call waits for it, and can do without.
const TIMEOUT: Duration = Duration::from_secs(5);

/// The default is the route's own URL, and no header.
#[derive(Default)]
pub struct Workspace {
    pub(super) url: Option<String>,
    pub(super) routing: Option<HeaderValue>,
}

impl Provider {
    pub fn has_workspaces(&self) -> bool {
        self.route.workspace_path.is_some()
    }

    pub async fn workspace(&self, grant: &Grant) -> Result<Workspace, Fault> {
        let Some(path) = &self.route.workspace_path else { return Ok(Workspace::default()) };
        let body = self.ask_of_account(path, grant, TIMEOUT).await?.map_err(|refusal| Fault::answered(&refusal))?;
        let body = str::from_utf8(&body).ok().and_then(Object::parse).unwrap_or_default();
        let Some(account) = body.objects("accounts").find(|account| account.is("id", &grant.account_id)) else {
            return Err(Fault::transient("its answer does not list the workspace"));
        };
        let routing = ["us", "us_cr"].into_iter().find(|routing| account.is("account_routing_override", routing));
        let url = match account.str("workspace_backend_origin").filter(|origin| origin != "NO_CONSTRAINT") {
            Some(origin) => self.moved_to(&origin)?,
            None => None,
        };
        Ok(Workspace { url, routing: routing.map(HeaderValue::from_static) })
    }

    /// `None` for the manifest's own origin, for which an operator's URL stands.
    fn moved_to(&self, origin: &str) -> Result<Option<String>, Fault> {
        let origin = self.learned_url(origin)?.origin();
        let path = &self.route.url.0[Position::BeforePath..];
        Ok((origin != self.usual_origin).then(|| origin.ascii_serialization() + path))
    }
}
