//! The simulators' server, with replies that can trickle, stall and break.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Request, Response, Version};
use http_body_util::channel::{Channel, Sender};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::Simulator;

type Body = UnsyncBoxBody<Bytes, io::Error>;

/// A request as the provider got it.
#[derive(Clone, Debug)]
pub struct Seen {
    pub method: String,
    pub path: String,
    pub query: String,
    pub version: Version,
    pub headers: HeaderMap,
    pub text: String,
    /// The JSON body, or the form as an object, by `Content-Type`.
    pub body: Value,
}

/// Without a response, the connection is closed unanswered.
pub struct Reply(Option<Box<Response<Body>>>);

impl Seen {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn field(&self, name: &str) -> &str {
        self.body[name].as_str().unwrap_or_default()
    }

    pub fn token(&self) -> &str {
        self.header("authorization").split_once(' ').unwrap_or_default().1
    }

    pub fn is_form(&self) -> bool {
        self.header("content-type") == "application/x-www-form-urlencoded"
    }

    pub fn is_model_call(&self) -> bool {
        ["/responses", "/chat/completions", "/messages", "/embeddings"].iter().any(|path| self.path.ends_with(path))
    }
}

impl Reply {
    pub fn bytes(status: u16, body: impl Into<Bytes>) -> Self {
        Self::new(status, Full::new(body.into()).map_err(|never| match never {}).boxed_unsync())
    }

    pub fn json(status: u16, body: Value) -> Self {
        Self::bytes(status, body.to_string()).header("content-type", "application/json")
    }

    pub fn html(status: u16) -> Self {
        Self::bytes(status, "<!DOCTYPE html><html><body>Just a moment</body></html>")
            .header("content-type", "text/html")
    }

    /// A stream with no `Content-Type`, each piece in a write of its own.
    pub fn pieces(pieces: Vec<Bytes>) -> Self {
        let frames = futures_util::StreamExt::then(futures_util::stream::iter(pieces), async |piece| {
            tokio::task::yield_now().await;
            Ok(Frame::data(piece))
        });
        Self::new(200, StreamBody::new(frames).boxed_unsync())
    }

    pub fn events(events: &[Value]) -> Self {
        Self::pieces(events.iter().map(Self::event).collect())
    }

    /// One SSE event. A string stands for itself, as `[DONE]` does.
    pub fn event(data: &Value) -> Bytes {
        let name = data["type"].as_str().map(|name| format!("event: {name}\n")).unwrap_or_default();
        format!("{name}data: {}\n\n", data.as_str().map_or_else(|| data.to_string(), Into::into)).into()
    }

    /// A stream that the test writes as it goes. Sending fails once the relay has closed it.
    pub fn live() -> (Sender<Bytes, io::Error>, Self) {
        let (sender, body) = Channel::new(1);
        (sender, Self::new(200, body.boxed_unsync()))
    }

    pub fn hang_up() -> Self {
        Self(None)
    }

    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.0.iter_mut().for_each(|response| drop(response.headers_mut().insert(name, value.parse().unwrap())));
        self
    }

    fn new(status: u16, body: Body) -> Self {
        Self(Some(Box::new(Response::builder().status(status).body(body).unwrap())))
    }
}

pub async fn listen(listener: TcpListener, tls: Option<TlsAcceptor>, simulator: Arc<Simulator>) {
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        simulator.state().connections += 1;
        let (tls, simulator) = (tls.clone(), simulator.clone());
        tokio::spawn(async move {
            match tls {
                None => serve(socket, simulator).await,
                Some(tls) => serve(tls.accept(socket).await.ok()?, simulator).await,
            }
        });
    }
}

async fn serve(socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, simulator: Arc<Simulator>) -> Option<()> {
    let service = service_fn(|request| {
        let simulator = simulator.clone();
        async move {
            let reply = simulator.answer(read(request).await?).await;
            reply.0.map(|response| *response).ok_or_else(|| io::Error::other("hanging up"))
        }
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http2().max_concurrent_streams(100);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(socket), service));
    tokio::select! {
        result = connection.as_mut() => return result.ok(),
        () = simulator.going_away.notified() => connection.as_mut().graceful_shutdown(),
    }
    connection.await.ok()
}

async fn read(request: Request<Incoming>) -> io::Result<Seen> {
    let (head, body) = request.into_parts();
    let bytes = body.collect().await.map_err(io::Error::other)?.to_bytes();
    let body = match head.headers.get("content-type").map(|value| value.as_bytes()) {
        Some(b"application/json") => serde_json::from_slice(&bytes).unwrap_or_default(),
        Some(b"application/x-www-form-urlencoded") => form_urlencoded::parse(&bytes).into_owned().collect(),
        _ => Value::Null,
    };
    Ok(Seen {
        method: head.method.to_string(),
        path: head.uri.path().into(),
        query: head.uri.query().unwrap_or_default().into(),
        version: head.version,
        headers: head.headers,
        text: String::from_utf8_lossy(&bytes).into(),
        body,
    })
}
