//! What one caller can make the relay hold.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

#[tokio::test]
async fn a_body_counts_for_what_it_unpacks_to_and_for_its_values() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Grok).await;
    let send = async |messages: usize| {
        let body = format!(
            r#"{{"model":"grok-4.6","messages":[{}]}}"#,
            vec![r#"{"role":"user","content":"a"}"#; messages].join(",")
        );
        Answer::of(user.request("POST", "/v1/chat/completions").header("content-encoding", "gzip").body(gzip(&body)))
            .await
    };
    assert_contains(send(300_000).await.expect(413), "more messages or other JSON values");
    assert!(relay.of(Kind::Grok).model_calls().is_empty());
    send(5000).await.ok();

    // Each of these fits a user's share, and two do not.
    let relay = relay.restart(&[("MAX_BUFFERED_BYTES", "32000000"), ("MAX_BODY_BYTES", "1000000")]).await;
    let (user, other) = (user.at(&relay), relay.sign_in(Kind::Chatgpt).await);
    let many = json!({"messages": vec![json!({"role": "user", "content": "a"}); 5000]});
    let gate = relay.of(Kind::Grok).hold("/responses");
    let second = async {
        eventually("the first is sent", async || relay.of(Kind::Grok).model_calls().len() == 2).await;
        assert_eq!(user.chat(many.clone()).await.expect(503)["error"]["code"], "relay_busy");
        other.chat(many.clone()).await.ok();
        drop(gate);
    };
    tokio::join!(user.chat(many.clone()), second).0.ok();
}

#[tokio::test]
async fn unfinished_headers_are_bounded_for_an_address_but_not_for_a_trusted_proxy() {
    let unfinished = format!("GET / HTTP/1.1\r\nhost: a\r\nx: {}", "x".repeat(60_000));
    for (proxies, expected) in [("", 60..=70), ("127.0.0.1", 100..=100)] {
        let (relay, mut sockets) = (Relay::with(&[("TRUSTED_PROXIES", proxies)]).await, Vec::new());
        for _ in 0..100 {
            sockets.push(relay.socket(&unfinished).await);
            relay.get("/healthz").await.ok();
        }
        let mut served = 0;
        for mut socket in sockets {
            served += usize::from(socket.write_all(b"\r\n\r\n").await.is_ok() && socket.read_u8().await.is_ok());
        }
        assert!(expected.contains(&served), "{served}");
    }
}

#[tokio::test]
async fn large_headers_count_while_their_body_is_waited_for() {
    let relay = Relay::with(&[("RATE_LIMIT_IP", "0")]).await;
    let head =
        format!("POST /auth/start HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\nx: {}\r\n\r\n", "x".repeat(60_000));
    let mut sockets = Vec::new();
    for _ in 0..100 {
        sockets.push(relay.socket(&head).await);
        relay.get("/healthz").await.ok();
    }
    let mut served = 0;
    for mut socket in sockets {
        let mut reply = String::new();
        if socket.write_all(b"!").await.is_ok() && socket.read_to_string(&mut reply).await.is_ok() {
            served += usize::from(reply.contains("must be a JSON object"));
        }
    }
    assert!((60..=70).contains(&served), "{served}");
}

#[tokio::test]
async fn a_connection_is_not_kept_after_large_headers() {
    let relay = Relay::start().await;
    for (size, connection) in [(4000, ""), (55_000, "close")] {
        let answer = Answer::of(relay.request("GET", "/healthz").header("x", "x".repeat(size))).await;
        assert_eq!((answer.status, answer.header("connection")), (200, connection));
    }
}

#[tokio::test]
async fn a_largest_body_fits_a_users_share_even_if_it_hardly_compresses() {
    let relay = Relay::with(&[("MAX_BUFFERED_BYTES", "8000000"), ("MAX_BODY_BYTES", "1000000")]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let noise = String::from_iter((0..60_000).map(|_| format!("{:016x}", getrandom::u64().unwrap())));
    let body = hello(json!({"model": "grok-4.6", "user": noise})).to_string();
    let request = user.request("POST", "/v1/chat/completions").header("content-encoding", "gzip");
    Answer::of(request.body(gzip(&body))).await.ok();
}
