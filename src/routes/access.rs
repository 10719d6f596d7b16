//! Who may call a route. Each kind makes its check before any of the body is read, and gives the handler a proof.

use super::api::credentials;
use super::openapi::Operation;
use super::{Request, RequestContext, not_found, proofs};
use crate::control::operators::LoggedIn;
use crate::control::operators::logins::Client;
use crate::control::roles::Permission;
use crate::control::{Admitted, Authority, Permitted, RouteClass};
use crate::error::{Denial, Result};
use crate::vault::ProjectId;

const SIGN_IN_FAILURES: [u16; 5] = [400, 403, 429, 502, 503];
const ADMIN_FAILURES: [u16; 6] = [400, 403, 404, 409, 429, 503];

pub trait Access {
    type Proof;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<Self::Proof>;

    fn describe(self, _operation: &mut Operation)
    where
        Self: Sized,
    {
    }
}

pub struct Anyone;
/// Anyone, from a page that the project lists. The handler finds out which project that is.
pub struct Browser;
/// The same, within the limit on new sign-ins.
pub struct NewSignIn;
/// An end user with a JWT.
pub struct User(pub RouteClass);
/// Anyone, within the limit on the console's logins.
pub struct Console;
pub struct Operator;
pub struct Superadmin;
/// An operator or an API key that has this permission in the path's project.
pub struct Project(pub Permission);
/// The same, or any member whom the path's last parameter names.
pub struct ProjectOrSelf(pub Permission);
/// One of the operator's other services.
pub struct Internal;
/// GitHub, once there is a secret. The handler checks the signature, which is of the body.
pub struct Github;

/// The thumbprint of the key that a sign-in has proved to hold, if it has.
pub struct BoundTo(pub Option<String>);

/// Proof that a request came with the internal secret.
pub struct Service(());

impl Access for Anyone {
    type Proof = ();

    async fn check(self, _: &mut RequestContext<'_>, _: &Request) -> Result<()> {
        Ok(())
    }
}

impl Access for Browser {
    type Proof = ();

    async fn check(self, _: &mut RequestContext<'_>, _: &Request) -> Result<()> {
        Ok(())
    }

    fn describe(self, operation: &mut Operation) {
        operation.fails(&SIGN_IN_FAILURES);
    }
}

impl Access for NewSignIn {
    type Proof = BoundTo;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<BoundTo> {
        let admit = context.app.gate.limit_starts(context.from.ip);
        if !request.headers().contains_key(proofs::HEADER) {
            return admit.await.map(|()| BoundTo(None));
        }
        let proof = proofs::check(context, request, None).map_err(Denial::Proof)?;
        proofs::spend(&context.app.store, &proof, admit).await?;
        Ok(BoundTo(Some(proof.thumbprint)))
    }

    fn describe(self, operation: &mut Operation) {
        operation.secure(&[&[], &["proof"]], "Anyone. With a proof, the session is bound to its key.");
        operation.fails(&SIGN_IN_FAILURES);
    }
}

impl Access for User {
    type Proof = Admitted;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<Admitted> {
        let app = context.app;
        let prove = |jwt: &[u8]| proofs::check(context, request, Some(jwt));
        let caller = app.sessions.authenticate(request.headers(), &context.from, prove).await?;
        *context.record = Some(caller.record_id().to_owned());
        let admitted = app.gate.identify(caller, request.headers(), self.0).await?;
        context.origin_may_read = context.origin.is_some_and(|origin| admitted.allows_origin(origin));
        match &admitted.caller.proof {
            Some(proof) => Box::pin(proofs::spend(&app.store, proof, app.gate.admit(&admitted, self.0))).await?,
            None => app.gate.admit(&admitted, self.0).await?,
        }
        Ok(admitted)
    }

