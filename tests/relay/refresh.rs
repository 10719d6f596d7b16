use futures_util::future::join_all;

use crate::support::*;

/// A relay, and a user whose token lasts 15 minutes.
async fn signed_in(kind: Kind) -> (Relay, User) {
    let relay = Relay::start().await;
    relay.of(kind).state().lifetime = Some(900);
    let user = relay.sign_in(kind).await;
    (relay, user)
}

#[tokio::test]
async fn a_token_is_refreshed_in_its_last_minute_once_and_sealed_under_the_same_key() {
    for kind in Kind::ALL {
        let (relay, user) = signed_in(kind).await;
        for (wait, refreshes) in [(800, 0), (41, 1), (900, 2)] {
            relay.advance(wait);
            user.whoami().await.ok();
            assert!(join_all((0..20).map(|_| user.hello())).await.iter().all(|answer| answer.status == 200));
            assert_eq!(relay.of(kind).refreshes(), refreshes, "{kind:?}");
        }
        let relay = relay.restart(&[]).await;
        assert_eq!(user.at(&relay).hello().await.said(), "You said: hello");
        assert_eq!(relay.of(kind).refreshes(), 2);
    }
}

/// Starts a call on an expired token, and waits until the provider has spent the refresh token.
async fn call_and_hold(simulator: &Simulator, user: &User) -> (tokio::task::JoinHandle<Answer>, Gate) {
    let (gate, before) = (simulator.hold(simulator.kind.token_path()), simulator.refreshes());
    let caller = tokio::spawn(Answer::of(user.call("/v1/chat/completions", hello(json!({})))));
    eventually("the refresh is at the provider", async || simulator.refreshes() > before).await;
    (caller, gate)
}

#[tokio::test]
async fn twenty_calls_at_three_relays_make_one_refresh() {
    for kind in Kind::ALL {
        let (relay, user) = signed_in(kind).await;
        let (second, third) = (relay.twin(&[]).await, relay.twin(&[]).await);
        let users = [user.at(&second), user.at(&third), user];
        relay.advance(900);
        let answers = join_all(users.iter().cycle().take(20).map(User::hello)).await;
        assert!(answers.iter().all(|answer| answer.status == 200), "{answers:?}");
        assert_eq!(relay.of(kind).refreshes(), 1);
    }
}

#[tokio::test]
async fn a_refresh_is_stored_though_its_caller_hangs_up_and_the_relay_is_stopping() {
    let (relay, user) = signed_in(Kind::Grok).await;
    let (providers, url) = (relay.providers.clone(), relay.url.clone());
    relay.advance(900);
    let (caller, gate) = call_and_hold(providers.of(Kind::Grok), &user).await;
    caller.abort();
    let release = async {
        eventually("the relay has stopped listening", async || {
            tokio::net::TcpStream::connect(&url["http://".len()..]).await.is_err()
        })
        .await;
        drop(gate);
    };
    let (relay, ()) = tokio::join!(relay.restart(&[]), release);
    assert_eq!((user.at(&relay).hello().await.status, relay.of(Kind::Grok).refreshes()), (200, 1));
}

#[tokio::test]
async fn a_write_that_fails_is_retried_and_the_spent_token_is_never_sent_again() {
    let (relay, user) = signed_in(Kind::Grok).await;
    relay.advance(850);
    let (caller, gate) = call_and_hold(relay.of(Kind::Grok), &user).await;
    relay.sql("ALTER TABLE auth_records RENAME COLUMN updated_at TO away");
    drop(gate);
    // The call gives up waiting for the write, and finds its old token dead. Then it waits for the new one.
    eventually("the old token was tried", async || !relay.of(Kind::Grok).model_calls().is_empty()).await;
    relay.sql("ALTER TABLE auth_records RENAME COLUMN away TO updated_at");
    assert_eq!(
        (caller.await.unwrap().status, user.hello().await.status, relay.of(Kind::Grok).refreshes()),
        (200, 200, 1)
    );
}

#[tokio::test]
async fn the_lease_of_a_holder_that_died_runs_out() {
    let (relay, user) = signed_in(Kind::Chatgpt).await;
    relay.advance(900);
    let until = relay.providers.clock.now() + 600_000;
    relay.sql(&format!("UPDATE auth_records SET lease_holder = 'dead', lease_until = {until}"));
    let time_passes = async {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        assert_eq!(relay.of(Kind::Chatgpt).refreshes(), 0);
        relay.advance(600);
    };
    assert_eq!((tokio::join!(user.hello(), time_passes).0.status, relay.of(Kind::Chatgpt).refreshes()), (200, 1));
}

