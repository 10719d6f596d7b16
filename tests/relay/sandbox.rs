use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

async fn decide(relay: &Api, user_code: &str, account: &str, decision: &str) -> Answer {
    let form = [("user_code", user_code), ("account", account), ("decision", decision)];
    Answer::of(relay.request("POST", "/sandbox/approve").form(&form)).await
}

async fn sign_in(relay: &Api, account: &str, decision: &str) -> Value {
    let started = relay.begin("sandbox").await;
    assert_eq!(decide(relay, started["userCode"].as_str().unwrap(), account, decision).await.status, 200);
    relay.wait(&started).await
}

#[tokio::test]
async fn a_newcomer_logs_in_from_a_terminal_and_streams_a_reply_even_after_a_restart() {
    let folder = Folder::new().await;
    let mut relay = folder.serve(&["--sandbox"], &[]).await;
    assert_contains(relay.get("/auth/providers").await.ok(), "Sandbox (simulated)");

    let mut login =
        folder.command(&["login", "--provider", "sandbox"], &[("PORT", relay.url.rsplit(':').next().unwrap())]);
    let mut login = login.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::piped()).spawn().unwrap();
    let mut prompts = BufReader::new(login.stderr.take().unwrap()).lines();
    let link = prompts.next_line().await.unwrap().unwrap();
    let (path, code) = (link.strip_prefix(&format!("Open {}", relay.url)).unwrap(), link.rsplit('=').next().unwrap());
    let page = relay.get(path).await;
    assert!(page.text.contains(code) && page.text.contains("Simulated provider"));
    decide(&relay, &code.to_lowercase().replace('-', " "), "", "approve").await;
    let printed = String::from_utf8(login.wait_with_output().await.unwrap().stdout).unwrap();

    let user = relay.user(&json!({"jwt": printed.strip_suffix('\n').unwrap()}), "default");
    relay.stop().await;
    let relay = folder.serve(&["serve", "--sandbox"], &[]).await;
    let chunks = user.at(&relay).chat(json!({"stream": true})).await.events();
    assert_eq!(chat_text(&chunks), "This is a simulated reply. You said: hello");
    assert_eq!(user.at(&relay).send("GET", "/v1/models/default").await.ok()["display_name"], "Sandbox Echo");
    assert_eq!(user.at(&relay).send("GET", "/auth/quota").await.ok()["limits"][1]["name"], "weekly");
}

#[tokio::test]
async fn each_name_is_a_user_and_a_denial_or_a_wrong_code_is_told() {
    let folder = Folder::new().await;
    let relay = folder.serve(&["--sandbox"], &[]).await;
    let (one, other, denied) =
        tokio::join!(sign_in(&relay, "one", "approve"), sign_in(&relay, "two", "approve"), sign_in(&relay, "", "deny"));
    assert_ne!(relay.user(&one, "").id().await, relay.user(&other, "").id().await);
    assert_contains(&denied["error"], "denied");
    assert_eq!(decide(&relay, "BBBB-BBBB", "", "approve").await.status, 404);
    assert_contains(relay.get("/sandbox/approve?user_code=%22%3E%3Cscript%3E").await.text, "value=\"SCRI-PT\"");
}

#[tokio::test]
async fn the_sandbox_is_off_by_default_and_refused_in_production() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[]).await;
    relay.post("/auth/start", &json!({"provider": "sandbox"})).await.expect(400);
    relay.get("/sandbox/approve").await.expect(404);
    let production = [
        ("ENV", "production"),
        ("HOST", "127.0.0.1"),
        ("JWT_SECRET", JWT_SECRET),
        ("IDENTITY_SECRET", IDENTITY_SECRET),
    ];
    assert_contains(folder.run(&["--sandbox"], &production).await.failure(), "production refuses it");
}

#[tokio::test]
async fn it_stands_in_under_a_real_id_and_neither_kind_of_session_reaches_the_other() {
    let folder = Folder::new().await;
    let mut relay = folder.serve(&[], &[]).await;
    let real = relay.sign_in(Kind::Grok).await;
    relay.stop().await;

    let mut relay = folder.serve(&["--sandbox-as", "xai"], &[]).await;
    let start = json!({"provider": "xai"});
    let started = relay.post("/auth/start", &start).await.ok();
    decide(&relay, started["userCode"].as_str().unwrap(), "someone", "approve").await;
    let simulated = relay.user(&relay.wait(&started).await, "sandbox-thinking");
    assert_eq!(
        (&claims(&simulated.jwt)["prov"], &simulated.whoami().await.ok()["user"]["provider"]),
        (&json!("xai"), &json!("xai"))
    );
    assert_contains(&simulated.hello().await.ok()["choices"][0]["message"]["reasoning_content"], "so I will echo");
    real.at(&relay).hello().await.expect(503);
    relay.stop().await;
    assert!(!relay.log().contains("is not a setting"));

    let relay = folder.serve(&[], &[]).await;
    simulated.at(&relay).hello().await.expect(503);
    real.at(&relay).hello().await.ok();
    assert_eq!(folder.providers.of(Kind::Grok).model_calls().len(), 1);
}
