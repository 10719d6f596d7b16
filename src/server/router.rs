//! The table of routes. One that takes a user's JWT is authenticated here, before anything else is read.

use http::header::ALLOW;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::log::Line;
use crate::control::{Origin, RouteClass};
use crate::error::{ApiError, Error, Result};
use crate::routes::{App, Reply, Request, api, auth, openapi, pages, v1};
use crate::store::Provenance;
use crate::wire::Api;

/// What the edge knows of a request beside its own parts, and learns on the way.
pub struct Visit<'a> {
    pub from: Provenance,
    pub page: Option<Origin<'a>>,
    /// Whether that page may read the reply.
    pub may_read: bool,
    pub line: Line,
}

#[derive(Clone, Copy)]
pub struct Route {
    method: &'static str,
    /// The path. A last segment in braces stands for the rest of it.
    pub name: &'static str,
    handler: Handler,
}

#[derive(Clone, Copy)]
enum Handler {
    Open(Open),
    User(User),
    Admin(&'static api::Route),
    WrongMethod,
    NotFound,
}

#[derive(Clone, Copy)]
enum Open {
    Root,
    Health,
    Readiness,
    Asset,
    Widget,
    WidgetTypes,
    Playground,
    Console,
    Description,
    ApprovalForm,
    Approve,
    Providers,
    Start,
    Key,
    Poll,
    ValidateKey,
}

#[derive(Clone, Copy)]
enum User {
    Whoami,
    Quota,
    Revoke,
    Devices,
    RevokeDevice,
    RevokeOtherDevices,
    Call(Api),
    Models,
    Model,
    Unsupported,
}

const ROUTES: &[Route] = &[
    user("POST", "/v1/chat/completions", User::Call(Api::Chat)),
    user("POST", "/v1/responses", User::Call(Api::Responses)),
    user("POST", "/v1/embeddings", User::Call(Api::Embeddings)),
    user("GET", "/v1/models", User::Models),
    user("GET", "/v1/models/{id}", User::Model),
    user("GET", "/auth/whoami", User::Whoami),
    user("GET", "/auth/quota", User::Quota),
    user("POST", "/auth/revoke", User::Revoke),
    user("GET", "/auth/sessions", User::Devices),
    user("DELETE", "/auth/sessions", User::RevokeOtherDevices),
    user("DELETE", "/auth/sessions/{id}", User::RevokeDevice),
    open("GET", "/auth/providers", Open::Providers),
    open("POST", "/auth/start", Open::Start),
    open("POST", "/auth/key", Open::Key),
    open("GET", "/auth/poll/{sessionId}", Open::Poll),
    open("POST", "/api/internal/validate-key", Open::ValidateKey),
    open("GET", "/", Open::Root),
    open("GET", "/healthz", Open::Health),
    open("GET", "/readyz", Open::Readiness),
    open("GET", "/widget.js", Open::Widget),
    open("GET", "/widget.d.ts", Open::WidgetTypes),
    open("GET", "/try", Open::Playground),
    open("GET", "/console", Open::Console),
    open("GET", "/openapi.json", Open::Description),
    open("GET", "/assets/{name}", Open::Asset),
    open("GET", "/sandbox/approve", Open::ApprovalForm),
    open("POST", "/sandbox/approve", Open::Approve),
];

pub fn find(method: &Method, path: &str) -> Route {
    let method = if method == Method::HEAD { "GET" } else { method.as_str() };
    let mut on_path = all().filter(|route| route.is_at(path));
    if let Some(route) = on_path.clone().find(|route| route.method == method) {
        return route;
    }
    match on_path.next() {
        _ if path == "/v1" || path.starts_with("/v1/") => user("", "/v1/{other}", User::Unsupported),
        Some(route) => Route { handler: Handler::WrongMethod, ..route },
        None => Route { method: "", name: "unknown", handler: Handler::NotFound },
    }
}

/// What is rare or large is boxed, so that a request carries room only for its own handler.
pub async fn dispatch(app: &App, route: Route, request: Request, visit: &mut Visit<'_>) -> Result<Reply> {
    let handler = match route.handler {
        Handler::NotFound => return Err(pages::not_found()),
        Handler::WrongMethod => return Err(wrong_method(route)),
        Handler::Admin(route) => return Box::pin(api::dispatch(app, route, request, &visit.from)).await,
        Handler::Open(handler) => return Box::pin(for_anyone(app, handler, route, request, visit)).await,
        Handler::User(handler) => handler,
    };
    let caller = app.sessions.authenticate(request.headers(), &visit.from).await?;
    visit.line.record = Some(caller.record_id().to_owned());
    let admitted = app.gate.identify(caller, request.headers(), handler.need()).await?;
    visit.may_read = visit.page.is_some_and(|page| admitted.allows_origin(page));
    app.gate.admit(&admitted, handler.need()).await?;
    let (caller, parameter) = (&admitted.caller, route.parameter(request.uri().path()).unwrap_or_default());
    match handler {
        User::Whoami => Ok(auth::whoami(caller)),
        User::Quota => Box::pin(auth::quota(app, admitted.caller)).await,
        User::Revoke => Box::pin(auth::revoke(app, caller)).await,
        User::Devices => Box::pin(auth::devices(app, caller)).await,
        User::RevokeDevice => Box::pin(auth::revoke_device(app, caller, parameter)).await,
        User::RevokeOtherDevices => Box::pin(auth::revoke_other_devices(app, caller)).await,
        User::Call(api) => Box::pin(v1::call(app, admitted, api, request)).await,
        User::Models => Box::pin(v1::models(app, admitted)).await,
        User::Model => Box::pin(v1::model(app, admitted, parameter)).await,
        User::Unsupported => Err(v1::unsupported()),
    }
}

async fn for_anyone(app: &App, handler: Open, route: Route, request: Request, visit: &Visit<'_>) -> Result<Reply> {
    if matches!(handler, Open::Start | Open::Key) {
        app.gate.limit_starts(visit.from.ip).await?;
    }
    let parameter = route.parameter(request.uri().path()).unwrap_or_default();
    match handler {
        Open::Root => Ok(pages::root()),
        Open::Health => Ok(pages::health()),
        Open::Readiness => pages::readiness(app).await,
        Open::Asset => pages::asset(parameter),
        Open::Widget => Ok(pages::widget()),
        Open::WidgetTypes => Ok(pages::widget_types()),
        Open::Playground => pages::playground(app),
        Open::Console => Ok(pages::console()),
        Open::Description => Ok(openapi::reply()),
        Open::ApprovalForm => pages::approval_form(app, &request),
        Open::Approve => pages::approve(app, request).await,
        Open::ValidateKey => api::internal::validate_key(app, request).await,
        Open::Providers => auth::providers(app, &request, visit.page).await,
        Open::Start => auth::start(app, request, visit.page, &visit.from).await,
        Open::Key => auth::key(app, request, visit.page, &visit.from).await,
        Open::Poll => auth::poll(app, parameter, visit.page, visit.from.clone()).await,
    }
}

impl User {
    fn need(self) -> RouteClass {
        match self {
            Self::Revoke | Self::RevokeDevice | Self::RevokeOtherDevices => RouteClass::SignOut,
            Self::Devices | Self::Quota => RouteClass::Browser,
            Self::Whoami => RouteClass::Whoami,
            Self::Call(_) | Self::Models | Self::Model | Self::Unsupported => RouteClass::Backend,
        }
    }
}

impl Route {
    pub fn is_v1(&self) -> bool {
        self.name.starts_with("/v1/")
    }

