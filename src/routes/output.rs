//! What a handler can give. Each kind makes its reply, and also describes itself.

use http::header::{CONTENT_SECURITY_POLICY, LOCATION};
use http::{HeaderMap, HeaderValue, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;

use super::openapi::Operation;
use super::reply::{self, Reply};

/// No inline script or style, and nothing from another origin.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub trait Output {
    fn into_reply(self) -> Reply;

    fn describe(operation: &mut Operation);
}

pub struct Json<T, const STATUS: u16 = 200>(pub T);
pub struct Html<const STATUS: u16 = 200>(pub String);
/// A file's name, which tells its type, and its text.
pub struct File(pub &'static str, pub &'static str);
pub struct Redirect(pub String);
pub struct NoContent;
pub struct WithHeaders<T>(pub T, pub HeaderMap);

pub enum Either<A, B> {
    Left(A),
    Right(B),
}

impl<T: Serialize + JsonSchema, const STATUS: u16> Output for Json<T, STATUS> {
    fn into_reply(self) -> Reply {
        let body = serde_json::to_vec(&self.0).expect("the API's types serialize");
        reply::typed(status(STATUS), "application/json", body)
    }

    fn describe(operation: &mut Operation) {
        operation.gives::<T>(STATUS, "application/json");
    }
}

impl<const STATUS: u16> Output for Html<STATUS> {
    fn into_reply(self) -> Reply {
        let mut reply = reply::typed(status(STATUS), "text/html; charset=utf-8", self.0);
        reply.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
        reply
    }

    fn describe(operation: &mut Operation) {
        operation.gives::<String>(STATUS, "text/html");
    }
}

impl Output for File {
    fn into_reply(self) -> Reply {
        let content_type = match self.0.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        };
        reply::typed(StatusCode::OK, content_type, self.1)
    }

    fn describe(operation: &mut Operation) {
        operation.gives::<String>(200, "*/*");
    }
}

impl Output for Redirect {
    fn into_reply(self) -> Reply {
        let mut reply = reply::empty(StatusCode::SEE_OTHER);
        if let Ok(url) = HeaderValue::try_from(self.0) {
            reply.headers_mut().insert(LOCATION, url);
        }
        reply
    }

    fn describe(operation: &mut Operation) {
        operation.gives_nothing(303);
    }
}

impl Output for NoContent {
    fn into_reply(self) -> Reply {
        reply::empty(StatusCode::NO_CONTENT)
    }

    fn describe(operation: &mut Operation) {
        operation.gives_nothing(204);
    }
}

impl<T: Output> Output for WithHeaders<T> {
    fn into_reply(self) -> Reply {
        let mut reply = self.0.into_reply();
        reply.headers_mut().extend(self.1);
        reply
    }

    fn describe(operation: &mut Operation) {
        T::describe(operation);
    }
}

impl<A: Output, B: Output> Output for Either<A, B> {
    fn into_reply(self) -> Reply {
        match self {
            Self::Left(output) => output.into_reply(),
            Self::Right(output) => output.into_reply(),
        }
    }

    fn describe(operation: &mut Operation) {
        A::describe(operation);
        B::describe(operation);
    }
}

fn status(number: u16) -> StatusCode {
    StatusCode::from_u16(number).expect("a handler's type names a real status")
}
