use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::tls::Authority;
use crate::support::*;

fn text(delta: &str) -> Bytes {
    Reply::event(&json!({"type": "response.output_text.delta", "delta": delta}))
}

/// A stream that has begun, and the provider's end of it.
async fn open_stream(simulator: &Simulator, user: &User) -> (reqwest::Response, Sender) {
    let (mut upstream, reply) = Reply::live();
    simulator.script("/responses", reply);
    upstream.send_data(text("a")).await.unwrap();
    (
        user.call("/v1/chat/completions", hello(json!({"stream": true})))
            .timeout(std::time::Duration::from_secs(86_400))
            .send()
            .await
            .unwrap(),
        upstream,
    )
}

async fn over_http2(
    io: impl tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static,
) -> http2::SendRequest<Full<Bytes>> {
    let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(io)).await.unwrap();
    tokio::spawn(connection);
    sender
}

fn streamed_chat(user: &User) -> http::Request<Full<Bytes>> {
    let request = http::Request::post("https://127.0.0.1/v1/chat/completions")
        .header("authorization", format!("Bearer {}", user.jwt));
    request.body(hello(json!({"model": user.model, "stream": true})).to_string().into()).unwrap()
}

#[tokio::test]
async fn tls_serves_both_protocols_and_its_certificate_reloads_on_sighup() {
    let (folder, old, new) = (Folder::new().await, Authority::new(), Authority::new());
    let user = folder.serve(&[], &[]).await.sign_in(Kind::Chatgpt).await;
    let (certificate, key) = old.issue("127.0.0.1");
    folder.write("cert.pem", certificate);
    folder.write("key.pem", key);
    let relay = folder.serve(&[], &[("TLS_CERT", "cert.pem"), ("TLS_KEY", "key.pem")]).await;
    let mut open = over_http2(old.connect(relay.socket("").await, "h2").await.unwrap()).await;

    let (certificate, key) = new.issue("127.0.0.1");
    folder.write("cert.pem", certificate);
    relay.signal("HUP").await;
    eventually("half a renewal is refused", async || relay.log().contains("is not the key of the first certificate"))
        .await;
    let mut http1 = old.connect(relay.socket("").await, "http/1.1").await.unwrap();
    http1.write_all(b"GET /healthz HTTP/1.1\r\nhost: relay\r\nconnection: close\r\n\r\n").await.unwrap();
    let mut reply = String::new();
    http1.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 200"));

    folder.write("key.pem", key);
    relay.signal("HUP").await;
    eventually("the new certificate is served", async || new.connect(relay.socket("").await, "h2").await.is_ok()).await;
    let body = open.send_request(streamed_chat(&user)).await.unwrap().collect().await.unwrap().to_bytes();
    assert!(body.ends_with(b"data: [DONE]\n\n"), "a connection from before goes on");
}

#[tokio::test]
async fn sigterm_fails_readiness_lets_a_stream_finish_writes_usage_and_exits_0() {
    let folder = Folder::new().await;
    let mut relay = folder.serve(&[], &[("SHUTDOWN_DELAY_SECONDS", "2")]).await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let (stream, mut upstream) = open_stream(folder.providers.of(Kind::Chatgpt), &user).await;
    relay.signal("TERM").await;
    eventually("it is not ready", async || relay.get("/readyz").await.status == 503).await;
    eventually("it has stopped accepting", async || relay.request("GET", "/healthz").send().await.is_err()).await;
    let usage = json!({"input_tokens": 11, "output_tokens": 5});
    upstream
        .send_data(Reply::event(&json!({"type": "response.completed", "response": {"usage": usage}})))
        .await
        .unwrap();
    assert!(stream.text().await.unwrap().ends_with("[DONE]\n\n") && relay.exit().await.success());
    assert_contains(folder.run(&["usage", "--json"], &[]).await.ok(), "\"inputTokens\": 11");
}

