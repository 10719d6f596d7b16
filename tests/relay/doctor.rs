use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

const CHECKS: [&str; 7] = ["models", "quota", "reply", "stream", "tools", "schema", "image"];

/// Runs the doctor with this on its stdin.
async fn doctor(folder: &Folder, relay: &Api, stdin: &str, flags: &[&str]) -> Ran {
    folder.write("stdin", stdin);
    let mut command = folder.command(&[&["doctor", "--url", &relay.url], flags].concat(), &[]);
    command.stdin(std::fs::File::open(folder.path("stdin")).unwrap());
    Ran::of(command).await
}

/// The checks of a `--json` report that did not pass, each with its status.
fn others(ran: &Ran) -> Vec<String> {
    let report: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"));
    let rows = report["checks"].as_array().unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row["name"].clone())), CHECKS);
    assert_eq!(report["ok"], ran.succeeded);
    assert!(rows.iter().all(|row| row["next"].is_string() == (row["status"] == "failed")));
    let others = rows.iter().filter(|row| row["status"] != "passed");
    others.map(|row| format!("{} {}", row["name"].as_str().unwrap(), row["status"].as_str().unwrap())).collect()
}

async fn sessions(folder: &Folder) -> Value {
    serde_json::from_str::<Value>(&folder.run(&["sessions", "revoke", "--all", "--json"], &[]).await.ok()).unwrap()["revoked"].take()
}

#[tokio::test]
async fn it_signs_in_to_each_provider_passes_and_signs_out() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    for kind in Kind::ALL {
        let ran = doctor(&folder, &relay, "", &["--provider", kind.id(), "--json"]).await;
        assert!(ran.succeeded && others(&ran).is_empty(), "{ran:?}");
        assert!(ran.err.starts_with("This spends 6 small model calls"));
        assert_eq!(folder.providers.of(kind).model_calls().len(), 6);
    }
    let ran = doctor(&folder, &relay, "sk-good-1\n", &["--provider", "openai-api", "--json"]).await;
    assert_eq!((ran.succeeded, others(&ran)), (true, vec!["quota not offered".into()]));
    assert_eq!(sessions(&folder).await, 0);
}

#[tokio::test]
async fn it_passes_on_the_sandbox_though_nobody_closes_its_stdin() {
    let folder = Folder::new().await;
    let relay = folder.serve(&["--sandbox"], &[]).await;
    let mut command = folder.command(&["doctor", "--provider", "sandbox", "--url", &relay.url], &[]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let _open = child.stdin.take();
    let mut prompts = BufReader::new(child.stderr.take().unwrap()).lines();
    prompts.next_line().await.unwrap();
    assert_contains(prompts.next_line().await.unwrap().unwrap(), "Nothing came on stdin");
    let link = prompts.next_line().await.unwrap().unwrap();
    Answer::of(relay.request("POST", "/sandbox/approve").form(&[("user_code", link.rsplit('=').next())])).await;
    let output = child.wait_with_output().await.unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{printed}");
    for name in CHECKS {
        assert_contains(&printed, &format!("\n{name:9} passed"));
    }
}

#[tokio::test]
async fn a_jwt_on_stdin_is_used_and_stays_signed_in() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    let user = relay.sign_in(Kind::Copilot).await;
    let blind = json!({"id": "mai-flash", "capabilities": {"supports": {}}, "supported_endpoints": ["/responses"]});
    folder.providers.of(Kind::Copilot).script("/models", Reply::json(200, json!({"data": [blind]})));
    let ran = doctor(&folder, &relay, &format!("{}\r\n", user.jwt), &["--model", "mai-flash", "--json"]).await;
    assert_eq!(others(&ran), ["tools not offered", "image not offered"]);
    assert!(ran.succeeded && !format!("{ran:?}").contains(&user.jwt));

    assert_eq!(user.send("POST", "/auth/revoke").await.status, 204);
    let ran = doctor(&folder, &relay, &user.jwt, &[]).await;
    assert!(!ran.succeeded && ran.out.contains("session   failed") && ran.out.contains("Sign in again"), "{ran:?}");
    assert_contains(doctor(&folder, &relay, "a password", &[]).await.failure(), "stdin holds no JWT");
}

#[tokio::test]
async fn it_fails_each_check_at_which_a_provider_misbehaves() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    let copilot = folder.providers.of(Kind::Copilot);
    let says =
        |text: &str| Reply::json(200, json!({"choices": [{"message": {"content": text}, "finish_reason": "stop"}]}));
    let user = relay.sign_in(Kind::Copilot).await;
    let account = format!("{} (octo@example.com)", Account::number(1).id());
    copilot.script("/copilot_internal/user", Reply::html(503));
    let cut_short = Reply::events(&[json!({"choices": [{"delta": {"content": "Hel"}}]})]);
    let refused = Reply::bytes(400, format!("No images for {account} with {}", copilot.state().grants[0].access));
    for reply in [says(""), cut_short, says("No tool for me."), says("{\"city\":7}"), refused] {
        copilot.script("/chat/completions", reply);
    }
    let ran = doctor(&folder, &relay, &user.jwt, &["--json"]).await;
    assert_eq!(others(&ran), CHECKS[1..].iter().map(|name| format!("{name} failed")).collect::<Vec<_>>());
    for cause in [
        "has no text",
        "incomplete_reply",
        "did not call the tool",
        "does not fit",
        "for [redacted] ([redacted]) with [redacted]",
    ] {
        assert_contains(&ran.out, cause);
    }
    assert_contains(ran.failure(), "6 checks failed");
}

#[tokio::test]
async fn it_names_the_setting_for_an_outdated_version_and_still_signs_out() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[("XAI_CLIENT_VERSION", "1.0.6")]).await;
    let ran = doctor(&folder, &relay, "", &["--provider", "xai"]).await;
    assert_contains(&ran.out, "models    failed       502 client_version_outdated");
    assert_contains(&ran.out, "set AUTH_AI_XAI_CLIENT_VERSION to 1.0.13 or later");
    assert!(!ran.succeeded);
    assert_eq!(sessions(&folder).await, 0);
}

#[tokio::test]
async fn it_works_in_a_project_that_requires_a_key() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    folder.run(&["project", "update", "default", "--require-api-key", "true"], &[]).await.ok();
    let ran = doctor(&folder, &relay, "", &["--provider", "xai"]).await;
    assert!(!ran.succeeded && ran.out.contains("--key-file"), "{ran:?}");
    let key = folder.run(&["key", "create", "--project", "default", "--name", "doctor", "--json"], &[]).await.ok();
    folder.write("key", serde_json::from_str::<Value>(&key).unwrap()["key"].as_str().unwrap());
    doctor(&folder, &relay, "", &["--provider", "xai", "--key-file", "key"]).await.ok();
    assert_eq!(sessions(&folder).await, 0);
}
