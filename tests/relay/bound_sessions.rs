use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey};
use reqwest::RequestBuilder;
use sha2::{Digest, Sha256};

use crate::support::*;

const WHOAMI: &str = "/auth/whoami";

/// A browser's key, and the JWT that is bound to it.
struct Holder {
    key: EncodingKey,
    jwk: Value,
    clock: Clock,
    jwt: String,
}

fn merged(mut base: Value, changes: &Value) -> Value {
    let members = base.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}

impl Holder {
    fn new(relay: &Relay) -> Self {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let [x, y] = [1, 33].map(|at| URL_SAFE_NO_PAD.encode(&pair.public_key_raw()[at..at + 32]));
        let jwk = json!({"kty": "EC", "crv": "P-256", "x": x, "y": y});
        Self {
            key: EncodingKey::from_ec_der(&pair.serialize_der()),
            jwk,
            clock: relay.providers.clock.clone(),
            jwt: String::new(),
        }
    }

    async fn signed_in(relay: &Relay) -> Self {
        let holder = Self::new(relay);
        let request = relay.request("POST", "/auth/start").json(&json!({"provider": "xai", "device": {"id": "bound"}}));
        let started =
            Answer::of(request.header("dpop", holder.proof("POST", &format!("{}/auth/start", relay.url)))).await.ok();
        relay.of(Kind::Grok).decide(started["userCode"].as_str().unwrap(), Some(Account::number(1)));
        relay.advance(5);
        Self { jwt: relay.poll(&started).await.ok()["jwt"].as_str().unwrap().into(), ..holder }
    }

    fn proof(&self, method: &str, url: &str) -> String {
        self.changed_proof(&json!({}), &json!({"htm": method, "htu": url}))
    }

    fn changed_proof(&self, header: &Value, payload: &Value) -> String {
        let ath = Some(URL_SAFE_NO_PAD.encode(Sha256::digest(&self.jwt))).filter(|_| !self.jwt.is_empty());
        let usual = json!({"jti": getrandom::u64().unwrap().to_string(), "iat": self.clock.now() / 1000, "ath": ath});
        let header = merged(json!({"typ": "dpop+jwt", "alg": "ES256", "jwk": self.jwk}), header);
        let signed = [header, merged(usual, payload)].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{signed}.{}", jsonwebtoken::crypto::sign(signed.as_bytes(), &self.key, Algorithm::ES256).unwrap())
    }

    fn with_proof(&self, relay: &Api, method: &str, path: &str, proof: &str) -> RequestBuilder {
        relay.request(method, path).header("authorization", format!("DPoP {}", self.jwt)).header("dpop", proof)
    }

    async fn send(&self, relay: &Api, method: &str, path: &str) -> Answer {
        Answer::of(self.with_proof(relay, method, path, &self.proof(method, &format!("{}{path}", relay.url)))).await
    }

    async fn short(&self, relay: &Api) -> User {
        relay.user(
            &json!({"status": "complete", "jwt": self.send(relay, "POST", "/auth/token").await.ok()["token"]}),
            "grok-4.6",
        )
    }
}

#[tokio::test]
async fn the_jwt_works_with_a_proof_and_nowhere_without_one() {
    let relay = Relay::start().await;
    let (holder, plain) = (Holder::signed_in(&relay).await, relay.sign_in(Kind::Grok).await);
    assert_eq!(holder.send(&relay, "GET", WHOAMI).await.ok()["user"]["id"], plain.id().await);
    holder.send(&relay, "GET", "/v1/models?a=query").await.ok();
    let short = holder.short(&relay).await;
    assert_eq!(short.hello().await.said(), "You said: hello");
    let payload = claims(&holder.jwt);
    assert!(payload["v"] == 3 && payload["k"].as_str().unwrap().len() > 100, "{payload}");

    for (method, path) in AUTHENTICATED {
        let proof = || holder.proof(method, &format!("{}{path}", relay.url));
        for request in [
            relay.request(method, path).bearer_auth(&holder.jwt).header("dpop", proof()),
            relay.request(method, path).header("x-api-key", &holder.jwt).header("dpop", proof()),
            relay.request(method, path).header("authorization", format!("DPoP {}", holder.jwt)),
        ] {
            Answer::of(request).await.expect(401);
        }
    }
    for jwt in [plain.jwt, short.jwt.clone()] {
        Holder { jwt, ..Holder::new(&relay) }.send(&relay, "GET", WHOAMI).await.expect(401);
    }
    let downgraded = sign(&merged(payload, &json!({"v": 2, "cnf": null})), Algorithm::HS256, JWT_SECRET);
    relay.bearer(&downgraded).get(WHOAMI).await.expect(401);

    assert_eq!(holder.send(&relay, "POST", "/auth/revoke").await.status, 204);
    short.whoami().await.expect(401);
}