    fn describe(self, operation: &mut Operation) {
        let who = match self.0 {
            RouteClass::SignOut | RouteClass::Browser => "An end user, with the session's JWT.",
            _ => "An end user, with the session's JWT or a short token.",
        };
        operation.secure(&[&["userJwt"], &["userJwt", "apiKey"], &["userJwtAsKey"], &["boundJwt", "proof"]], who);
        operation.fails(&[403, 429, 503]);
    }
}

impl Access for Console {
    type Proof = Client;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<Client> {
        context.app.gate.limit_console(context.from.ip).await?;
        credentials::client(context, request.headers())
    }

    fn describe(self, operation: &mut Operation) {
        operation.fails(&ADMIN_FAILURES);
    }
}

impl Access for Operator {
    type Proof = LoggedIn;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<LoggedIn> {
        credentials::principal(context, request).await?.operator(&context.app.store).await
    }

    fn describe(self, operation: &mut Operation) {
        operation.secure(&[&["operatorToken"]], "Any operator.");
        operation.fails(&ADMIN_FAILURES);
    }
}

/// Proof that the operator is a superadmin.
pub struct AsSuperadmin(Authority);

impl AsSuperadmin {
    pub fn authority(&self) -> &Authority {
        &self.0
    }
}

impl Access for Superadmin {
    type Proof = AsSuperadmin;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<AsSuperadmin> {
        credentials::principal(context, request).await?.superadmin(&context.app.store).await.map(AsSuperadmin)
    }

    fn describe(self, operation: &mut Operation) {
        operation.secure(&[&["operatorToken"]], "A superadmin.");
        operation.fails(&ADMIN_FAILURES);
    }
}

impl Access for Project {
    type Proof = Permitted;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<Permitted> {
        credentials::principal(context, request).await?.permit(&context.app.store, &project_of(context), self.0).await
    }

    fn describe(self, operation: &mut Operation) {
        match self.0.needs() {
            (role, None) => operation.secure(&[&["operatorToken"]], &format!("The role {role} or above.")),
            (role, Some(scope)) => {
                let who = format!("The role {role} or above, or a key with the scope {}.", scope.name());
                operation.secure(&[&["operatorToken"], &["apiKey"]], &who);
            }
        }
        operation.fails(&ADMIN_FAILURES);
    }
}

impl Access for ProjectOrSelf {
    type Proof = Permitted;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<Permitted> {
        let principal = credentials::principal(context, request).await?;
        let permission = if principal.actor().id == context.id() { Permission::See } else { self.0 };
        principal.permit(&context.app.store, &project_of(context), permission).await
    }

    fn describe(self, operation: &mut Operation) {
        let who = format!("The role {} or above, or the member themselves.", self.0.needs().0);
        operation.secure(&[&["operatorToken"]], &who);
        operation.fails(&ADMIN_FAILURES);
    }
}

impl Access for Internal {
    type Proof = Service;

    async fn check(self, context: &mut RequestContext<'_>, request: &Request) -> Result<Service> {
        let sent = request.headers().get("x-internal-secret").map_or(&[][..], |value| value.as_bytes());
        let is_right = context.app.sessions.keyring().is_internal_secret(sent).ok_or_else(not_found)?;
        if is_right { Ok(Service(())) } else { Err(Denial::InternalSecret.into()) }
    }

    fn describe(self, operation: &mut Operation) {
        operation.secure(&[&["internalSecret"]], "A service that has the internal secret.");
        operation.fails(&[404, 503]);
    }
}

impl Access for Github {
    type Proof = ();

    async fn check(self, context: &mut RequestContext<'_>, _: &Request) -> Result<()> {
        context.app.sessions.keyring().takes_github_webhooks().then_some(()).ok_or_else(not_found)
    }

    fn describe(self, operation: &mut Operation) {
        operation.secure(&[&["githubSignature"]], "GitHub.");
        operation.fails(&[404, 503]);
    }
}

fn project_of(context: &RequestContext<'_>) -> ProjectId {
    ProjectId::new(context.parameters.first().cloned().unwrap_or_default())
}