#[tokio::test]
async fn a_stream_that_outlasts_the_drain_is_cut_visibly_and_still_counted() {
    let relay = Relay::with(&[("DRAIN_SECONDS", "0")]).await;
    let (stream, _upstream) = open_stream(relay.of(Kind::Chatgpt), &relay.sign_in(Kind::Chatgpt).await).await;
    let relay = relay.restart(&[]).await;
    assert!(stream.text().await.is_err());
    assert_eq!(relay.number("SELECT SUM(requests) FROM usage_days"), 1);
}

#[tokio::test]
async fn http2_streams_that_are_cut_are_all_counted_and_none_holds_up_the_exit() {
    const EACH: usize = 150;
    let folder = Folder::new().await;
    let mut relay = folder.serve(&[], &[("DRAIN_SECONDS", "0"), ("MAX_STREAMS_PER_USER", "0")]).await;
    let (user, simulator) = (relay.sign_in(Kind::Chatgpt).await, folder.providers.of(Kind::Chatgpt));
    let mut open = Vec::new();
    for _ in 0..2 {
        let mut connection = over_http2(relay.socket("").await).await;
        for _ in 0..EACH {
            let (mut upstream, reply) = Reply::live();
            simulator.script("/responses", reply);
            upstream.send_data(text("a")).await.unwrap();
            open.push((connection.send_request(streamed_chat(&user)).await.unwrap(), upstream));
        }
    }
    // One more, which waits for the provider's headers.
    let _gate = simulator.hold("/responses");
    let _waiting = tokio::spawn(over_http2(relay.socket("").await).await.send_request(streamed_chat(&user)));
    eventually("it has been sent on", async || simulator.requests("/responses").len() > 2 * EACH).await;

    relay.signal("TERM").await;
    assert!(relay.exit().await.success());
    assert_contains(folder.run(&["usage", "--json"], &[]).await.ok(), &format!("\"requests\": {}", 2 * EACH + 1));
    assert!(!relay.log().contains("could not be stored"));
}

#[tokio::test]
async fn deep_or_huge_json_and_large_headers_are_refused() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
    for (extra, status) in [
        (nested(100), 200),
        (json!(format!("\\\"{}", "[".repeat(500))).to_string(), 200),
        (nested(128), 400),
        (json!(vec![0; 1_000_001]).to_string(), 400),
    ] {
        let body = hello(json!({"model": "gpt-5.5", "extra": "EXTRA"})).to_string().replace("\"EXTRA\"", &extra);
        Answer::of(user.request("POST", "/v1/chat/completions").body(body)).await.expect(status);
    }
    let mut socket = relay.socket(&format!("GET / HTTP/1.1\r\nhost: relay\r\nx-large: {}", "x".repeat(64 << 10))).await;
    let mut status = [0; 12];
    socket.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 431");
}

