//! From an error to its reply. The reason goes to the log, and every denial looks the same.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::log::Line;
use crate::error::{ApiError, Error, HttpError};
use crate::routes::router::ErrorShape;
use crate::routes::{Reply, json};
use crate::wire;
use crate::wire::json::object;

/// Makes a panic that one request's 500, so that its connection and the requests on it go on.
pub async fn contain(handler: impl Future<Output = Result<Reply, Error>>) -> Result<Reply, Error> {
    AssertUnwindSafe(handler).catch_unwind().await.unwrap_or_else(|_| Err(Error::internal(&"panic")))
}

pub fn reply(error: Error, shape: ErrorShape, line: &mut Line) -> Reply {
    match error {
        Error::Denied(denial) => {
            line.metrics.denial(line.reason.insert(denial.to_string()));
            let mut reply = json(StatusCode::UNAUTHORIZED, &object! {"error": "unauthorized"});
            reply.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            reply
        }
        Error::Store(cause) => {
            let error =
                ApiError::unavailable("store_unavailable", "The relay's database is not answering. Try again.", 1);
            tell(HttpError { error, detail: Some(cause), headers: HeaderMap::new() }, shape, line)
        }
        Error::Http(http) => tell(*http, shape, line),
    }
}

fn tell(HttpError { error, detail, headers }: HttpError, shape: ErrorShape, line: &mut Line) -> Reply {
    let code = error.code.as_deref().unwrap_or_default();
    line.reason = Some(detail.map_or_else(|| code.to_owned(), |detail| format!("{code}: {detail}")));
    let body = match shape {
        ErrorShape::Plain => object! {"error": error.message.as_str()},
        ErrorShape::OpenAi => object! {"error": error.object()},
        ErrorShape::Anthropic => wire::anthropic_error(&error),
    };
    let mut reply = json(error.status, &body);
    reply.headers_mut().extend(headers);
    if let Some(seconds) = error.retry_after {
        reply.headers_mut().insert(RETRY_AFTER, seconds.into());
    }
    if error.is_out_of_quota() {
        reply.headers_mut().insert("x-should-retry", HeaderValue::from_static("false"));
    }
    reply
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_is_a_500_that_quotes_nothing() {
        let Err(Error::Http(http)) = contain(async { panic!("a secret") }).await else { panic!("not contained") };
        assert_eq!(
            (http.error.status.as_u16(), http.error.message.as_str(), http.detail.as_deref()),
            (500, "The relay failed.", Some("panic"))
        );
    }
}
