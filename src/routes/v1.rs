//! `/v1`: OpenAI's API, on the caller's own subscription.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};
use tokio::time::Instant;

use super::offload::offload;
use super::reply::{self, Body, json};
use super::stream::EventStream;
use super::{App, Reply, Request, body};
use crate::control::usage::Meter;
use crate::control::{Admitted, MemoryBudget};
use crate::error::{ApiError, Error, Result};
use crate::session::{Answer, Sessions};
use crate::wire::json::object;
use crate::wire::models::Model;
use crate::wire::{self, Api};

const DEFAULT: &str = "default";
/// A body of short texts is copied to be sent on.
const COPIES: usize = 2;
/// A body within both of these is worked on where it arrives, since that takes about a millisecond at most.
const LIGHT_BYTES: usize = 256 << 10;
const LIGHT_WEIGHT: usize = 1 << 20;

pub async fn call(app: &App, admitted: Admitted, api: Api, request: Request) -> Result<Reply> {
    let (mut meter, began) = (app.gate.meter(&admitted), Instant::now());
    let mut result = answer(app, admitted, api, request, &mut meter).await;
    match result.as_mut().map(Response::body_mut) {
        Ok(Body::Events(stream)) => (stream.meter, stream.began) = (Some(meter), Some(began)),
        Ok(Body::Full(_)) => {}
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

async fn answer(app: &App, admitted: Admitted, api: Api, request: Request, meter: &mut Meter) -> Result<Reply> {
    let budget = app.capacity.budget(&admitted.caller.identity().id.0)?;
    let (Answer { response, translator, secrets, mut headers, ignored }, streams, mut budget) =
        send(app, admitted, api, request, meter, budget).await?;
    budget.hold(translator.held_bytes())?;
    if !ignored.is_empty()
        && let Ok(names) = HeaderValue::try_from(wire::list_names(&ignored))
    {
        headers.insert("x-relay-ignored-params", names);
    }
    let reply = async {
        let mut stream = EventStream::new(response, translator, secrets, app.settings.heartbeat, budget)?;
        if !streams {
            let body = stream.collect().await;
            meter.tokens = stream.tokens();
            return Ok(reply::typed(StatusCode::OK, "application/json", body?));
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
    admitted: Admitted,
    api: Api,
    request: Request,
    meter: &mut Meter,
    mut budget: MemoryBudget,
) -> Result<(Answer, bool, MemoryBudget)> {
    let sent = body::read(request, app.settings.limits.body_bytes, |bytes| budget.hold(COPIES * bytes)).await?;
    let weight = sent.plain().filter(|body| body.len() <= LIGHT_BYTES).map(wire::weight);
    let weight = weight.filter(|weight| *weight <= LIGHT_WEIGHT);
    let answer = if weight.is_some() {
        forward(&app.sessions, admitted, api, (sent, weight), &mut budget, &mut meter.model).await
    } else {
        let (sessions, mut model) = (app.sessions.clone(), String::new());
        let answer;
        let work = async move {
            (forward(&sessions, admitted, api, (sent, None), &mut budget, &mut model).await, budget, model)
        };
        (answer, budget, meter.model) = Box::pin(offload(work)).await.ok_or_else(|| Error::internal(&"panic"))?;
        answer
    };
    meter.model_exists = answer.is_ok();
    answer.map(|(answer, streams)| (answer, streams, budget))
}

/// `weight` is the body's, if that is known already. `model` gets the name that the call is counted under.
async fn forward(
    sessions: &Arc<Sessions>,
    mut admitted: Admitted,
    api: Api,
    (sent, weight): (body::Sent, Option<usize>),
    budget: &mut MemoryBudget,
    model: &mut String,
) -> Result<(Answer, bool)> {
    let body = sent.decode(|bytes| budget.hold(COPIES * bytes))?;
    let needed = COPIES * body.len() + weight.unwrap_or_else(|| wire::weight(&body));
    if !budget.could_hold(needed) {
        let message = "The request holds more messages or other JSON values than the relay has room for.";
        return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "request_too_large", message).into());
    }
    budget.hold(needed)?;
    let mut request = wire::Request::parse(api, &body)?;
    if request.model == DEFAULT && api != Api::Embeddings {
        let models = Box::pin(sessions.models(&mut admitted.caller)).await?;
        request.set_model(&default_model(&models, &admitted)?.id);
    }
    model.clone_from(&request.model);
    admitted.check_model(&request.model)?;
    let answer = sessions.call_model(&mut admitted.caller, &mut request).await;
    // Auto has chosen by now.
    *model = request.model;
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
