//! The relay's connections to a provider, as a bare server sees them.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::support::tls::Authority;
use crate::support::*;

const REPLY: &str = r#"{"choices":[{"message":{"content":"hi"},"finish_reason":"stop"}]}"#;

async fn behind_relay(tls: Option<&Authority>) -> (Relay, User, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{}://{}/v1", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
    let relay = Relay::on_sqlite(&[("XAI_ROUTE", "api")]).await;
    let (user, roots) = (relay.sign_in(Kind::Grok).await, relay.folder.path().join("roots.pem"));
    std::fs::write(&roots, tls.map(Authority::pem).unwrap_or_default()).unwrap();
    let relay = relay.restart(&[("XAI_API_URL", &url), ("=SSL_CERT_FILE", roots.to_str().unwrap())]).await;
    let user = user.at(&relay);
    (relay, user, listener)
}

fn call(user: &User) -> JoinHandle<Answer> {
    let body = json!({"model": "m", "messages": [{"role": "user", "content": "end"}]});
    tokio::spawn(Answer::of(user.request("POST", "/v1/chat/completions").json(&body)))
}

async fn read_request(socket: &mut TcpStream) -> String {
    let mut request = String::new();
    while !request.ends_with('}') || serde_json::from_str::<Value>(request.split_once("\r\n\r\n").unwrap().1).is_err() {
        request.push(socket.read_u8().await.unwrap().into());
    }
    request
}

async fn answer(socket: &mut TcpStream, caller: JoinHandle<Answer>) {
    let reply = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{REPLY}", REPLY.len());
    socket.write_all(reply.as_bytes()).await.unwrap();
    assert_eq!(caller.await.unwrap().said(), "hi");
}

/// On a clock that jumps. `None` if it stays open for `limit` seconds.
async fn seconds_until_closed(socket: &mut TcpStream, limit: u64) -> Option<u64> {
    seconds_for(socket.read(&mut [0]), limit).await
}

#[tokio::test]
async fn a_connection_serves_call_after_call_and_closes_only_when_idle() {
    let (_relay, user, listener) = behind_relay(None).await;
    let caller = call(&user);
    let (mut socket, _) = listener.accept().await.unwrap();
    let request = read_request(&mut socket).await;
    assert!(request.starts_with("POST /v1/chat/completions HTTP/1.1\r\n"), "{request}");
    assert_contains(&request, &format!("\r\nhost: {}\r\n", listener.local_addr().unwrap()));
    assert_eq!(seconds_until_closed(&mut socket, 60).await, None, "a slow answer is not idleness");
    answer(&mut socket, caller).await;
    for _ in 0..3 {
        assert_eq!(seconds_until_closed(&mut socket, 20).await, None);
        let caller = call(&user);
        assert_eq!(read_request(&mut socket).await, request);
        answer(&mut socket, caller).await;
    }
    assert!(seconds_until_closed(&mut socket, 51).await.is_some_and(|seconds| seconds >= 24));
}

#[tokio::test]
async fn a_connection_that_the_provider_closed_is_replaced_and_a_written_call_is_never_sent_again() {
    let (_relay, user, listener) = behind_relay(None).await;
    let mut socket = None;
    for _ in 0..2 {
        if let Some(mut idle) = socket.take() {
            TcpStream::shutdown(&mut idle).await.unwrap();
            assert_eq!(idle.read(&mut [0]).await.unwrap(), 0);
        }
        let caller = call(&user);
        let socket = socket.insert(listener.accept().await.unwrap().0);
        read_request(socket).await;
        answer(socket, caller).await;
    }
    let caller = call(&user);
    read_request(&mut socket.unwrap()).await;
    assert_eq!(caller.await.unwrap().expect(502)["error"]["code"], "provider_unreachable");
    assert!(listener.into_std().unwrap().accept().is_err(), "no other connection was opened");
}

#[tokio::test]
async fn a_connection_whose_caller_left_serves_nobody_else() {
    let (_relay, user, listener) = behind_relay(None).await;
    for sent in ["", "HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{"] {
        let caller = call(&user);
        let (mut socket, _) = listener.accept().await.unwrap();
        read_request(&mut socket).await;
        socket.write_all(sent.as_bytes()).await.unwrap();
        // A round trip, by which the relay has read that.
        user.whoami().await.ok();
        caller.abort();
        assert_eq!(socket.read(&mut [0]).await.unwrap_or(0), 0);
    }
}

/// The server's end of an HTTP/2 connection, frame by frame (RFC 9113, 4.1).
struct Http2(tokio_rustls::server::TlsStream<TcpStream>);

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;

