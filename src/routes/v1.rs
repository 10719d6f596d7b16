//! `/v1`: model calls, on the caller's own subscription.

use std::marker::PhantomData;

use http::header::UPGRADE;
use http::{HeaderMap, Method, StatusCode};
use schemars::JsonSchema;

use super::input::{HeadInput, Input};
use super::model_call::{self, Endpoint};
use super::openapi::Operation;
use super::output::{NoContent, Output};
use super::schemas::*;
use super::{Reply, Request, RequestContext};
use crate::control::Admitted;
use crate::error::{ApiError, Result};
use crate::wire::{Action, Api};

pub const PROVIDER_FAILURES: [u16; 11] = [400, 402, 404, 408, 409, 413, 415, 422, 451, 502, 504];

/// A request whose body is read within its user's memory budget, and parsed only as deep as is needed. `T` describes it.
pub struct ModelRequest<T>(Request, PhantomData<T>);

/// A stream of events, or the JSON that `T` describes.
pub struct ModelReply<T>(Reply, PhantomData<T>);

/// The parameters of a request for a stored response that go upstream.
pub struct StoredQuery(Vec<(String, String)>);

impl<T> ModelRequest<T> {
    async fn send<R>(
        self,
        context: &RequestContext<'_>,
        admitted: Admitted,
        endpoint: Endpoint,
    ) -> Result<ModelReply<R>> {
        Ok(ModelReply(model_call::call(context.app, admitted, endpoint, self.0).await?, PhantomData))
    }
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

impl HeadInput for StoredQuery {
    fn from_head(request: &Request) -> Result<Self> {
        let pairs = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let is_known =
            |name: &str| matches!(name, "stream" | "starting_after" | "include" | "include[]" | "include_obfuscation");
        Ok(Self(pairs.into_owned().filter(|(name, _)| is_known(name)).collect()))
    }
}

pub async fn chat(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<ChatRequest>,
) -> Result<ModelReply<ChatCompletion>> {
    request.send(context, admitted, (Api::Chat, Action::Answer)).await
}

pub async fn responses(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<ResponsesRequest>,
) -> Result<ModelReply<Response>> {
    request.send(context, admitted, (Api::Responses, Action::Answer)).await
}

pub async fn compact(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<ResponsesRequest>,
) -> Result<ModelReply<Response>> {
    request.send(context, admitted, (Api::Responses, Action::Compact)).await
}

pub async fn messages(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<MessagesRequest>,
) -> Result<ModelReply<Message>> {
    request.send(context, admitted, (Api::Messages, Action::Answer)).await
}

pub async fn count_tokens(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<MessagesRequest>,
) -> Result<ModelReply<TokenCount>> {
    request.send(context, admitted, (Api::Messages, Action::CountTokens)).await
}

pub async fn embeddings(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<EmbeddingsRequest>,
) -> Result<ModelReply<Embeddings>> {
    request.send(context, admitted, (Api::Embeddings, Action::Answer)).await
}

pub async fn images(
    context: &RequestContext<'_>,
    admitted: Admitted,
    request: ModelRequest<ImagesRequest>,
) -> Result<ModelReply<Images>> {
    request.send(context, admitted, (Api::Images, Action::Answer)).await
}

pub async fn get_response(
    context: &RequestContext<'_>,
    admitted: Admitted,
    StoredQuery(pairs): StoredQuery,
) -> Result<ModelReply<StoredResponse>> {
    let streams = pairs.iter().any(|(name, value)| name == "stream" && value == "true");
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    let suffix = if query.is_empty() { query } else { format!("?{query}") };
    stored(context, admitted, Method::GET, &suffix, streams).await
}

pub async fn delete_response(
    context: &RequestContext<'_>,
    admitted: Admitted,
    _: (),
) -> Result<ModelReply<StoredResponse>> {
    stored(context, admitted, Method::DELETE, "", false).await
}

pub async fn cancel_response(
    context: &RequestContext<'_>,
    admitted: Admitted,
    _: (),
) -> Result<ModelReply<StoredResponse>> {
    stored(context, admitted, Method::POST, "/cancel", false).await
}

pub async fn unsupported(_: &RequestContext<'_>, _: Admitted, headers: HeaderMap) -> Result<NoContent> {
    // On this status alone, Codex goes over to HTTP at once.
    if headers.get(UPGRADE).is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket")) {
        let message = "The relay has no WebSockets. Use POST, with `stream`.";
        return Err(ApiError::new(StatusCode::UPGRADE_REQUIRED, "websockets_unsupported", message).into());
    }
    Err(no_such_endpoint().into())
}

fn no_such_endpoint() -> ApiError {
    let message = "The relay serves POST /v1/chat/completions, /v1/responses, /v1/messages, /v1/embeddings and \
                   /v1/images/generations, and GET /v1/models. /openapi.json lists every route.";
    ApiError::unsupported_endpoint(message)
}

/// No model runs for these, so they are not counted as usage.
async fn stored(
    context: &RequestContext<'_>,
    mut admitted: Admitted,
    method: Method,
    suffix: &str,
    streams: bool,
) -> Result<ModelReply<StoredResponse>> {
    let id = context.id();
    // It becomes a part of the provider's URL.
    if id.len() > 256 || !id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
        return Err(no_such_endpoint().into());
    }
    let app = context.app;
    let budget = app.capacity.budget(&admitted.caller.identity().id.0)?;
    let answer = app.sessions.call_stored(&mut admitted.caller, method, &format!("/{id}{suffix}"), streams).await?;
    drop(admitted);
    Ok(ModelReply(model_call::deliver(app, answer, streams, budget, &mut (0, 0)).await?, PhantomData))
}
