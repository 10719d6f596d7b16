//! The relay's connections to a provider, as a bare HTTP/1.1 server sees them.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use crate::support::*;

const REPLY: &str = r#"{"choices":[{"message":{"content":"hi"},"finish_reason":"stop"}]}"#;

async fn behind_relay() -> (Relay, User, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/v1", listener.local_addr().unwrap());
    let relay = Relay::on_sqlite(&[("XAI_ROUTE", "api")]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let relay = relay.restart(&[("XAI_API_URL", &url)]).await;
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
    tokio::time::pause();
    let (start, mut closed) = (Instant::now(), None);
    while closed.is_none() && start.elapsed().as_secs() < limit {
        let read = timeout(Duration::from_millis(100), socket.read(&mut [0])).await;
        closed = read.ok().map(|_| start.elapsed().as_secs());
    }
    tokio::time::resume();
    closed
}

#[tokio::test]
async fn a_connection_serves_call_after_call_and_closes_only_when_idle() {
    let (_relay, user, listener) = behind_relay().await;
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
    let (_relay, user, listener) = behind_relay().await;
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
    let (_relay, user, listener) = behind_relay().await;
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