#[tokio::test]
async fn connections_and_each_users_streams_are_limited_and_freed() {
    let relay = Relay::with(&[("MAX_STREAMS_PER_USER", "2")]).await;
    let (user, other) = (relay.sign_in(Kind::Chatgpt).await, relay.sign_in(Kind::Grok).await);
    let open = [open_stream(relay.of(Kind::Chatgpt), &user).await, open_stream(relay.of(Kind::Chatgpt), &user).await];
    assert_eq!(user.chat(json!({"stream": true})).await.expect(429)["error"]["code"], "too_many_streams");
    assert_eq!((user.hello().await.status, other.chat(json!({"stream": true})).await.status), (429, 200));
    drop(open);
    eventually("a stream is free", async || user.chat(json!({"stream": true})).await.status == 200).await;

    let small = relay.twin(&[("MAX_CONNECTIONS", "2")]).await;
    let (held, mut refusal) = ([small.socket("").await, small.socket("").await], String::new());
    let post = format!("POST / HTTP/1.1\r\ncontent-length: 9000000\r\n\r\n{}", " ".repeat(9_000_000));
    small.socket(&post).await.read_to_string(&mut refusal).await.unwrap();
    assert!(refusal.starts_with("HTTP/1.1 503") && refusal.ends_with(r#"{"error":"too many connections"}"#));
    drop(held);
    eventually("a connection is free", async || {
        small.request("GET", "/").send().await.is_ok_and(|reply| reply.status() == 200)
    })
    .await;
}

#[tokio::test]
async fn buffered_requests_and_replies_share_one_limit() {
    let relay = Relay::with(&[("MAX_BODY_BYTES", "1000000"), ("MAX_BUFFERED_BYTES", "2000000")]).await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let large = || user.chat(json!({"user": "x".repeat(900_000)}));
    let gate = chatgpt.hold("/responses");
    let second = async {
        eventually("the first is held", async || chatgpt.model_calls().len() == 1).await;
        let answer = large().await;
        drop(gate);
        answer
    };
    let (first, second) = tokio::join!(large(), second);
    assert_eq!((first.status, &second.expect(503)["error"]["code"]), (200, &json!("relay_busy")));
    chatgpt.script("/responses", Reply::pieces(vec![text(&"x".repeat(100_000)); 30]));
    assert_eq!((user.hello().await.status, large().await.status), (503, 200));
}

#[tokio::test]
async fn one_user_cannot_take_all_of_the_buffers() {
    let relay = Relay::with(&[("MAX_BODY_BYTES", "1000000"), ("MAX_BUFFERED_BYTES", "8000000")]).await;
    let (greedy, other) = (relay.sign_in(Kind::Chatgpt).await, relay.sign_in(Kind::Grok).await);
    let (chatgpt, large) = (relay.of(Kind::Chatgpt), json!({"user": "x".repeat(900_000)}));
    let gate = chatgpt.hold("/responses");
    let meanwhile = async {
        eventually("the first is held", async || chatgpt.model_calls().len() == 1).await;
        greedy.chat(large.clone()).await.expect(503);
        other.chat(large.clone()).await.ok();
        drop(gate);
    };
    tokio::join!(greedy.chat(large.clone()), meanwhile).0.ok();
}

#[tokio::test]
async fn a_reader_who_stalls_for_a_minute_is_cut_off_in_either_protocol() {
    let relay = Relay::on_sqlite(&[]).await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let (_unread, http1) = open_stream(chatgpt, &user).await;
    let (mut http2, reply) = Reply::live();
    chatgpt.script("/responses", reply);
    http2.send_data(text("a")).await.unwrap();
    let mut connection = over_http2(relay.socket("").await).await;
    let _unread = connection.send_request(streamed_chat(&user)).await.unwrap();

    let piece = text(&"x".repeat(64 << 10));
    let push = async |mut upstream: Sender| {
        for _ in 0..2048 {
            if upstream.send_data(piece.clone()).await.is_err() {
                return true;
            }
        }
        false
    };
    tokio::time::pause();
    let closed =
        tokio::time::timeout(std::time::Duration::from_secs(200), async { tokio::join!(push(http1), push(http2)) });
    assert_eq!(closed.await.unwrap(), (true, true));
}

#[tokio::test]
async fn running_out_of_file_descriptors_does_not_end_the_accept_loop() {
    let folder = Folder::new().await;
    let relay = folder.serve_limited("-n 200").await;
    let user = relay.sign_in(Kind::Grok).await;
    let crowd = futures_util::future::join_all((0..220).map(|_| relay.socket(""))).await;
    eventually("it has run out", async || relay.log().contains("cannot accept a connection")).await;
    drop(crowd);
    user.at(&Api::new(relay.url.clone())).hello().await.ok();
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_process_cannot_dump_core() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", relay.id())).unwrap();
    let core = limits.lines().find(|line| line.starts_with("Max core file size")).unwrap();
    assert_eq!(core.split_whitespace().skip(4).take(2).collect::<Vec<_>>(), ["0", "0"]);
}
