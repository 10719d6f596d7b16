//! Finds a request's route. A route checks who is calling, reads its handler's input, and only then runs the handler.

use futures_util::future::BoxFuture;
use http::header::ALLOW;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::openapi::Operation;
use super::table::{OTHER_V1, ROUTES};
use super::{Reply, Request, RequestContext, not_found};
use crate::error::{ApiError, Error, Result};

#[derive(Clone, Copy)]
pub struct Route {
    pub(super) method: &'static str,
    /// A segment in braces stands for any one segment. At the end of a path outside `/api`, it stands for all the rest.
    pub path: &'static str,
    pub handle: for<'a> fn(&'a mut RequestContext<'_>, Request) -> BoxFuture<'a, Result<Reply>>,
    pub(super) describe: fn(&mut Operation),
}

#[derive(Clone, Copy)]
pub enum ErrorShape {
    /// `{"error":"<message>"}`
    Plain,
    OpenAi,
    Anthropic,
}

macro_rules! routes {
    ($($tag:literal { $($method:ident $path:literal, $access:expr, $handler:path, $summary:literal $(, fails $statuses:expr)?;)* })*) => {
        &[$($(route!($tag stringify!($method), $path, $access, $handler, $summary $(, $statuses)?)),*),*]
    };
}

/// The handler takes the proof that `$access` gives, so the two must fit, and it cannot run without the check.
macro_rules! route {
    ($tag:literal $method:expr, $path:literal, $access:expr, $handler:path, $summary:literal $(, $statuses:expr)?) => {{
        use $crate::routes::{access::Access, input, output::Output};
        Route {
            method: $method,
            path: $path,
            handle: |context, request| {
                Box::pin(async move {
                    let proof = $access.check(context, &request).await?;
                    let input = input::read(request).await?;
                    Ok($handler(context, proof, input).await?.into_reply())
                })
            },
            describe: |operation| {
                operation.summarize($tag, $summary);
                $access.describe(operation);
                operation.describe_handler($handler);
                $(operation.fails(&$statuses);)?
            },
        }
    }};
}

pub(super) use {route, routes};

const UNKNOWN: Route = Route { method: "", path: "unknown", handle: |_, _| refuse(not_found()), describe: |_| {} };

/// The route, and the segments of `path` that stand where its own has braces.
pub fn find(method_given: &Method, path: &str) -> (Route, Vec<String>) {
    let method = if method_given == Method::HEAD { "GET" } else { method_given.as_str() };
    // A base URL that ends in a slash, joined to a path that starts with one.
    if path.contains("//") && path.trim_start_matches('/').starts_with("v1/") {
        let segments = path.split('/').filter(|segment| !segment.is_empty());
        return find(method_given, &segments.flat_map(|segment| ["/", segment]).collect::<String>());
    }
    let mut for_method = ROUTES.iter().filter(|route| route.method == method);
    if let Some(found) = for_method.find_map(|route| Some((*route, route.parameters(path)?))) {
        return found;
    }
    let route = match ROUTES.iter().find(|route| route.parameters(path).is_some()) {
        None if has_wrong_base(path) => Route { handle: |context, _| refuse(wrong_base(&context.app.url)), ..OTHER_V1 },
        _ if path == "/v1" || path.starts_with("/v1/") => OTHER_V1,
        Some(route) => Route { handle: |context, _| refuse(wrong_method(context.route)), ..*route },
        None => UNKNOWN,
    };
    (route, Vec::new())
}

impl Route {
    pub fn error_shape(&self) -> ErrorShape {
        match self.path.strip_prefix("/v1/") {
            Some(rest) if rest.starts_with("messages") => ErrorShape::Anthropic,
            Some(_) => ErrorShape::OpenAi,
            None => ErrorShape::Plain,
        }
    }

    /// A module script is fetched with CORS, and this one must load even to say that an origin is not listed.
    pub fn is_for_any_origin(&self) -> bool {
        self.path == "/widget.js"
    }

    /// No other origin may call these, which is half of the console's guard against forged requests.
    pub fn is_admin(&self) -> bool {
        self.path.starts_with("/api/")
    }

    /// `None` unless `path` is this route's.
    fn parameters(&self, path: &str) -> Option<Vec<String>> {
        let mut parameters = Vec::new();
        let mut pattern = self.path;
        let mut rest = path;
        while let Some((fixed, open)) = pattern.split_once('{') {
            rest = rest.strip_prefix(fixed)?;
            pattern = open.split_once('}')?.1;
            let end = rest.find('/').filter(|_| self.is_admin() || !pattern.is_empty()).unwrap_or(rest.len());
            if end == 0 {
                return None;
            }
            parameters.push(rest[..end].to_owned());
            rest = &rest[end..];
        }
        (rest == pattern).then_some(parameters)
    }
}

fn refuse<'a>(error: Error) -> BoxFuture<'a, Result<Reply>> {
    Box::pin(std::future::ready(Err(error)))
}

/// Whether it is a route under `/v1` with that part left out, or given twice.
fn has_wrong_base(path: &str) -> bool {
    let meant = match path.strip_prefix("/v1/v1/") {
        Some(rest) => format!("/v1/{rest}"),
        None => format!("/v1/{}", path.trim_start_matches('/')),
    };
    ROUTES.iter().any(|route| route.parameters(&meant).is_some())
}

fn wrong_base(url: &str) -> Error {
    let message = format!("The base URL is wrong. Use {url}/v1 for OpenAI's clients, and {url} for Anthropic's.");
    ApiError::new(StatusCode::NOT_FOUND, "not_found", message).into()
}

fn wrong_method(path: &str) -> Error {
    let methods = Vec::from_iter(ROUTES.iter().filter(|route| route.path == path).map(|route| route.method));
    let error =
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", format!("use {}", methods.join(" or ")));
    let allow = HeaderValue::try_from(methods.join(", ")).map(|methods| (ALLOW, methods));
    Error::from(error).with_headers(HeaderMap::from_iter(allow))
}
