//! `/v1`: OpenAI's API, on the caller's own subscription.

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};
use tokio::time::Instant;

use super::reply::{self, Body, json};
use super::stream::EventStream;
use super::{App, Reply, Request, body};
use crate::control::usage::Meter;
use crate::control::{Admitted, Share};
use crate::session::{Answer, Error, Result};
use crate::wire::json::object;
use crate::wire::models::Model;
use crate::wire::{self, ApiError, Wire};

const DEFAULT: &str = "default";

pub async fn call(app: &App, admitted: Admitted, wire: Wire, request: Request) -> Result<Reply> {
    let (mut meter, began) = (app.gate.meter(&admitted), Instant::now());
    let mut result = answer(app, admitted, wire, request, &mut meter).await;
    match result.as_mut().map(Response::body_mut) {
        Ok(Body::Events(stream)) => (stream.meter, stream.began) = (Some(meter), Some(began)),
        Ok(Body::Whole(_)) => {}
        Err(_) => meter.failed = true,
    }
    result
}

pub async fn models(app: &App, mut admitted: Admitted) -> Result<Reply> {
    let models = app.sessions.models(&mut admitted.caller).await?;
    let data = Vec::from_iter(offered(&models, &admitted).map(Model::object));
    Ok(json(StatusCode::OK, &object! {"object": "list", "data": data}))
}

pub async fn model(app: &App, mut admitted: Admitted, id: &str) -> Result<Reply> {
    let id = percent_encoding::percent_decode_str(id).decode_utf8_lossy();
    let models = app.sessions.models(&mut admitted.caller).await?;
    let mut described = models.iter().filter(|model| model.is_described && admitted.allows_model(&model.id));
    let model = match id.as_ref() {
        DEFAULT => default_model(&models, &admitted)?,
        id => described.find(|model| model.id == id).ok_or_else(|| {
            ApiError::new(StatusCode::NOT_FOUND, "model_not_found", "This account has no such model. See /v1/models.")
        })?,
    };
    Ok(json(StatusCode::OK, &model.object()))
}

pub fn unsupported() -> Error {
    let message = "The relay serves POST /v1/chat/completions, /v1/responses and /v1/embeddings, and GET /v1/models.";
    ApiError::unsupported_endpoint(message).into()
}

async fn answer(app: &App, admitted: Admitted, wire: Wire, request: Request, meter: &mut Meter) -> Result<Reply> {
    let mut share = app.capacity.share(&admitted.caller.identity().id.0)?;
    let (Answer { response, translator, secrets, mut headers, ignored }, streams) =
        send(app, admitted, wire, request, meter, &mut share).await?;
    share.hold(0)?;
    if !ignored.is_empty()
        && let Ok(names) = HeaderValue::try_from(wire::list_names(&ignored))
    {
        headers.insert("x-relay-ignored-params", names);
    }
    let reply = async {
        let mut stream = EventStream::new(response, translator, secrets, app.settings.heartbeat, share)?;
        if !streams {
            let whole = stream.whole().await;
            meter.tokens = stream.tokens();
            return Ok(reply::typed(StatusCode::OK, "application/json", whole?));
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

/// Also tells whether the caller wants a stream. The request's body and the user's key end here, before
/// the answer is waited for.
async fn send(
    app: &App,
    mut admitted: Admitted,
    wire: Wire,
    request: Request,
    meter: &mut Meter,
    share: &mut Share,
) -> Result<(Answer, bool)> {
    // Twice, since a body of short texts is copied to be sent on.
    let body = body::read(request, app.settings.limits.body_bytes, |bytes| share.hold(2 * bytes)).await?;
    let mut request = wire::Request::parse(wire, &body)?;
    if request.model == DEFAULT && wire != Wire::Embeddings {
        let models = Box::pin(app.sessions.models(&mut admitted.caller)).await?;
        request.set_model(&default_model(&models, &admitted)?.id);
    }
    meter.model.clone_from(&request.model);
    admitted.check_model(&request.model)?;
    let answer = app.sessions.call_model(&mut admitted.caller, &mut request).await;
    // Auto has chosen by now.
    meter.model = request.model;
    meter.model_exists = answer.is_ok();
    Ok((answer?, request.stream))
}

fn offered<'a>(models: &'a [Model], admitted: &Admitted) -> impl Iterator<Item = &'a Model> {
    models.iter().filter(|model| model.is_listed && admitted.allows_model(&model.id))
}

/// The first chat model that the account and the project allow, unless the provider has one of that very name.
fn default_model<'a>(models: &'a [Model], admitted: &Admitted) -> Result<&'a Model> {
    let own = offered(models, admitted).find(|model| model.id == DEFAULT);
    if let Some(model) = own.or_else(|| offered(models, admitted).find(|model| model.is_chat())) {
        return Ok(model);
    }
    let (status, code, message) = match models.iter().any(|model| model.is_listed && model.is_chat()) {
        true => (StatusCode::FORBIDDEN, "model_not_allowed", "This app allows none of this account's chat models."),
        false => (StatusCode::NOT_FOUND, "model_not_found", "The provider lists no chat model for this account."),
    };
    Err(ApiError::new(status, code, message).into())
}
