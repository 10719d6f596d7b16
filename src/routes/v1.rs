//! `/v1`: model calls, on the caller's own subscription.

use std::marker::PhantomData;
use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use schemars::JsonSchema;
use tokio::time::Instant;

use super::input::Input;
use super::models::{DEFAULT, default_model};
use super::offload::offload;
use super::openapi::Operation;
use super::output::{NoContent, Output};
use super::reply::{self, Body};
use super::schemas::{self, ChatCompletion, ChatRequest, Embeddings, EmbeddingsRequest, ResponsesRequest};
use super::stream::EventStream;
use super::{App, Reply, Request, RequestContext, body};
use crate::control::usage::Meter;
use crate::control::{Admitted, MemoryBudget};
use crate::error::{ApiError, Error, Result};
use crate::provider::ANTHROPIC_BETA;
use crate::session::{Answer, Sessions};
use crate::wire::{self, Api};

pub const PROVIDER_FAILURES: [u16; 11] = [400, 402, 404, 408, 409, 413, 415, 422, 451, 502, 504];
/// A body of short texts is copied to be sent on.
const COPIES: usize = 2;
/// A body within both of these is worked on where it arrives, since that takes about a millisecond at most.
const LIGHT_BYTES: usize = 256 << 10;
const LIGHT_WEIGHT: usize = 1 << 20;

/// A request whose body is read within its user's memory budget, and parsed only as deep as is needed. `T` describes it.
pub struct ModelRequest<T>(Request, PhantomData<T>);

/// A stream of events, or the JSON that `T` describes.
pub struct ModelReply<T>(Reply, PhantomData<T>);

/// A model call as it came.
struct Received {
    api: Api,
    betas: Vec<String>,
    sent: body::Sent,
    /// The body's, if that is known already.
    weight: Option<usize>,
}

impl<T: JsonSchema> Input for ModelRequest<T> {
    async fn read(request: Request) -> Result<Self> {
        Ok(Self(request, PhantomData))
    }

    fn describe(operation: &mut Operation) {
        operation.takes::<T>("application/json");
    }
}

impl<T: JsonSchema> Output for ModelReply<T> {
    fn into_reply(self) -> Reply {
        self.0
    }

    fn describe(operation: &mut Operation) {
        operation.gives::<T>(200, "application/json");
        operation.gives::<serde_json::Value>(200, "text/event-stream");
        operation.fails(&PROVIDER_FAILURES);
    }
}

pub async fn chat(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<ChatRequest>,
) -> Result<ModelReply<ChatCompletion>> {
    call(context.app, admitted, Api::Chat, request.0).await
}

pub async fn responses(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<ResponsesRequest>,
) -> Result<ModelReply<schemas::Response>> {
    call(context.app, admitted, Api::Responses, request.0).await
}

pub async fn messages(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<schemas::MessagesRequest>,
) -> Result<ModelReply<schemas::Message>> {
    call(context.app, admitted, Api::Messages, request.0).await
}

pub async fn embeddings(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<EmbeddingsRequest>,
) -> Result<ModelReply<Embeddings>> {
    call(context.app, admitted, Api::Embeddings, request.0).await
}

pub async fn unsupported(_: &RequestContext<'_>, _: Admitted, _: ()) -> Result<NoContent> {
    let message = "The relay serves POST /v1/chat/completions, /v1/responses, /v1/messages and /v1/embeddings, and GET /v1/models.";
    Err(ApiError::unsupported_endpoint(message).into())
}

async fn call<T>(app: &App, admitted: Admitted, api: Api, request: Request) -> Result<ModelReply<T>> {
    let mut meter = app.gate.meter(&admitted);
    let began = Instant::now();
    let mut result = answer(app, admitted, api, request, &mut meter).await;
    match result.as_mut().map(Response::body_mut) {
        Ok(Body::Events(stream)) => {
            stream.meter = Some(meter);
            stream.began = Some(began);
        }
        Ok(Body::Full(_)) => {}
        Err(_) => meter.failed = true,
    }
    Ok(ModelReply(result?, PhantomData))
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
    let betas = if api == Api::Messages { betas(request.headers()) } else { Vec::new() };
    let sent = body::read(request, app.settings.limits.body_bytes, |bytes| budget.hold(COPIES * bytes)).await?;
    let weight = sent.plain().filter(|body| body.len() <= LIGHT_BYTES).map(wire::weight);
    let weight = weight.filter(|weight| *weight <= LIGHT_WEIGHT);
    let answer = if weight.is_some() {
        forward(&app.sessions, admitted, Received { api, betas, sent, weight }, &mut budget, &mut meter.model).await
    } else {
        let sessions = app.sessions.clone();
        let mut model = String::new();
        let answer;
        let work = async move {
            (
                forward(&sessions, admitted, Received { api, betas, sent, weight }, &mut budget, &mut model).await,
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
    Received { api, betas, sent, weight }: Received,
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
