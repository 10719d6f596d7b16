//! `/v1`: OpenAI's API, on the caller's own subscription.

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};

use super::reply::{self, Body, json};
use super::stream::EventStream;
use super::{App, Reply, Request, body};
use crate::session::{Answer, Caller, Error, Result};
use crate::wire::json::object;
use crate::wire::models::Model;
use crate::wire::{self, ApiError, Wire};

pub async fn call(app: &App, mut caller: Caller, wire: Wire, request: Request) -> Result<Reply> {
    // The block ends the life of the request's body, and then the key's ends, before the answer is waited for.
    let (answer, streams) = {
        let body = body::read(request, app.settings.max_body_bytes).await?;
        let request = wire::Request::parse(wire, &body)?;
        (app.sessions.call_model(&mut caller, &request).await?, request.stream)
    };
    drop(caller);

    let Answer { response, translator, token, mut headers, ignored } = answer;
    if let Some(names) = header_list(&ignored) {
        headers.insert("x-relay-ignored-params", names);
    }
    let reply = async {
        let mut stream = EventStream::new(response, translator, token, app.settings.heartbeat)?;
        if !streams {
            return Ok(reply::typed(StatusCode::OK, "application/json", stream.whole().await?));
        }
        stream.begin().await?;
        let mut reply = Response::new(Body::Events(Box::new(stream)));
        reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
        // Tells nginx, if it stands in front, not to hold events back.
        reply.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
        Ok::<_, ApiError>(reply)
    };
    match reply.await {
        Ok(mut reply) => {
            reply.headers_mut().extend(headers);
            Ok(reply)
        }
        Err(error) => Err(Error::from(error).with_headers(headers)),
    }
}

pub async fn models(app: &App, mut caller: Caller) -> Result<Reply> {
    let models = app.sessions.models(&mut caller).await?;
    let data: Vec<_> = models.iter().map(Model::object).collect();
    Ok(json(StatusCode::OK, &object! {"object": "list", "data": data}))
}

pub async fn model(app: &App, mut caller: Caller, id: &str) -> Result<Reply> {
    let id = percent_encoding::percent_decode_str(id).decode_utf8_lossy();
    let models = app.sessions.models(&mut caller).await?;
    let model = models.iter().find(|model| model.id == id).ok_or_else(|| {
        ApiError::new(StatusCode::NOT_FOUND, "model_not_found", "This account has no such model. See /v1/models.")
    })?;
    Ok(json(StatusCode::OK, &model.object()))
}

pub fn unsupported() -> Error {
    let message = "The relay serves POST /v1/chat/completions, /v1/responses and /v1/embeddings, and GET /v1/models.";
    ApiError::unsupported_endpoint(message).into()
}

/// The names are the caller's own text, so each is cut down to what is safe in a header.
fn header_list(names: &[String]) -> Option<HeaderValue> {
    let safe = |c: char| if c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '-') { c } else { '_' };
    let names: Vec<String> = names.iter().take(32).map(|name| name.chars().take(64).map(safe).collect()).collect();
    HeaderValue::try_from(names.join(", ")).ok().filter(|_| !names.is_empty())
}
