use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

const GET: &str = "GET /healthz HTTP/1.1\r\nhost: relay\r\n\r\n";

/// How long the relay keeps the connection, on a clock that jumps, and what it still sends.
async fn seconds_until_closed(mut socket: TcpStream) -> (u64, String) {
    let mut rest = String::new();
    (seconds_for(socket.read_to_string(&mut rest), 100).await.expect("it closes"), rest)
}

#[tokio::test]
async fn headers_and_bodies_that_stall_are_cut_and_an_idle_connection_is_kept_longer() {
    let relay = Relay::start().await;
    let stalled_body = "POST /auth/start HTTP/1.1\r\nhost: relay\r\ncontent-length: 9\r\n\r\n{";
    for (then, limit, reply) in [("GET / HT", 10, ""), ("", 75, ""), (stalled_body, 30, "HTTP/1.1 408")] {
        let mut socket = relay.socket(GET).await;
        assert!(socket.read(&mut [0; 4096]).await.unwrap() > 0);
        socket.write_all(then.as_bytes()).await.unwrap();
        let (seconds, rest) = seconds_until_closed(socket).await;
        assert!((limit - 5..=limit + 1).contains(&seconds) && rest.starts_with(reply), "{seconds} s, {rest}");
    }
    assert!(seconds_until_closed(relay.socket("").await).await.0 <= 11);
}

#[tokio::test]
async fn a_caller_who_sends_a_large_body_before_reading_still_gets_the_refusal() {
    let relay = Relay::start().await;
    let head = "POST /v1/responses HTTP/1.1\r\nhost: relay\r\ncontent-length: 20000000\r\n\r\n";
    let (mut socket, mut reply) = (relay.socket(&format!("{head}{}", " ".repeat(20_000_000))).await, String::new());
    socket.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 401"), "{reply}");
}

#[tokio::test]
async fn a_caller_who_has_closed_their_sending_side_still_gets_a_reply_that_is_ready() {
    let relay = Relay::start().await;
    for (path, status) in [("/healthz", "HTTP/1.1 200"), ("/auth/whoami", "HTTP/1.1 401"), ("/none", "HTTP/1.1 404")] {
        let (mut socket, mut reply) = (relay.socket(&GET.replace("/healthz", path)).await, String::new());
        socket.shutdown().await.unwrap();
        socket.read_to_string(&mut reply).await.unwrap();
        assert!(reply.starts_with(status) && reply.ends_with('}'), "{path}: {reply}");
    }
}

#[tokio::test]
async fn a_body_that_trickles_is_cut() {
    let relay = Relay::on_sqlite(&[]).await;
    let mut socket = relay.socket("POST /auth/start HTTP/1.1\r\nhost: relay\r\ncontent-length: 99\r\n\r\n{").await;
    let mut reply = [0; 12];
    tokio::time::pause();
    for _ in 0..50 {
        if tokio::time::timeout(std::time::Duration::from_secs(2), socket.read_exact(&mut reply)).await.is_ok() {
            break;
        }
        socket.write_all(b" ").await.unwrap();
    }
    assert_eq!(&reply, b"HTTP/1.1 408");
}

#[tokio::test]
async fn a_connection_accepted_just_before_a_stop_still_gets_its_first_reply() {
    let folder = Folder::new().await;
    let mut relay = folder.serve(&[], &[]).await;
    let (mut socket, mut reply) = (relay.socket("").await, String::new());
    // Connections are accepted in order, so this shows that the first one has been.
    relay.socket(GET).await.read_u8().await.unwrap();
    relay.signal("TERM").await;
    eventually("it stops accepting", async || TcpStream::connect(&relay.url["http://".len()..]).await.is_err()).await;
    socket.write_all(GET.as_bytes()).await.unwrap();
    socket.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 200") && relay.exit().await.success(), "{reply}");
}
