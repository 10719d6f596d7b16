//! Carries a model call from the caller's body to the reply, within the user's memory budget, and counts it.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use tokio::time::Instant;

use super::models::{DEFAULT, default_model};
use super::offload::offload;
use super::reply::{self, Body};
use super::stream::EventStream;
use super::{App, Reply, Request, body};
use crate::control::usage::Meter;
use crate::control::{Admitted, MemoryBudget};
use crate::error::{ApiError, Error, Result};
use crate::provider::ANTHROPIC_BETA;
use crate::session::{Answer, Sessions};
use crate::wire::{self, Action, Api};

/// A body of short texts is copied to be sent on.
const COPIES: usize = 2;
/// A body within both of these is worked on where it arrives, since that takes about a millisecond at most.
const LIGHT_BYTES: usize = 256 << 10;
const LIGHT_WEIGHT: usize = 1 << 20;

pub type Endpoint = (Api, Action);

/// A model call as it came.
struct Received {
    endpoint: Endpoint,
    betas: Vec<String>,
    sent: body::Sent,
    /// The body's, if that is known already.
    weight: Option<usize>,
}

pub async fn call(app: &App, admitted: Admitted, endpoint: Endpoint, request: Request) -> Result<Reply> {
    let mut meter = app.gate.meter(&admitted);
    let began = Instant::now();
    let mut result = answer(app, admitted, endpoint, request, &mut meter).await;
    match result.as_mut().map(Response::body_mut) {
        Ok(Body::Events(stream)) => {
            stream.meter = Some(meter);
            stream.began = Some(began);
        }
        Ok(Body::Full(_)) => {}
        Err(_) => meter.failed = true,
    }
    result
}

async fn answer(
    app: &App,
    admitted: Admitted,
    endpoint: Endpoint,
    request: Request,
    meter: &mut Meter,
) -> Result<Reply> {
    let budget = app.capacity.budget(&admitted.caller.identity().id.0)?;
    let (answer, streams, budget) = send(app, admitted, endpoint, request, meter, budget).await?;
    deliver(app, answer, streams, budget, &mut meter.tokens).await
}

/// `tokens` gets the counts of a non-streaming reply. A stream tells its own when it ends.
pub async fn deliver(
    app: &App,
    answer: Answer,
    streams: bool,
    mut budget: MemoryBudget,
    tokens: &mut (i64, i64),
) -> Result<Reply> {
    let Answer { response, translator, secrets, mut headers, ignored } = answer;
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
            *tokens = stream.tokens();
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
    endpoint: Endpoint,
    request: Request,
    meter: &mut Meter,
    mut budget: MemoryBudget,
) -> Result<(Answer, bool, MemoryBudget)> {
    let betas = if endpoint.0 == Api::Messages { betas(request.headers()) } else { Vec::new() };
    let sent = body::read(request, app.settings.limits.body_bytes, |bytes| budget.hold(COPIES * bytes)).await?;
    let weight = sent.plain().filter(|body| body.len() <= LIGHT_BYTES).map(wire::weight);
    let weight = weight.filter(|weight| *weight <= LIGHT_WEIGHT);
    let answer = if weight.is_some() {
        forward(&app.sessions, admitted, Received { endpoint, betas, sent, weight }, &mut budget, &mut meter.model)
            .await
    } else {
        let sessions = app.sessions.clone();
        let mut model = String::new();
        let answer;
        let work = async move {
            (
                forward(&sessions, admitted, Received { endpoint, betas, sent, weight }, &mut budget, &mut model).await,
                budget,
                model,
            )
        };
        (answer, budget, meter.model) = Box::pin(offload(work)).await.ok_or_else(|| Error::internal(&"panic"))?;
        answer
    };
    meter.model_exists = answer.is_ok();
    answer.map(|(answer, streams)| (answer, streams, budget))
}

/// `model` gets the name that the call is counted under.
async fn forward(
    sessions: &Arc<Sessions>,
    mut admitted: Admitted,
    Received { endpoint: (api, action), betas, sent, weight }: Received,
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
    request.set_action(action);
    request.betas = betas;
    if request.model == DEFAULT && api.is_for_conversations() {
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

fn betas(headers: &HeaderMap) -> Vec<String> {
    let lists = headers.get_all(ANTHROPIC_BETA).into_iter().filter_map(|list| list.to_str().ok());
    lists
        .flat_map(|list| list.split(','))
        .map(str::trim)
        .filter(|beta| !beta.is_empty())
        .take(64)
        .map(Into::into)
        .collect()
}
