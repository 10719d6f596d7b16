use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn repeated_kills_lose_no_acknowledged_sign_in_and_cause_no_false_401() {
    let folder = Folder::new().await;
    let grok = folder.providers.of(Kind::Grok);
    // So short that every call refreshes.
    grok.state().lifetime = Some(30);
    let mut relay = folder.serve(&[], &[]).await;
    let refreshing = join_all((0..6).map(|_| relay.sign_in(Kind::Grok))).await;
    let mut acknowledged = Vec::new();
    for (round, user) in refreshing.iter().enumerate() {
        let (user, before) = (user.at(&relay), grok.refreshes());
        let sign_ins = async {
            for number in 0..5000 {
                let body = json!({"provider": "openai-api", "apiKey": format!("sk-good-{round}-{number}")});
                let Ok(response) = relay.request("POST", "/auth/key").json(&body).send().await else { break };
                acknowledged.extend(response.json::<Value>().await.map(|finished| relay.user(&finished, "gpt-5.5")));
            }
        };
        let calls = async {
            for _ in 0..5000 {
                let Ok(response) = user.call("/v1/chat/completions", hello(json!({}))).send().await else { break };
                assert_eq!(response.status(), 200);
            }
        };
        let kill = async {
            eventually("refreshes are under way", async || grok.refreshes() > before + round).await;
            relay.signal("KILL").await;
        };
        tokio::join!(sign_ins, calls, kill);
        relay.exit().await;
        relay = folder.serve(&[], &[]).await;
    }
    assert!(!acknowledged.is_empty());
    for user in acknowledged.iter().chain(&refreshing) {
        user.at(&relay).whoami().await.ok();
    }
    // The one window: the provider rotated a token, and the relay died before it could write that down.
    // Only then does the provider see a token twice, and only then may a session end.
    let answers = join_all(refreshing.iter().map(async |user| user.at(&relay).hello().await.status)).await;
    let replayed = grok.state().grants.iter().filter(|grant| grant.revoked).count();
    assert_eq!(answers.iter().filter(|status| **status != 200).collect::<Vec<_>>(), vec![&401; replayed]);
    folder.run(&["audit", "verify"], &[]).await.ok();
}

#[tokio::test]
async fn a_replica_that_is_killed_holding_a_lease_is_taken_over() {
    let folder = Folder::new().await;
    let (doomed, survivor) = tokio::join!(folder.serve(&[], &[]), folder.serve(&[], &[]));
    let grok = folder.providers.of(Kind::Grok);
    let user = doomed.sign_in(Kind::Grok).await;
    grok.expire_tokens();
    // The provider has not acted on the refresh, so the token is still good.
    let (_never_ends, stalled) = Reply::live();
    grok.script("/token", stalled);
    let kill = async {
        eventually("the lease is held", async || grok.refreshes() == 1).await;
        doomed.signal("KILL").await;
    };
    assert!(tokio::join!(user.call("/v1/responses", json!({"input": "hi"})).send(), kill).0.is_err());
    assert_eq!((user.at(&survivor).hello().await.status, grok.refreshes()), (200, 2));
}

#[tokio::test]
async fn a_poll_that_never_ends_is_taken_over_after_90_seconds() {
    let relay = Relay::start().await;
    let (started, grok) = (relay.begin("xai").await, relay.of(Kind::Grok));
    let polls = || grok.requests(Kind::Grok.poll_path()).len();
    grok.decide(started["userCode"].as_str().unwrap(), Some(Account::number(1)));
    // To the other polls, this is the same as a replica that was killed in its turn.
    let (_never_ends, stalled) = Reply::live();
    grok.script(Kind::Grok.poll_path(), stalled);
    relay.advance(5);
    tokio::select! {
        answer = relay.poll(&started) => panic!("{answer:?}"),
        () = eventually("the turn is taken", async || polls() == 1) => {}
    }
    relay.advance(60);
    assert_eq!((&relay.poll(&started).await.ok()["status"], polls()), (&json!("pending"), 1));
    relay.advance(30);
    assert_eq!(relay.poll(&started).await.ok()["status"], "complete");
}