#[tokio::test]
async fn every_fault_in_a_proof_is_the_uniform_401() {
    let relay = Relay::start().await;
    let holder = Holder::signed_in(&relay).await;
    let (url, now) = (format!("{}{WHOAMI}", relay.url), holder.clock.now() / 1000);
    let proof = |header: Value, payload: Value| {
        holder.changed_proof(&header, &merged(json!({"htm": "GET", "htu": url}), &payload))
    };
    let thief = Holder { jwt: holder.jwt.clone(), ..Holder::new(&relay) };
    let mut bad = vec![
        thief.proof("GET", &url),
        thief.changed_proof(&json!({"jwk": holder.jwk}), &json!({"htm": "GET", "htu": url})),
        "a.b.c".into(),
        String::new(),
    ];
    let private = merged(holder.jwk.clone(), &json!({"d": "AA"}));
    let headers = [
        json!({"typ": "JWT"}),
        json!({"alg": "none"}),
        json!({"alg": "HS256"}),
        json!({"jwk": private}),
        json!({"crit": ["x"]}),
    ];
    bad.extend(headers.map(|header| proof(header, json!({}))));
    bad.extend(["htm", "htu"].map(|name| {
        holder.changed_proof(&json!({}), &merged(json!({"htm": "GET", "htu": url}), &json!({name: null})))
    }));
    bad.extend(
        [
            json!({"htm": "POST"}),
            json!({"htu": format!("{}/auth/quota", relay.url)}),
            json!({"htu": url.replace("http:", "https:")}),
            json!({"htu": "http://other.example/auth/whoami"}),
            json!({"iat": now - 62}),
            json!({"iat": now + 120}),
            json!({"iat": 1e300}),
            json!({"iat": "now"}),
            json!({"ath": "another"}),
            json!({"jti": ""}),
            json!({"jti": "j".repeat(5000)}),
        ]
        .map(|payload| proof(json!({}), payload)),
    );
    bad.extend(
        ["ath", "jti", "iat"]
            .map(|name| holder.changed_proof(&json!({}), &json!({"htm": "GET", "htu": url, name: null}))),
    );
    let shape = |answer: Answer| {
        (
            answer.status,
            Vec::from_iter(answer.headers.keys().cloned()),
            answer.header("www-authenticate").to_owned(),
            answer.text,
        )
    };
    let uniform = shape(relay.get(WHOAMI).await);
    for (number, proof) in bad.iter().enumerate() {
        assert_eq!(shape(Answer::of(holder.with_proof(&relay, "GET", WHOAMI, proof)).await), uniform, "{number}");
    }
    let good = || {
        proof(
            json!({}),
            json!({"iat": now as f64 + 30.5, "htu": format!("{}?query#part", url.replace("http", "HTTP"))}),
        )
    };
    Answer::of(holder.with_proof(&relay, "GET", WHOAMI, &good()).header("dpop", good())).await.expect(401);
    Answer::of(holder.with_proof(&relay, "GET", WHOAMI, &good())).await.ok();

    let start = relay.request("POST", "/auth/start").header("dpop", holder.proof("POST", &url));
    assert_eq!(shape(Answer::of(start).await), uniform);
    assert_eq!(relay.rows("used_proofs"), 2);
}

