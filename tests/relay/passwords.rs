use argon2::PasswordHasher;

use crate::support::*;

const EMAIL: &str = "dana.meier@example.com";
const NEW: &str = "another long password";

fn login_from(relay: &Relay, address: &str, password: &str) -> reqwest::RequestBuilder {
    let request = relay.request("POST", "/api/auth/login").header("x-forwarded-for", address);
    request.json(&json!({"email": EMAIL, "password": password}))
}

#[tokio::test]
async fn an_address_or_a_browser_that_has_logged_in_gets_in_while_others_guess() {
    let relay = Relay::with(&[("TRUSTED_PROXIES", "127.0.0.1")]).await;
    relay.operator(EMAIL, &[]).await;
    let first = Answer::of(login_from(&relay, "192.0.2.1", PASSWORD).header("x-console", "1")).await;
    let mut cookies = first.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap());
    let browser = cookies.find(|line| line.starts_with("authai_browser=")).unwrap().split(';').next().unwrap();

    // A cheap hash, so that a hundred guesses fit into the limit's minute.
    let cheap = argon2::Argon2::from(argon2::Params::new(8, 1, 1, None).unwrap());
    relay.sql(&format!("UPDATE operators SET password_hash = '{}'", cheap.hash_password(PASSWORD.as_bytes()).unwrap()));
    let mut guesses = 0;
    while Answer::of(login_from(&relay, &format!("198.51.100.{}", guesses / 10), "a guess")).await.status == 401 {
        guesses += 1;
        assert!(guesses <= 200);
    }
    assert!(guesses >= 99, "{guesses}");
    Answer::of(login_from(&relay, "203.0.113.1", PASSWORD)).await.expect(429);
    Answer::of(login_from(&relay, "192.0.2.1", PASSWORD)).await.ok();
    let travelling =
        |cookie| login_from(&relay, "198.51.100.1", PASSWORD).header("x-console", "1").header("cookie", cookie);
    Answer::of(travelling(format!("authai_browser={}", "a".repeat(43)))).await.expect(429);
    Answer::of(travelling(browser.into())).await.ok();
}

#[tokio::test]
async fn a_very_weak_password_is_refused_and_the_link_stays_good() {
    let relay = Relay::start().await;
    let token = relay.invite(EMAIL, &[]).await;
    let (long, own) = ("é".repeat(200), format!("{}!", EMAIL.to_uppercase()));
    for weak in ["password1234", "Password1234", "aaaaaaaaaaaa", &long, "123456789012", "qwertyuiop12", EMAIL, &own] {
        assert_contains(relay.accept(&token, weak).await.expect(400), "too easy to guess");
    }
    relay.accept(&token, "正确的马电池订书钉和一把伞").await.ok();
}

#[tokio::test]
async fn a_password_is_the_same_in_either_unicode_form_and_an_old_one_still_works_as_typed() {
    let relay = Relay::start().await;
    let (composed, decomposed) = ("cr\u{e8}me of wet gravel", "cre\u{300}me of wet gravel");
    relay.accept(&relay.invite(EMAIL, &[]).await, decomposed).await.ok();
    relay.log_in(EMAIL, composed).await.ok();
    relay.log_in(EMAIL, decomposed).await.ok();
    for old in [decomposed, "password1234"] {
        let hash = argon2::Argon2::default().hash_password(old.as_bytes()).unwrap();
        relay.sql(&format!("UPDATE operators SET password_hash = '{hash}'"));
        relay.log_in(EMAIL, old).await.ok();
    }
}

#[tokio::test]
async fn changing_a_password_takes_the_current_one_and_ends_the_other_sessions() {
    let relay = Relay::start().await;
    let operator = relay.operator(EMAIL, &[]).await;
    let other = relay.holder_of(&relay.log_in(EMAIL, PASSWORD).await.ok());
    let change = async |current, new| {
        operator.send("POST", "/api/auth/password", json!({"currentPassword": current, "newPassword": new})).await
    };
    assert_contains(change("not the password", NEW).await.expect(403), "current password");
    change(PASSWORD, "password1234").await.expect(400);
    assert!(other.is_logged_in().await);
    change(PASSWORD, NEW).await.ok();
    assert!(operator.is_logged_in().await && !other.is_logged_in().await);
    relay.log_in(EMAIL, PASSWORD).await.expect(401);
    relay.log_in(EMAIL, NEW).await.ok();
}

#[tokio::test]
async fn the_lifetimes_are_settings_and_no_refresh_goes_past_the_sessions_end() {
    let lifetimes = [
        ("OPERATOR_ACCESS_SECONDS", "1000"),
        ("OPERATOR_REFRESH_SECONDS", "2000"),
        ("OPERATOR_SESSION_SECONDS", "5000"),
    ];
    let relay = Relay::start().await;
    let earlier = relay.operator(EMAIL, &[]).await;
    let relay = relay.twin(&lifetimes).await;
    let log_in = async || relay.holder_of(&relay.log_in(EMAIL, PASSWORD).await.ok());
    let (mut busy, idle) = (log_in().await, log_in().await);
    for _ in 0..3 {
        relay.advance(1500);
        assert!(!busy.is_logged_in().await);
        busy = relay.holder_of(&busy.refreshed().await.ok());
    }
    idle.refreshed().await.expect(401);
    relay.advance(501);
    assert!(!busy.is_logged_in().await);
    busy.refreshed().await.expect(401);
    relay.post("/api/auth/refresh", &json!({"refreshToken": earlier.refresh})).await.expect(401);
}

#[tokio::test]
async fn failed_logins_are_counted_for_prometheus() {
    let folder = Folder::new().await;
    let relay = folder.serve(&[], &[("METRICS_ADDR", "127.0.0.1:0")]).await;
    assert_contains(relay.metrics().await, r#"authai_operator_logins_total{outcome="failure"} 0"#);
    for _ in 0..11 {
        relay.post("/api/auth/login", &json!({"email": EMAIL, "password": "a guess"})).await;
    }
    let metrics = relay.metrics().await;
    assert_contains(&metrics, r#"authai_operator_logins_total{outcome="failure"} 10"#);
    assert_contains(&metrics, r#"authai_operator_logins_total{outcome="limited"} 1"#);
}