impl Http2 {
    async fn accept(listener: &TcpListener, authority: &Authority) -> Self {
        let (socket, _) = timeout(Duration::from_secs(30), listener.accept()).await.unwrap().unwrap();
        let mut server = Self(authority.acceptor("127.0.0.1").accept(socket).await.unwrap());
        server.0.read_exact(&mut [0; 24]).await.unwrap();
        server.write(SETTINGS, 0, 0, &[]).await;
        server
    }

    async fn write(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
        let length = (payload.len() as u32).to_be_bytes();
        self.0.write_all(&[&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()).await.unwrap();
    }

    /// The stream and the body of the next request.
    async fn request(&mut self) -> (u32, Vec<u8>) {
        loop {
            let [a, b, c, kind] = self.0.read_u32().await.unwrap().to_be_bytes();
            let (_flags, stream) = (self.0.read_u8().await.unwrap(), self.0.read_u32().await.unwrap());
            let mut payload = vec![0; u32::from_be_bytes([0, a, b, c]) as usize];
            self.0.read_exact(&mut payload).await.unwrap();
            if kind == DATA {
                return (stream, payload);
            }
        }
    }

    async fn answer(&mut self, stream: u32) {
        // The flags end the headers and the stream, and 0x88 is `:status: 200`.
        self.write(HEADERS, 4, stream, &[0x88]).await;
        self.write(DATA, 1, stream, REPLY.as_bytes()).await;
    }
}

#[tokio::test]
async fn a_call_that_http2_turns_away_unprocessed_is_sent_again_a_few_times() {
    let authority = Authority::new();
    let (_relay, user, listener) = behind_relay(Some(&authority)).await;
    let (caller, refused) = (call(&user), 7_u32.to_be_bytes());
    let mut first = Http2::accept(&listener, &authority).await;
    let (stream, body) = first.request().await;
    first.write(RST_STREAM, 0, stream, &refused).await;
    assert_eq!(first.request().await.1, body);
    first.write(GOAWAY, 0, 0, &[stream.to_be_bytes(), [0; 4]].concat()).await;
    let mut second = Http2::accept(&listener, &authority).await;
    assert_eq!(second.request().await, (1, body));
    second.answer(1).await;
    assert_eq!(caller.await.unwrap().said(), "hi");

    let (caller, began) = (call(&user), std::time::Instant::now());
    for _ in 0..6 {
        let (stream, _) = second.request().await;
        second.write(RST_STREAM, 0, stream, &refused).await;
    }
    caller.await.unwrap().expect(502);
    assert!(began.elapsed().as_millis() >= 50 + 100 + 150, "the last three tries come after a pause");
}

#[tokio::test]
async fn a_call_that_http2_may_have_processed_is_never_sent_again() {
    let authority = Authority::new();
    let (_relay, user, listener) = behind_relay(Some(&authority)).await;
    let goodbye_after_it = (GOAWAY, 0, &[0, 0, 0, 1, 0, 0, 0, 0][..]);
    for (kind, stream, payload) in [goodbye_after_it, (RST_STREAM, 1, &[0, 0, 0, 2]), (RST_STREAM, 1, &[0; 4])] {
        let caller = call(&user);
        let mut server = Http2::accept(&listener, &authority).await;
        server.request().await;
        server.write(kind, 0, stream, payload).await;
        server.0.shutdown().await.unwrap();
        server.0.read_to_end(&mut Vec::new()).await.ok();
        tokio::select! {
            answer = caller => answer.unwrap().expect(502),
            _ = listener.accept() => panic!("it was sent again"),
        };
    }
}

#[tokio::test]
async fn a_handshake_that_stalls_holds_up_only_its_own_call() {
    let authority = Authority::new();
    let (_relay, user, listener) = behind_relay(Some(&authority)).await;
    let stalled = call(&user);
    let _unanswered = listener.accept().await.unwrap();
    let caller = call(&user);
    let mut server = Http2::accept(&listener, &authority).await;
    let (stream, _) = server.request().await;
    server.answer(stream).await;
    assert_eq!(caller.await.unwrap().said(), "hi");
    assert!(!stalled.is_finished(), "the second call did not wait for the first to give up");
}

#[tokio::test]
async fn an_http2_connection_that_goes_silent_is_given_up_within_seconds() {
    let authority = Authority::new();
    let (_relay, user, listener) = behind_relay(Some(&authority)).await;
    let caller = call(&user);
    let socket = authority.acceptor("127.0.0.1").accept(listener.accept().await.unwrap().0).await.unwrap();
    let mut connection = h2::server::handshake(socket).await.unwrap();
    let _unanswered = connection.accept().await.unwrap().unwrap();
    let refused = async { assert_eq!(caller.await.unwrap().status, 502) };
    assert!(seconds_for(refused, 15).await.is_some());
}