    /// A module script is fetched with CORS, and this one must load even to say that an origin is not listed.
    pub fn is_for_any_origin(&self) -> bool {
        matches!(self.handler, Handler::Open(Open::Widget))
    }

    /// No other origin may call these, which is half of the console's guard against forged requests.
    pub fn is_for_no_other_origin(&self) -> bool {
        self.name.starts_with("/api/")
    }

    fn is_at(&self, path: &str) -> bool {
        match self.handler {
            Handler::Admin(route) => route.parameters(path).is_some(),
            _ => self.parameter(path).is_some(),
        }
    }

    /// `None` unless `path` is this route's. Empty for a route that has no parameter.
    fn parameter<'a>(&self, path: &'a str) -> Option<&'a str> {
        if !self.name.ends_with('}') {
            return (self.name == path).then_some("");
        }
        path.strip_prefix(self.name.rsplit_once('{')?.0).filter(|rest| !rest.is_empty())
    }
}

fn all() -> impl Iterator<Item = Route> + Clone {
    let admin = api::ROUTES.iter().map(|route| Route {
        method: route.method,
        name: route.name,
        handler: Handler::Admin(route),
    });
    ROUTES.iter().copied().chain(admin)
}

const fn open(method: &'static str, name: &'static str, handler: Open) -> Route {
    Route { method, name, handler: Handler::Open(handler) }
}

const fn user(method: &'static str, name: &'static str, handler: User) -> Route {
    Route { method, name, handler: Handler::User(handler) }
}

fn wrong_method(route: Route) -> Error {
    let methods: Vec<_> = all().filter(|other| other.name == route.name).map(|other| other.method).collect();
    let error =
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", format!("use {}", methods.join(" or ")));
    let allow = HeaderValue::try_from(methods.join(", ")).map(|methods| (ALLOW, methods));
    Error::from(error).with_headers(HeaderMap::from_iter(allow))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_description_has_every_route_and_no_other() {
        let document = openapi::document();
        let paths = document["paths"].as_object().unwrap().iter();
        let described = paths.flat_map(|(path, methods)| {
            methods.as_object().unwrap().keys().map(move |method| (method.to_uppercase(), path.as_str()))
        });
        assert_eq!(BTreeSet::from_iter(described), all().map(|route| (route.method.to_owned(), route.name)).collect());
    }
}
