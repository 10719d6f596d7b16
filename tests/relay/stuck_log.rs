//! A log that nobody reads holds up no request, and loses no audit event.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn request_lines_are_dropped_and_counted_and_audit_lines_come_late() {
    let folder = Folder::new().await;
    let mut command = folder.command(&[], &[("METRICS_ADDR", "127.0.0.1:0")]);
    let mut child = command.stderr(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
    let mut next = async |message: &str| loop {
        let line = tokio::time::timeout(std::time::Duration::from_secs(60), log.next_line()).await.expect(message);
        let line: Value = serde_json::from_str(&line.unwrap().unwrap()).unwrap();
        if line["message"].as_str().unwrap().starts_with(message) {
            break line;
        }
    };
    let api = |line: Value| Api::new(format!("http://{}", line["address"].as_str().unwrap()));
    let (metrics, relay) = (api(next("serving metrics").await), api(next("listening").await));
    let flood = async || {
        for _ in 0..5000 {
            Answer::of(relay.request("GET", "/healthz").header("x-request-id", "x".repeat(128))).await.ok();
        }
    };
    let sign_in = async |key| relay.post("/auth/key", &json!({"provider": "openai-api", "apiKey": key})).await.ok();

    flood().await;
    let first = sign_in("sk-good-1").await;
    let counted = metrics.get("/metrics").await.text;
    assert!(counted.contains("authai_dropped_log_lines_total") && !counted.contains("dropped_log_lines_total 0"));
    assert_eq!(next("audit").await["target"], claims(first["jwt"].as_str().unwrap())["rid"]);
    assert!(next("log lines were dropped").await["lines"].as_u64().unwrap() > 0);

    // This one's line is still queued when the relay dies.
    flood().await;
    let second = claims(sign_in("sk-good-2").await["jwt"].as_str().unwrap());
    child.kill().await.unwrap();
    let successor = folder.serve(&[], &[]).await;
    eventually("it is logged", async || successor.lines("audit").iter().any(|line| line["target"] == second["rid"]))
        .await;
}