#[tokio::test]
async fn a_live_holder_is_not_overtaken_even_when_its_lease_has_run_out() {
    let (relay, user) = signed_in(Kind::Chatgpt).await;
    let twin = relay.twin(&[]).await;
    let other = user.at(&twin);
    relay.advance(900);
    let (caller, gate) = call_and_hold(relay.of(Kind::Chatgpt), &user).await;
    // As when the database was locked for longer than a lease lasts.
    relay.advance(20);
    let release = async {
        tokio::time::sleep(std::time::Duration::from_secs(4)).await;
        drop(gate);
    };
    let (challenger, ()) = tokio::join!(other.hello(), release);
    assert_eq!((caller.await.unwrap().status, challenger.status, relay.of(Kind::Chatgpt).refreshes()), (200, 200, 1));
}

#[tokio::test]
async fn a_relay_that_lacks_the_client_secret_signs_nobody_out() {
    for (secret, status) in [("needed", 503), ("", 401)] {
        let relay = Relay::with(&[("XAI_CLIENT_SECRET", secret)]).await;
        let user = relay.sign_in(Kind::Grok).await;
        let forgetful = relay.twin(&[("XAI_CLIENT_SECRET", "")]).await;
        relay.advance(900);
        relay.of(Kind::Grok).script("/token", Reply::json(401, json!({"error": "invalid_client"})));
        assert_eq!(user.at(&forgetful).hello().await.status, status);
    }
}

#[tokio::test]
async fn a_refresh_neither_revives_a_revoked_record_nor_overwrites_its_replacement() {
    let (relay, user) = signed_in(Kind::Chatgpt).await;
    let chatgpt = relay.of(Kind::Chatgpt);
    relay.advance(900);
    let (caller, gate) = call_and_hold(chatgpt, &user).await;
    assert_eq!(user.send("POST", "/auth/revoke").await.status, 204);
    drop(gate);
    assert_eq!((caller.await.unwrap().status, relay.rows("auth_records")), (401, 0));
    eventually("the orphaned tokens are revoked", async || chatgpt.state().grants[0].revoked).await;

    let old = relay.sign_in(Kind::Chatgpt).await;
    relay.advance(900);
    let (caller, gate) = call_and_hold(chatgpt, &old).await;
    // Later requests pass a new gate, which is open.
    drop(chatgpt.hold("/oauth/token"));
    let new = relay.sign_in(Kind::Chatgpt).await;
    drop(gate);
    assert_eq!((caller.await.unwrap().status, new.hello().await.status, relay.rows("auth_records")), (401, 200, 1));
}

#[tokio::test]
async fn what_a_refresh_leaves_out_stays_as_it_was() {
    for kind in [Kind::Chatgpt, Kind::Grok] {
        let (relay, user) = signed_in(kind).await;
        let (provider, id) = (relay.of(kind), user.id().await);
        (provider.state().grants[0].access, provider.state().grants[0].expires_at) = ("only-access".into(), i64::MAX);
        provider.script(
            kind.token_path(),
            Reply::json(200, json!({"access_token": "only-access", "refresh_token": null, "expires_in": "900"})),
        );
        for refreshes in [1, 2] {
            relay.advance(900);
            assert_eq!(
                (user.hello().await.status, provider.refreshes(), user.id().await),
                (200, refreshes, id.clone())
            );
        }
    }
}

#[tokio::test]
async fn a_transient_fault_keeps_the_record_uses_the_token_while_it_lasts_and_backs_off() {
    let faults: [fn() -> Reply; 8] = [
        || Reply::html(401),
        || Reply::json(503, json!({"error": "invalid_grant"})),
        || Reply::html(429),
        || Reply::html(403),
        || Reply::json(400, json!({"error": "invalid_request"})),
        || Reply::bytes(200, "rubbish"),
        || Reply::json(200, json!({"token_type": "bearer"})),
        Reply::hang_up,
    ];
    for kind in Kind::ALL {
        let (relay, _) = signed_in(kind).await;
        let provider = relay.of(kind);
        for fault in faults {
            let (user, before) = (relay.sign_in(kind).await, provider.refreshes());
            for (wait, status, refreshes) in [(845, 200, 1), (60, 503, 2)] {
                relay.advance(wait);
                provider.script(kind.token_path(), fault().header("retry-after", "30"));
                for answer in join_all((0..5).map(|_| user.hello())).await {
                    assert_eq!(
                        (answer.status, answer.headers.contains_key("retry-after")),
                        (status, status == 503),
                        "{kind:?}"
                    );
                }
                assert_eq!(provider.refreshes() - before, refreshes);
            }
            user.whoami().await.ok();
            relay.advance(30);
            assert_eq!(user.hello().await.status, 200);
        }
    }
}

