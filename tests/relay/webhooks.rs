//! Webhooks out. Their signatures are checked by the specification's own library, in `tests/clients`.

use std::sync::Arc;

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use parking_lot::Mutex;

use crate::support::*;

/// An endpoint on loopback. With the status 0, it never answers.
#[derive(Clone)]
struct Endpoint {
    url: String,
    status: Arc<Mutex<u16>>,
    seen: Arc<Mutex<Vec<(http::HeaderMap, Value)>>>,
}

impl Endpoint {
    async fn new(status: u16) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/in?token=hush", listener.local_addr().unwrap());
        let endpoint = Self { url, status: Arc::new(status.into()), seen: Arc::default() };
        let shared = endpoint.clone();
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let shared = shared.clone();
                let service = hyper::service::service_fn(move |request| shared.clone().answer(request));
                tokio::spawn(
                    hyper::server::conn::http1::Builder::new()
                        .serve_connection(hyper_util::rt::TokioIo::new(socket), service),
                );
            }
        });
        endpoint
    }

    async fn answer(self, request: http::Request<Incoming>) -> Result<http::Response<Full<Bytes>>, http::Error> {
        let (head, body) = request.into_parts();
        let body = serde_json::from_slice(&body.collect().await.unwrap().to_bytes()).unwrap_or_default();
        let status = *self.status.lock();
        self.seen.lock().push((head.headers, body));
        if status == 0 {
            std::future::pending::<()>().await;
        }
        http::Response::builder().status(status).header("location", &self.url).body("an inner page".into())
    }

    /// The `webhook-id` and the body of each request, once there are that many.
    async fn received(&self, count: usize) -> Vec<(String, Value)> {
        eventually("the deliveries", async || self.seen.lock().len() >= count).await;
        self.seen
            .lock()
            .iter()
            .map(|(headers, body)| (headers["webhook-id"].to_str().unwrap().into(), body.clone()))
            .collect()
    }

    async fn register(&self, relay: &Relay, flags: &[&str]) -> String {
        relay.json(&[&["webhook", "create", "--url", &self.url], flags].concat()).await["id"].as_str().unwrap().into()
    }
}

/// Waits until the first webhook has been let go with this member at this value.
async fn stands(relay: &Relay, member: &str, is_so: impl Fn(&Value) -> bool) {
    eventually(member, async || is_so(&relay.json(&["webhook", "list"]).await[0][member])).await;
    eventually("the lease's end", async || relay.number("SELECT MAX(leased_until) FROM webhooks") == 0).await;
}

#[tokio::test]
async fn each_gets_its_own_events_once_and_in_order_from_two_replicas_while_another_hangs() {
    let relay = Relay::start().await;
    let _twin = relay.twin(&[]).await;
    let project = relay.project(&["--require-api-key=false"]).await;
    let (hanging, app, siem) = (Endpoint::new(0).await, Endpoint::new(204).await, Endpoint::new(200).await);
    hanging.register(&relay, &["--project", &project]).await;
    app.register(&relay, &["--project", &project, "--event", "session"]).await;
    siem.register(&relay, &["--relay"]).await;

    relay.sign_in(Kind::Grok).await;
    relay.key(&project, &[]).await;
    let user = relay.sign_in_to(&project, Kind::Grok).await;
    let (id, session) = (user.id().await, claims(&user.jwt)["rid"].as_str().unwrap().to_owned());
    relay.member(&project, "member").await.delete(&format!("/api/projects/{project}/sessions/{session}")).await.ok();

    let sent = app.received(2).await;
    assert_eq!(Vec::from_iter(sent.iter().map(|(_, body)| &body["type"])), ["session.sign_in", "session.revoke"]);
    assert_eq!([&sent[0].1["data"]["actorId"], &sent[1].1["data"]["details"]["userId"]], [&id, &id]);
    let log = relay.events(&[]).await;
    let since = &log[log.iter().rposition(|event| event["action"] == "webhook.create").unwrap() + 1..];
    assert_eq!(
        Vec::from_iter(siem.received(since.len()).await.into_iter().map(|(_, body)| body["data"].clone())),
        since
    );
    assert_eq!((hanging.received(1).await.len(), app.received(2).await.len()), (1, 2));
    assert!(!json!(log).to_string().contains("hush"));
}

#[tokio::test]
async fn a_failure_is_retried_under_one_id_through_a_restart_for_a_day_and_then_it_is_switched_off() {
    let relay = Relay::start().await;
    let endpoint = Endpoint::new(307).await;
    let id = endpoint.register(&relay, &["--project", "default", "--event", "key.create"]).await;
    relay.key("default", &[]).await;
    stands(&relay, "failures", |failures| *failures == 1).await;
    assert_eq!(relay.number("SELECT next_attempt_at - failing_since FROM webhooks"), 5000);

    let relay = relay.restart(&[]).await;
    relay.advance(23 * 3600);
    stands(&relay, "failures", |failures| *failures == 2).await;
    relay.advance(3600);
    stands(&relay, "disabledAt", Value::is_number).await;
    assert_contains(relay.run(&["webhook", "list"]).await.ok(), "off since");
    assert_eq!(relay.events(&["--action", "webhook.disable"]).await[0]["details"]["status"], 307);
    assert!(!relay.dump().contains("an inner page"));

    relay.key("default", &[]).await;
    *endpoint.status.lock() = 200;
    relay.json(&["webhook", "enable", &id]).await;
    let sent = endpoint.received(5).await;
    assert!(sent[..4].iter().all(|one| *one == sent[0]) && sent[4].0 != sent[0].0, "{sent:?}");

    *endpoint.status.lock() = 410;
    relay.key("default", &[]).await;
    stands(&relay, "disabledAt", Value::is_number).await;
}

