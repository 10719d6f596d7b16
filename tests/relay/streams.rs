use std::time::Duration;

use bytes::Bytes;

use crate::support::*;

const DAY: Duration = Duration::from_secs(86_400);

fn text(delta: &str) -> Bytes {
    Reply::event(&json!({"type": "response.output_text.delta", "output_index": 0, "delta": delta}))
}

fn completed() -> Bytes {
    Reply::event(&json!({"type": "response.completed", "response": {}}))
}

fn chat(user: &User, fields: Value) -> reqwest::RequestBuilder {
    user.call("/v1/chat/completions", hello(fields)).timeout(DAY)
}

async fn read_until(response: &mut reqwest::Response, part: &str) -> String {
    let mut seen = String::new();
    while !seen.contains(part) {
        let chunk = response.chunk().await.unwrap().unwrap_or_else(|| panic!("no {part:?} in {seen:?}"));
        seen += str::from_utf8(&chunk).unwrap();
    }
    seen
}

#[tokio::test]
async fn text_sent_a_byte_at_a_time_or_compressed_arrives_the_same() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let body = [text("é雪🙂"), completed()].concat();
    (0..2).for_each(|_| {
        chatgpt.script("/responses", Reply::pieces(body.chunks(1).map(Bytes::copy_from_slice).collect()))
    });
    chatgpt.script(
        "/responses",
        Reply::bytes(200, gzip(str::from_utf8(&body).unwrap())).header("content-encoding", "gzip"),
    );
    assert_eq!(chat_text(&user.chat(json!({"stream": true})).await.events()), "é雪🙂");
    assert_eq!([user.hello().await.said(), user.hello().await.said()], ["é雪🙂", "é雪🙂"]);
}

#[tokio::test]
async fn each_event_goes_on_as_it_arrives_and_the_last_one_ends_the_stream() {
    let relay = Relay::start().await;
    let (user, (mut upstream, reply)) = (relay.sign_in(Kind::Chatgpt).await, Reply::live());
    relay.of(Kind::Chatgpt).script("/responses", reply);
    upstream.send_data(text("one")).await.unwrap();
    let mut response = user.call("/v1/chat/completions", hello(json!({"stream": true}))).send().await.unwrap();
    for (expected, next) in [("one", text("two")), ("two", completed())] {
        assert!(!read_until(&mut response, expected).await.contains("keep-alive"));
        upstream.send_data(next).await.unwrap();
    }
    assert!(response.text().await.unwrap().ends_with("data: [DONE]\n\n"), "though the upstream is still open");
}

#[tokio::test]
async fn a_hang_up_or_a_stop_sequence_closes_the_upstream() {
    let relay = Relay::with(&[("HEARTBEAT_SECONDS", "3600")]).await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    for (calls, fields) in (1..).zip([json!({"stream": true}), json!({}), json!({"stop": "ne"})]) {
        let (mut upstream, reply) = Reply::live();
        chatgpt.script("/responses", reply);
        upstream.send_data(text("one")).await.unwrap();
        let caller = tokio::spawn(Answer::of(chat(&user, fields)));
        eventually("the call is under way", async || chatgpt.model_calls().len() == calls).await;
        match calls {
            3 => assert_eq!(caller.await.unwrap().said(), "o"),
            _ => caller.abort(),
        }
        // Empty pieces, so that the relay has nothing to write and must notice by itself.
        eventually("the upstream is closed", async || upstream.send_data(Bytes::new()).await.is_err()).await;
    }
}

#[tokio::test]
async fn a_reader_who_stops_reading_stops_the_upstream() {
    let relay = Relay::start().await;
    let (user, (mut upstream, reply)) = (relay.sign_in(Kind::Chatgpt).await, Reply::live());
    relay.of(Kind::Chatgpt).script("/responses", reply);
    upstream.send_data(text("")).await.unwrap();
    let piece = text(&"x".repeat(64 << 10));
    let writer = async {
        for sent in 0..2048 {
            if tokio::time::timeout(Duration::from_millis(500), upstream.send_data(piece.clone())).await.is_err() {
                return sent;
            }
        }
        panic!("the relay took 128 MiB that nobody read");
    };
    let (response, sent) = tokio::join!(chat(&user, json!({"stream": true})).send(), writer);
    let (received, ending) = tokio::join!(response.unwrap().text(), upstream.send_data(completed()));
    ending.unwrap();
    assert_eq!(received.unwrap().matches("xxxxxxxx").count(), sent * (8 << 10), "and nothing is lost");
}

#[tokio::test]
async fn a_quiet_stream_gets_heartbeats_until_300_seconds_of_silence_end_it() {
    let relay = Relay::start().await;
    let (user, (mut upstream, reply)) = (relay.sign_in(Kind::Chatgpt).await, Reply::live());
    relay.of(Kind::Chatgpt).script("/responses", reply);
    upstream.send_data(text("one")).await.unwrap();
    let response = chat(&user, json!({"stream": true})).send().await.unwrap();
    tokio::time::pause();
    let rest = response.text().await.unwrap();
    assert_eq!(rest.matches(": keep-alive\n\n").count(), 19, "one every 15 seconds");
    assert!(rest.ends_with("\"code\":\"provider_timeout\"}}\n\n") && !rest.contains("\"stop\""), "{rest}");
}

#[tokio::test]
async fn a_stream_with_no_output_yet_starts_anyway_and_a_silent_whole_call_is_a_504() {
    let relay = Relay::with(&[("HEARTBEAT_SECONDS", "1")]).await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let [(_first, one), (_second, other)] = [Reply::live(), Reply::live()];
    chatgpt.script("/responses", one);
    read_until(&mut chat(&user, json!({"stream": true})).send().await.unwrap(), ": keep-alive").await;

    chatgpt.script("/responses", other);
    for (calls, holds_headers) in [(2, false), (3, true)] {
        let _gate = holds_headers.then(|| chatgpt.hold("/responses"));
        let caller = tokio::spawn(Answer::of(chat(&user, json!({}))));
        eventually("the call is under way", async || chatgpt.model_calls().len() == calls).await;
        tokio::time::pause();
        assert_eq!(caller.await.unwrap().expect(504)["error"]["code"], "provider_timeout");
        tokio::time::resume();
    }
}

#[tokio::test]
async fn a_connection_that_does_not_come_up_is_given_ten_seconds() {
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let relay = Relay::with(&[("OPENAI_API_URL", &format!("https://{}", silent.local_addr().unwrap()))]).await;
    let caller = tokio::spawn(Answer::of(chat(&relay.sign_in(Kind::Chatgpt).await, json!({}))));
    let _connection = silent.accept().await.unwrap();
    tokio::time::pause();
    // Not the 504 that the longer wait for silence would give.
    assert_eq!(caller.await.unwrap().expect(502)["error"]["code"], "provider_unreachable");
}