#[tokio::test]
async fn the_wait_doubles_and_obeys_the_provider() {
    let (relay, user) = signed_in(Kind::Grok).await;
    for (asked, told) in [("0", "2"), ("0", "4"), ("0", "8"), ("120", "120")] {
        relay.advance(900);
        relay.of(Kind::Grok).script("/token", Reply::bytes(429, "").header("retry-after", asked));
        assert_eq!(user.hello().await.header("retry-after"), told);
    }
    relay.advance(120);
    relay.of(Kind::Grok).script("/token", Reply::json(403, json!({"error": "Your plan has no access."})));
    assert_contains(user.hello().await.expect(403), "Your plan has no access.");
    assert_contains(user.hello().await.expect(403), "no_access");
    user.whoami().await.ok();
}

#[tokio::test]
async fn only_a_refusal_of_the_grant_ends_the_session() {
    for (kind, lifetime) in Kind::ALL.map(|kind| (kind, Some(900))).into_iter().chain([(Kind::Copilot, None)]) {
        let relay = Relay::start().await;
        relay.of(kind).state().lifetime = lifetime;
        let user = relay.sign_in(kind).await;
        user.hello().await.ok();
        relay.of(kind).revoke_grants();
        assert_eq!(user.hello().await.expect(401), json!({"error": "unauthorized"}), "{kind:?}");
        assert_eq!((user.whoami().await.status, relay.rows("auth_records")), (401, 0));
    }
}

#[tokio::test]
async fn a_token_that_is_rejected_early_is_replaced_once_and_the_call_sent_once_more() {
    for kind in Kind::ALL {
        let (relay, user) = signed_in(kind).await;
        let provider = relay.of(kind);
        user.hello().await.ok();
        provider.expire_tokens();
        assert!(
            join_all((0..20).map(|_| user.chat(json!({"stream": true}))))
                .await
                .iter()
                .all(|answer| answer.status == 200)
        );
        assert_eq!(provider.refreshes(), 1, "{kind:?}");

        let calls = provider.model_calls().len();
        (0..2).for_each(|_| provider.script(kind.call_path(), Reply::json(401, json!({"detail": "Unauthorized"}))));
        user.hello().await.expect(502);
        assert_eq!((provider.model_calls().len() - calls, user.hello().await.status), (2, 200));
    }
}

#[tokio::test]
async fn a_session_refreshes_with_the_client_id_that_it_signed_in_with() {
    let (relay, user) = signed_in(Kind::Grok).await;
    let relay = relay.restart(&[("XAI_CLIENT_ID", "a-new-one")]).await;
    relay.advance(900);
    assert_eq!((user.at(&relay).hello().await.status, relay.of(Kind::Grok).refreshes()), (200, 1));
    assert_eq!(relay.of(Kind::Grok).requests("/token").pop().unwrap().field("principal_type"), "User");
}

#[tokio::test]
async fn signing_out_revokes_at_the_provider_without_waiting_for_it() {
    let relay = Relay::with(&[
        ("GITHUB_ROUTE", "direct"),
        ("GITHUB_CLIENT_ID", "own-app"),
        ("GITHUB_CLIENT_SECRET", "own-secret"),
    ])
    .await;
    for (kind, path) in Kind::ALL.into_iter().zip(["/revoke", "/revoke", "/own-app/token"]) {
        let (user, _never_answered) = (relay.sign_in(kind).await, relay.of(kind).hold(path));
        let signing_out = user.request("POST", "/auth/revoke").timeout(std::time::Duration::from_secs(15));
        assert_eq!(Answer::of(signing_out).await.status, 204);
        eventually("the provider is told", async || relay.of(kind).state().grants[0].revoked).await;
    }
}