#[tokio::test]
async fn an_event_outlasts_a_stop_in_mid_delivery_an_archive_and_a_new_identity_secret() {
    let relay = Relay::start().await;
    let endpoint = Endpoint::new(0).await;
    let made =
        relay.json(&["webhook", "create", "--project", "default", "--url", &endpoint.url, "--event", "key"]).await;
    assert!(!relay.dump().contains(&made["secret"].as_str().unwrap()[6..]));
    relay.key("default", &[]).await;
    endpoint.received(1).await;
    relay.run(&["audit", "archive", "--before", "2999-01-01", "--to", "archive.jsonl"]).await.ok();

    let relay =
        relay.restart(&[("IDENTITY_SECRET", OTHER_SECRET), ("IDENTITY_SECRET_PREVIOUS", IDENTITY_SECRET)]).await;
    let _relay = relay.restart(&[("IDENTITY_SECRET", OTHER_SECRET), ("IDENTITY_SECRET_PREVIOUS", "")]).await;
    *endpoint.status.lock() = 200;
    let sent = endpoint.received(2).await;
    assert_eq!((&sent[0], &sent[1].1["type"]), (&sent[1], &json!("key.create")));
}

#[tokio::test]
async fn in_production_a_projects_url_leads_to_a_private_address_only_if_that_is_listed() {
    let relay = Relay::start().await;
    let mut endpoint = Endpoint::new(200).await;
    let by_address = endpoint.register(&relay, &["--project", "default", "--event", "key"]).await;
    endpoint.url = endpoint.url.replace("127.0.0.1", "localhost");
    let by_name = endpoint.register(&relay, &["--project", "default", "--event", "key"]).await;

    let relay = relay.restart(&[("ENV", "production"), ("WEBHOOK_ALLOWED_NETWORKS", "10.0.0.0/8")]).await;
    relay.key("default", &[]).await;
    for id in [&by_address, &by_name] {
        eventually("a failure", async || relay.json(&["webhook", "deliveries", id]).await[0]["outcome"] == "failed")
            .await;
        assert_contains(relay.run(&["webhook", "deliveries", id]).await.ok(), "WEBHOOK_ALLOWED_NETWORKS");
    }
    assert!(endpoint.seen.lock().is_empty());

    let admin = relay.member("default", "admin").await;
    assert_contains(
        admin.send("POST", "/api/projects/default/webhooks", json!({"url": endpoint.url})).await.expect(400),
        "not public",
    );
    endpoint.register(&relay, &["--relay", "--event", "key"]).await;
    relay.key("default", &[]).await;
    assert_eq!(endpoint.received(1).await.len(), 1);

    let relay = relay.restart(&[("ENV", "production"), ("WEBHOOK_ALLOWED_NETWORKS", "127.0.0.0/8")]).await;
    relay.advance(600);
    assert_eq!(endpoint.received(5).await.len(), 5);
}

#[tokio::test]
async fn bad_input_is_named_and_a_webhook_is_its_owners_alone() {
    let relay = Relay::start().await;
    let endpoint = Endpoint::new(200).await;
    let (admin, path) = (relay.member("default", "admin").await, "/api/projects/default/webhooks");
    for (body, cause) in [
        (json!({"url": "http://app.invalid/"}), "https://"),
        (json!({"url": "file:///etc/passwd"}), "https://"),
        (json!({"url": "https://me:pw@app.invalid/"}), "no user name"),
        (json!({"url": endpoint.url, "events": ["session.revoked"]}), "The nearest is session.revoke"),
    ] {
        assert_contains(admin.send("POST", path, body).await.expect(400), cause);
    }
    let other = relay.project(&[]).await;
    for owner in [&["--relay"][..], &["--project", &other]] {
        let id = endpoint.register(&relay, owner).await;
        admin.get(&format!("{path}/{id}/deliveries")).await.expect(404);
        admin.delete(&format!("{path}/{id}")).await.expect(404);
    }
    for _ in 0..10 {
        admin.send("POST", path, json!({"url": endpoint.url})).await.expect(201);
    }
    admin.send("POST", path, json!({"url": endpoint.url})).await.expect(409);
    assert!(!admin.get(path).await.text.contains("secret"));
    relay.json(&["project", "delete", &other, "--yes", "--purge"]).await;
    assert_eq!(relay.rows("webhooks"), 11);
}

#[tokio::test]
async fn a_deleted_projects_webhook_is_told_so_and_then_waits_for_its_restoring() {
    let relay = Relay::start().await;
    let (project, endpoint) = (relay.project(&[]).await, Endpoint::new(200).await);
    let id = endpoint.register(&relay, &["--project", &project]).await;
    relay.json(&["project", "delete", &project, "--yes"]).await;
    assert_eq!(endpoint.received(1).await[0].1["type"], "project.delete");
    assert_contains(relay.run(&["webhook", "test", &id]).await.failure(), "no webhook has that id");
    relay.json(&["project", "restore", &project]).await;
    assert_eq!(endpoint.received(2).await[1].1["type"], "project.restore");
}