#[tokio::test]
async fn a_proof_works_once_across_replicas_and_restarts_and_a_replay_uses_up_no_limit() {
    let relay = Relay::with(&[("PUBLIC_URL", "https://relay.example"), ("RATE_LIMIT_USER", "12")]).await;
    let (twin, holder) = (relay.twin(&[]).await, Holder::signed_in(&relay).await);
    let url = "https://relay.example/auth/whoami";
    let proof = holder.proof("GET", url);
    let ask = async |api: &Api| Answer::of(holder.with_proof(api, "GET", WHOAMI, &proof)).await.status;
    let statuses = futures_util::future::join_all([&relay, &twin].into_iter().cycle().take(20).map(|it| ask(it))).await;
    assert_eq!([200, 401].map(|status| statuses.iter().filter(|it| **it == status).count()), [1, 19]);
    let relay = relay.restart(&[]).await;
    for _ in 0..20 {
        assert_eq!(ask(&relay).await, 401);
    }
    holder.send(&relay, "GET", WHOAMI).await.ok();

    relay.advance(7 * 60);
    assert_eq!(relay.restart(&[]).await.rows("used_proofs"), 0);
}

#[tokio::test]
async fn the_url_is_the_public_one_or_what_a_trusted_proxy_tells() {
    let relay = Relay::start().await;
    let holder = Holder::signed_in(&relay).await;
    let proxied =
        [("x-forwarded-proto", "https"), ("x-forwarded-host", "app.example"), ("x-forwarded-prefix", "/relay/")];
    let public = ("PUBLIC_URL", "https://app.example/relay/");
    for (settings, headers, base, status) in [
        (&[][..], &[("host", "Relay.example:443"), proxied[0]][..], "https://relay.example", 200),
        (&[], &proxied, "https://app.example/relay", 401),
        (&[("TRUSTED_PROXIES", "127.0.0.1")], &proxied, "https://app.example/relay", 200),
        (&[public], &[("host", "internal:3000")], "https://app.example/relay", 200),
        (&[public], &[("host", "internal:3000")], "https://app.example", 401),
        (&[public], &[("host", "other.example")], "http://other.example", 401),
    ] {
        let twin = relay.twin(settings).await;
        let request = holder.with_proof(&twin, "GET", WHOAMI, &holder.proof("GET", &format!("{base}{WHOAMI}")));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        assert_eq!(Answer::of(request).await.status, status, "{settings:?} {base}");
    }
}

#[tokio::test]
async fn a_project_can_require_them() {
    let relay = Relay::start().await;
    let (holder, plain) = (Holder::signed_in(&relay).await, relay.sign_in(Kind::Grok).await);
    let (of_bound, of_plain) = (holder.short(&relay).await, plain.short(json!({})).await);
    relay.json(&["project", "update", "default", "--require-bound-sessions"]).await;
    of_bound.hello().await.ok();
    of_plain.hello().await.expect(401);
    plain.whoami().await.expect(401);
    plain.ask_for_token(json!({})).await.expect(401);
    assert_eq!(plain.send("POST", "/auth/revoke").await.status, 204);

    let sign_in = json!({"provider": Kind::Platform.id(), "apiKey": "sk-good-1"});
    assert_contains(relay.post("/auth/key", &sign_in).await.expect(403), "requires bound sessions");
    let new = Holder::new(&relay);
    let request =
        relay.request("POST", "/auth/key").header("dpop", new.proof("POST", &format!("{}/auth/key", relay.url)));
    let jwt = Answer::of(request.json(&sign_in)).await.ok()["jwt"].as_str().unwrap().into();
    Holder { jwt, ..new }.send(&relay, "GET", WHOAMI).await.ok();
    let edit = json!({"requireBoundSessions": false});
    relay.member("default", "owner").await.send("PATCH", "/api/projects/default", edit).await.expect(403);
}

#[tokio::test]
async fn it_outlasts_a_rotation_of_the_jwt_secret() {
    let relay = Relay::start().await;
    let holder = Holder::signed_in(&relay).await;
    let relay = relay.restart(&[("JWT_SECRET", OTHER_SECRET), ("JWT_SECRET_PREVIOUS", JWT_SECRET)]).await;
    holder.short(&relay).await.hello().await.ok();
}
