use crate::support::*;

async fn export(relay: &Relay, filters: &[&str]) -> Vec<Value> {
    let lines = relay.run(&[&["audit", "export"], filters].concat()).await.ok();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn summary(events: &[Value]) -> Vec<String> {
    events
        .iter()
        .map(|event| ["actorType", "action", "outcome"].map(|name| event[name].as_str().unwrap()).join(" "))
        .collect()
}

async fn with_three_events() -> Relay {
    let relay = Relay::start().await;
    for _ in 0..3 {
        relay.project(&[]).await;
    }
    relay
}

#[tokio::test]
async fn sign_ins_revocations_lost_grants_and_every_change_are_recorded_without_secrets() {
    let relay = Relay::start().await;
    let project = relay.project(&[]).await;
    relay.json(&["project", "update", &project, "--rate-limit", "5"]).await;
    let key = relay.json(&["key", "rotate", relay.key(&project, &[]).await["id"].as_str().unwrap()]).await;
    relay.json(&["key", "revoke", key["id"].as_str().unwrap()]).await;
    relay.sign_in_to(&project, Kind::Chatgpt).await;
    relay.json(&["sessions", "revoke", "--all"]).await;
    relay.json(&["project", "delete", &project, "--yes"]).await;

    let (leaving, lost) = (relay.sign_in(Kind::Copilot).await, relay.sign_in(Kind::Grok).await);
    let id = leaving.id().await;
    Answer::of(leaving.request("POST", "/auth/revoke").header("x-request-id", "the-request")).await;
    relay.of(Kind::Grok).revoke_grants();
    lost.hello().await.expect(401);
    relay.decide(Kind::Grok, None, json!({})).await;

    let of_project = [
        "cli project.create",
        "cli project.update",
        "cli key.create",
        "cli key.rotate",
        "cli key.revoke",
        "user session.sign_in",
        "cli session.revoke_all",
        "cli project.delete",
    ];
    let events = export(&relay, &["--project", &project]).await;
    assert_eq!(summary(&events), of_project.map(|start| format!("{start} success")));
    assert_eq!(events[1]["details"], json!({"rateLimit": {"from": 1000, "to": 5}}));
    let events = export(&relay, &["--project", "default", "--action", "session"]).await;
    assert_eq!(
        summary(&events[2..]),
        ["user session.revoke success", "user session.grant_lost failure", "anonymous session.sign_in denied"]
    );
    let about = ["actorId", "target", "ip", "requestId"].map(|name| events[2][name].clone());
    assert_eq!(json!(about), json!([id, claims(&leaving.jwt)["rid"], "127.0.0.1", "the-request"]));

    for (filters, count) in [
        (&["--outcome", "denied"][..], 1),
        (&["--actor", id.as_str().unwrap()], 2),
        (&["--action", "block"], 0),
        (&["--until", "1h"], 0),
        (&["--since", "1h"], 13),
    ] {
        assert_eq!(export(&relay, filters).await.len(), count, "{filters:?}");
    }
    let all = relay.run(&["audit", "export"]).await.ok();
    for secret in ["\"openai\"", "\"xai\"", "github", "Grok", "987654321", "ak_live_", "eyJ"] {
        assert!(!all.contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn a_change_whose_event_cannot_be_written_is_not_made() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Grok).await;
    relay.sql("ALTER TABLE audit_events RENAME TO away");
    relay.run(&["project", "create", "unrecorded"]).await.failure();
    assert_eq!(
        (user.send("POST", "/auth/revoke").await.status, user.whoami().await.status, relay.rows("projects")),
        (503, 200, 1)
    );
}

#[tokio::test]
async fn callers_with_no_credential_add_nothing() {
    let relay = Relay::with(&[("INTERNAL_SECRET", OTHER_SECRET)]).await;
    let started = relay.begin("xai").await;
    relay.advance(900);
    relay.poll(&started).await.ok();
    relay.post("/auth/key", &json!({"provider": "openai-api", "apiKey": "sk-bad"})).await.expect(400);
    relay.post("/api/internal/validate-key", &json!({})).await.expect(401);
    relay.user(&json!({"jwt": "bad"}), "m").with_key(&json!({"key": "bad"})).hello().await.expect(401);
    assert_eq!(relay.rows("audit_events"), 0);
}

#[tokio::test]
async fn triggers_refuse_changes_and_the_chain_shows_those_that_get_past_them() {
    for (tampering, sign) in [
        ("UPDATE audit_events SET actor_id = 'other' WHERE id = 2", "event 2 was changed"),
        ("UPDATE audit_events SET details = 'rubbish' WHERE id = 3", "event 3 was changed"),
        ("DELETE FROM audit_events WHERE id = 2", "between 1 and 3 are missing"),
        ("DELETE FROM audit_events WHERE id = 1", "the oldest events are missing"),
        ("DELETE FROM audit_events WHERE id = 3", "the newest events are missing"),
        ("DELETE FROM audit_events", "the newest events are missing"),
    ] {
        let relay = with_three_events().await;
        assert_contains(relay.try_sql(tampering).unwrap_err(), "audit events cannot be");
        assert_eq!(relay.json(&["audit", "verify"]).await["events"], 3);
        relay.drop_audit_triggers();
        relay.sql(tampering);
        assert_contains(relay.run(&["audit", "verify"]).await.failure(), sign);
        assert_contains(relay.run(&["audit", "archive", "--before", "0", "--to", "old"]).await.failure(), sign);
    }
}

#[tokio::test]
async fn an_archive_takes_a_prefix_to_a_file_and_is_itself_recorded() {
    let relay = with_three_events().await;
    relay.advance(7200);
    relay.sign_in(Kind::Grok).await;
    let (before, file) = (export(&relay, &[]).await, relay.folder.path().join("old.jsonl"));
    let archive = ["audit", "archive", "--before", "0", "--to", "old.jsonl"];
    std::fs::write(&file, "mine").unwrap();
    relay.run(&archive).await.failure();
    assert_eq!((std::fs::read_to_string(&file).unwrap().as_str(), relay.rows("audit_events")), ("mine", 4));
    std::fs::remove_file(&file).unwrap();

    assert_eq!(relay.json(&archive).await["archived"], 3);
    assert_eq!(summary(&export(&relay, &[]).await), ["user session.sign_in success", "cli audit.archive success"]);
    let (kept, moved) =
        (relay.json(&["audit", "verify"]).await, relay.json(&["audit", "verify", "--file", "old.jsonl"]).await);
    assert!(kept["prevHash"] == moved["lastHash"] && moved["lastHash"] == before[2]["hash"]);
    relay.try_sql("DELETE FROM audit_events").unwrap_err();
    std::fs::write(&file, std::fs::read_to_string(&file).unwrap().replacen("1000", "9000", 1)).unwrap();
    assert_contains(relay.run(&["audit", "verify", "--file", "old.jsonl"]).await.failure(), "event 1 was changed");
}

#[tokio::test]
async fn every_event_goes_to_the_log_stream_once_the_command_lines_too() {
    let folder = Folder::new().await;
    folder.run(&["project", "create", "before the first start"], &[]).await.ok();
    let relay = folder.serve(&[], &[]).await;
    relay.sign_in(Kind::Grok).await;
    relay.signal("HUP").await;
    eventually("all are logged", async || relay.lines("audit").len() >= 3).await;
    let mut logged: Vec<_> =
        relay.lines("audit").iter().map(|line| line["action"].as_str().unwrap().to_owned()).collect();
    logged.sort();
    assert_eq!(logged, ["project.create", "secrets.reload", "session.sign_in"]);
}

#[tokio::test]
async fn an_archive_respects_the_minimum_age() {
    let relay = Relay::with(&[("AUDIT_MIN_AGE_DAYS", "30")]).await;
    relay.project(&[]).await;
    for before in ["0", "29d"] {
        assert_contains(
            relay.run(&["audit", "archive", "--before", before, "--to", "a.jsonl"]).await.failure(),
            "30 days",
        );
    }
    assert_eq!(relay.json(&["audit", "archive", "--before", "30d", "--to", "a.jsonl"]).await["archived"], 0);
    assert_eq!(relay.rows("audit_events"), 1);
}