#[tokio::test]
async fn a_locked_sqlite_file_serves_calls_and_refuses_writes_with_503() {
    let relay = Relay::on_sqlite(&[]).await;
    let (reading, refreshing) = (relay.sign_in(Kind::Chatgpt).await, relay.sign_in(Kind::Grok).await);
    let started = relay.begin("github").await;
    relay.of(Kind::Copilot).decide(started["userCode"].as_str().unwrap(), Some(Account::number(1)));
    relay.of(Kind::Grok).expire_tokens();
    relay.advance(5);
    let lock = relay.database();
    lock.execute_batch("BEGIN IMMEDIATE").unwrap();
    let (read, refreshed, polled, revoked) =
        tokio::join!(reading.hello(), refreshing.hello(), relay.poll(&started), reading.send("POST", "/auth/revoke"));
    assert_eq!([read.status, refreshed.status, polled.status, revoked.status], [200, 503, 503, 503]);
    drop(lock);
    assert_eq!((refreshing.hello().await.status, &relay.wait(&started).await["status"]), (200, &json!("complete")));
}

#[tokio::test]
async fn a_full_disk_refuses_sign_ins_and_keeps_those_that_it_acknowledged() {
    let folder = Folder::on_sqlite().await;
    let mut relay = folder.serve_limited("-f 2000").await;
    let mut users = Vec::new();
    let refusal = loop {
        let answer = relay.sign_in_with_key(users.len()).await;
        if answer.status != 200 || users.len() == 5000 {
            break answer;
        }
        users.push(relay.user(&answer.json(), "gpt-5.5"));
    };
    assert_eq!((refusal.status, users.last().unwrap().hello().await.status), (503, 200));
    relay.signal("KILL").await;
    relay.exit().await;
    let relay = folder.serve(&[], &[]).await;
    for user in &users {
        user.at(&relay).whoami().await.ok();
    }
    folder.run(&["check"], &[]).await.ok();
}

#[tokio::test]
async fn a_provider_that_resets_or_sends_rubbish_on_any_path_signs_nobody_out() {
    let faults: [fn() -> Reply; 5] = [
        Reply::hang_up,
        || Reply::bytes(200, (0..=255).collect::<Vec<u8>>()),
        || Reply::bytes(200, "{\"data\":[{\"id\":").header("content-encoding", "gzip"),
        || Reply::json(200, json!([[[]]])),
        || Reply::bytes(599, vec![0xFF; 2 << 20]),
    ];
    let relay = Relay::start().await;
    let copilot = relay.of(Kind::Copilot);
    copilot.state().lifetime = Some(900);
    let user = relay.sign_in(Kind::Copilot).await;
    for path in ["/access_token", "/v2/token", "/models", "/chat/completions"] {
        for fault in faults {
            relay.advance(7200);
            copilot.script(path, fault());
            assert!(matches!(user.hello().await.status, 502 | 503), "{path}");
            relay.advance(70);
            user.hello().await.ok();
        }
    }
}

#[tokio::test]
async fn a_provider_that_stalls_a_refresh_costs_a_503_and_then_the_refresh_is_kept() {
    let relay = Relay::on_sqlite(&[]).await;
    let (grok, user) = (relay.of(Kind::Grok), relay.sign_in(Kind::Grok).await);
    relay.advance(900);
    let gate = grok.hold("/token");
    let caller = tokio::spawn(Answer::of(user.call("/v1/responses", json!({"input": "hi"}))));
    eventually("the refresh is at the provider", async || grok.refreshes() == 1).await;
    tokio::time::pause();
    tokio::time::sleep(std::time::Duration::from_secs(31)).await;
    tokio::time::resume();
    assert_eq!(caller.await.unwrap().status, 503);
    drop(gate);
    assert_eq!((user.hello().await.status, grok.refreshes()), (200, 1));
}

#[tokio::test]
async fn a_backup_of_a_running_relay_is_private_and_serves_every_session() {
    let folder = Folder::on_sqlite().await;
    let relay = folder.serve(&[], &[]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let (backup, _) = tokio::join!(
        folder.run(&["db", "backup", "copy.db"], &[]),
        join_all((0..40).map(|number| relay.sign_in_with_key(number)))
    );
    backup.ok();
    assert_eq!(
        std::os::unix::fs::PermissionsExt::mode(&folder.path("copy.db").metadata().unwrap().permissions()) & 0o777,
        0o600
    );
    assert_contains(folder.run(&["db", "backup", "relay.db"], &[]).await.failure(), "exists");
    folder.run(&["audit", "verify"], &[("DB_URL", "copy.db")]).await.ok();
    user.at(&*folder.serve(&[], &[("DB_URL", "copy.db")]).await).hello().await.ok();
}
