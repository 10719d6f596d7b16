use std::sync::Arc;

use crate::support::tls::{Authority, proxy};
use crate::support::*;

/// A relay that trusts only a new test CA, and a Grok with a certificate from it for `name`.
async fn over_tls(name: &str, settings: &[(&str, &str)]) -> (Relay, Arc<Simulator>) {
    let authority = Authority::new();
    let relay = Relay::with(settings).await;
    let grok = Simulator::start_with(Kind::Grok, relay.providers.clock.clone(), Some(authority.acceptor(name))).await;
    let roots = relay.folder.path().join("roots.pem");
    std::fs::write(&roots, authority.pem()).unwrap();
    let [(_, auth), (_, api)] = grok.settings();
    (
        relay
            .restart(&[("XAI_AUTH_URL", &auth), ("XAI_API_URL", &api), ("=SSL_CERT_FILE", roots.to_str().unwrap())])
            .await,
        grok,
    )
}

async fn sign_in(relay: &Relay, grok: &Simulator) -> User {
    let started = relay.begin("xai").await;
    grok.decide("WXYZ-0001", Some(Account::number(1)));
    relay.advance(5);
    let user = relay.user(&relay.poll(&started).await.ok(), Kind::Grok.model());
    // The connection that brought the tokens is not used again.
    grok.state().connections = 0;
    user
}

#[tokio::test]
async fn calls_go_over_one_http2_connection_with_real_tls() {
    let (relay, grok) = over_tls("127.0.0.1", &[]).await;
    let user = sign_in(&relay, &grok).await;
    assert_eq!(user.hello().await.said(), "You said: hello");
    assert_eq!(chat_text(&user.chat(json!({"stream": true})).await.events()), "You said: hello");
    assert!(grok.state().seen.iter().all(|seen| seen.version == http::Version::HTTP_2));
    assert_eq!(grok.state().connections, 1);
}

#[tokio::test]
async fn more_calls_than_one_http2_connection_allows_do_not_queue() {
    let (relay, grok) = over_tls("127.0.0.1", &[("MAX_STREAMS_PER_USER", "0")]).await;
    let user = sign_in(&relay, &grok).await;
    let gate = grok.hold("/responses");
    let release = async {
        eventually("all calls are at the provider together", async || grok.model_calls().len() == 110).await;
        drop(gate);
    };
    let (answers, ()) = tokio::join!(futures_util::future::join_all((0..110).map(|_| user.hello())), release);
    assert!(answers.iter().all(|answer| answer.status == 200));
    assert_eq!(grok.state().connections, 2, "those that came together opened one between them");
}

#[tokio::test]
async fn a_provider_that_says_goaway_loses_neither_the_call_under_way_nor_the_next() {
    let (relay, grok) = over_tls("127.0.0.1", &[]).await;
    let user = sign_in(&relay, &grok).await;
    let gate = grok.hold("/responses");
    let next = async {
        eventually("the first call is there", async || grok.model_calls().len() == 1).await;
        grok.going_away.notify_waiters();
        let moved = async || relay.begin("xai").await.is_object() && grok.state().connections == 2;
        eventually("calls go over a new connection", moved).await;
        drop(gate);
    };
    assert_eq!(tokio::join!(user.hello(), next).0.said(), "You said: hello");
    assert_eq!(user.hello().await.said(), "You said: hello");
    assert_eq!((grok.model_calls().len(), grok.state().connections), (2, 2));
}

#[tokio::test]
async fn a_certificate_for_another_name_or_from_an_unknown_ca_gets_no_request() {
    let (relay, grok) = over_tls("other.example", &[]).await;
    relay.post("/auth/start", &json!({"provider": "xai"})).await.expect(502);
    assert_eq!(grok.state().connections, 1);
    assert!(grok.state().seen.is_empty());

    let (relay, grok) = over_tls("127.0.0.1", &[]).await;
    let relay = relay.restart(&[("=SSL_CERT_FILE", "")]).await;
    relay.post("/auth/start", &json!({"provider": "xai"})).await.expect(502);
    assert!(grok.state().seen.is_empty());
}

#[tokio::test]
async fn https_goes_through_the_proxy_unless_no_proxy_says_otherwise() {
    for (no_proxy, tunnels) in [("", 2), ("127.0.0.1", 0)] {
        let (url, requests) = proxy(None).await;
        let (relay, grok) = over_tls("127.0.0.1", &[("=HTTPS_PROXY", &url), ("=NO_PROXY", no_proxy)]).await;
        assert_eq!(sign_in(&relay, &grok).await.hello().await.said(), "You said: hello");
        relay.sign_in(Kind::Chatgpt).await;
        assert_eq!(requests.lock().len(), tunnels, "plain HTTP never goes there");
        requests.lock().iter().for_each(|head| assert_contains(head, "Basic dXNlcjpwYXNz"));
    }
}
