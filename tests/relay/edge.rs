use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::Algorithm;
use tokio::io::AsyncReadExt;

use crate::support::*;

#[tokio::test]
async fn every_failed_authentication_looks_the_same_on_every_route() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[("JWT_SECRET", JWT_SECRET), ("MAX_BODY_BYTES", "8")]).await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let good = claims(&user.jwt);
    let with = |name: &str, value: Value| {
        let mut claims = good.clone();
        claims[name] = value;
        format!("Bearer {}", sign(&claims, Algorithm::HS256, JWT_SECRET))
    };
    let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
    let cases = [
        ("no bearer token", String::new()),
        ("no bearer token", format!("Basic {}", user.jwt)),
        ("malformed JWT", "Bearer a.b.c".into()),
        ("malformed JWT", format!("Bearer {}.{}.", encode(br#"{"alg":"none"}"#), encode(good.to_string().as_bytes()))),
        ("malformed JWT", with("exp", Value::Null)),
        ("bad signature", format!("Bearer {}", sign(&good, Algorithm::HS256, IDENTITY_SECRET))),
        ("another algorithm", format!("Bearer {}", sign(&good, Algorithm::HS512, JWT_SECRET))),
        ("expired", with("exp", good["iat"].clone())),
        ("wrong version", with("v", json!(1))),
        ("wrong key length", with("k", json!(encode(&[1; 31])))),
        ("wrong key length", with("k", json!(encode(&[1; 33])))),
        ("no such record", with("rid", json!("01MA8D5Z0FZ0FBC76CK59BN25M"))),
        ("no such record", with("app", json!("another-project"))),
        ("wrong key", with("k", json!(encode(&[1; 32])))),
        ("provider mismatch", with("prov", json!("xai"))),
    ];

    let mut answers = Vec::new();
    for (number, (_, authorization)) in cases.iter().enumerate() {
        for (method, path) in AUTHENTICATED {
            // The body is too large, in an unknown encoding and not JSON, and none of that may show.
            let mut request = relay.request(method, path).header("x-request-id", format!("case-{number}"));
            if !authorization.is_empty() {
                request = request.header("authorization", authorization);
            }
            let mut answer = Answer::of(request.header("content-encoding", "br").body("this is not JSON")).await;
            assert!(answer.headers.remove("x-request-id").and(answer.headers.remove("date")).is_some());
            answers.push((answer.status, answer.text, answer.headers));
        }
    }
    assert_eq!((answers[0].0, answers[0].1.as_str()), (401, r#"{"error":"unauthorized"}"#));
    answers.iter().for_each(|answer| assert_eq!(answer, &answers[0]));

    assert_eq!(user.whoami().await.status, 200, "none of it harmed the session");
    for (number, (reason, _)) in cases.iter().enumerate() {
        let lines = relay.lines("request");
        let logged: Vec<_> =
            lines.iter().filter(|line| line["id"] == format!("case-{number}")).map(|line| &line["reason"]).collect();
        assert_eq!(logged, vec![reason; AUTHENTICATED.len()]);
    }
}

#[tokio::test]
async fn a_jwt_ends_with_its_lifetime() {
    let relay = Relay::with(&[("JWT_LIFETIME_SECONDS", "600")]).await;
    let user = relay.sign_in(Kind::Grok).await;
    relay.advance(500);
    assert_eq!(user.whoami().await.status, 200);
    relay.advance(100);
    assert_eq!(user.whoami().await.status, 401);
}

#[tokio::test]
async fn every_reply_has_the_security_headers_and_a_request_id() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    assert_eq!(relay.get("/").await.ok(), json!({"ok": true, "service": "authai-relay"}));
    let answers = [
        (200, relay.get("/healthz").await),
        (200, relay.get("/readyz").await),
        (404, relay.get("/nowhere").await),
        (405, relay.get("/auth/start").await),
        (401, relay.get("/auth/whoami").await),
        (200, user.chat(json!({"stream": true})).await),
        (400, user.send("GET", "/v1/files").await),
    ];
    for (status, answer) in &answers {
        assert_eq!(answer.status, *status);
        let values = ["x-content-type-options", "x-frame-options", "referrer-policy", "cache-control"]
            .map(|name| answer.header(name));
        assert_eq!(values, ["nosniff", "DENY", "strict-origin-when-cross-origin", "no-store"]);
        assert_eq!(answer.header("x-request-id").len(), 24);
    }
    assert_eq!(answers[3].1.header("allow"), "POST");
    assert_eq!(answers[6].1.json()["error"]["type"], "unsupported_endpoint");

    for (id, kept) in [("trace-1.a_b:c", true), ("two words", false), ("\"quoted\"", false), (user.jwt.as_str(), false)]
    {
        let answer = Answer::of(relay.request("GET", "/").header("x-request-id", id)).await;
        assert_eq!(answer.header("x-request-id") == id, kept, "{id}");
    }
}

#[tokio::test]
async fn cors_answers_listed_origins_only_and_covers_errors() {
    let development = Relay::with(&[("CORS_ORIGINS", "https://App.example/, https://b.example")]).await;
    let production = development.twin(&[("ENV", "production"), ("HOST", "127.0.0.1")]).await;
    for (origin, in_development, in_production) in [
        ("https://app.example", true, true),
        ("http://localhost:5173", true, false),
        ("http://[::1]:8000", true, false),
        ("http://app.example", false, false),
        ("https://app.example.other.example", false, false),
        ("http://localhost.other.example", false, false),
        ("null", false, false),
    ] {
        for (relay, allowed) in [(&development, in_development), (&production, in_production)] {
            let preflight = relay.request("OPTIONS", "/v1/chat/completions").header("origin", origin);
            let preflight = preflight.header("access-control-request-method", "POST");
            let preflight =
                Answer::of(preflight.header("access-control-request-headers", "authorization,x-stainless-os")).await;
            let denied = Answer::of(relay.request("GET", "/auth/whoami").header("origin", origin)).await;
            assert_eq!((preflight.status, denied.status, denied.header("vary")), (204, 401, "Origin"));
            for answer in [&preflight, &denied] {
                assert_eq!(answer.header("access-control-allow-origin"), if allowed { origin } else { "" }, "{origin}");
            }
            assert_eq!(preflight.header("access-control-allow-headers") == "authorization,x-stainless-os", allowed);
            assert_eq!(denied.header("access-control-expose-headers").contains("x-request-id"), allowed);
        }
    }
}

#[tokio::test]
async fn a_body_over_the_limit_gets_413_whether_or_not_its_length_is_declared() {
    let relay = Relay::with(&[("MAX_BODY_BYTES", "1000")]).await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    let chunked = format!("transfer-encoding: chunked\r\n\r\n3e9\r\n{}\r\n", "x".repeat(1001));
    for (path, rest) in [
        ("/v1/chat/completions", "content-length: 1001\r\n\r\n"),
        ("/v1/chat/completions", chunked.as_str()),
        ("/auth/start", "content-length: 65537\r\n\r\n"),
    ] {
        let request = format!("POST {path} HTTP/1.1\r\nhost: relay\r\nauthorization: Bearer {}\r\n{rest}", user.jwt);
        let mut socket = relay.socket(&request).await;
        let mut status = [0; 12];
        socket.read_exact(&mut status).await.unwrap();
        assert_eq!(&status, b"HTTP/1.1 413", "{path}");
    }
    assert_eq!(user.hello().await.status, 200);
}
