use crate::support::*;

#[tokio::test]
async fn check_the_log_and_the_api_tell_of_an_open_default_project_until_it_is_closed() {
    let folder = Folder::new().await;
    let production = [
        ("ENV", "production"),
        ("HOST", "127.0.0.1"),
        ("JWT_SECRET", JWT_SECRET),
        ("IDENTITY_SECRET", IDENTITY_SECRET),
    ];
    let advice = "project update default --suspended";
    assert_contains(folder.run(&["check"], &production).await.err, advice);
    let mut process = folder.serve(&[], &production).await;
    process.stop().await;
    assert_contains(process.log(), advice);

    let relay = Relay::with(&production).await;
    let boss = relay.operator("boss@example.com", &["--superadmin"]).await;
    for flag in ["--suspended", "--require-api-key"] {
        assert_contains(&boss.list("/api/warnings").await[0]["message"], advice);
        relay.json(&["project", "update", "default", flag]).await;
        assert!(boss.list("/api/warnings").await.is_empty());
        assert_eq!(relay.run(&["check"]).await.err, "");
        relay.json(&["project", "update", "default", &format!("{flag}=false")]).await;
    }
}

#[tokio::test]
async fn check_tells_of_plain_http_on_a_public_address() {
    let folder = Folder::new().await;
    let open = ("HOST", "0.0.0.0");
    for (settings, warns) in [
        (&[][..], false),
        (&[open], true),
        (&[("PUBLIC_URL", "http://relay.example")], true),
        (&[open, ("PUBLIC_URL", "https://relay.example")], false),
        (&[open, ("TRUSTED_PROXIES", "10.0.0.0/8")], false),
    ] {
        let ran = folder.run(&["check"], settings).await;
        assert_eq!(ran.err.contains("plain HTTP"), warns, "{settings:?}");
        ran.ok();
    }
}

#[tokio::test]
async fn check_tells_of_a_placeholder_internal_secret_and_does_not_print_it() {
    let folder = Folder::new().await;
    for (secret, warns) in [
        ("CHANGE-ME-to-something-long-and-hard", true),
        ("your_shared_secret_goes_here_32_chars", true),
        (&"a".repeat(32), true),
        ("0123456789abcdef0123456789abcdef", true),
        ("abcdefghijklmnopqrstuvwxyz012345", true),
        (OTHER_SECRET, false),
        (&OTHER_SECRET[..32], false),
    ] {
        let settings = [("INTERNAL_SECRET", secret), ("JWT_SECRET", JWT_SECRET), ("IDENTITY_SECRET", IDENTITY_SECRET)];
        let told = folder.run(&["check"], &settings).await.err;
        assert_eq!((told.contains("placeholder"), told.contains(secret)), (warns, false), "{secret}");
    }
}

#[tokio::test]
async fn check_lists_the_origins_that_overlap() {
    let relay = Relay::with(&[("CORS_ORIGINS", "https://a.example,https://alone.example")]).await;
    let one = relay.project(&["--origin", "https://a.example,https://b.example,https://own.example"]).await;
    let other = relay.project(&["--origin", "https://b.example"]).await;
    let goes = format!("Its sign-ins that name no project go to {one}");
    let expected = format!(
        "warning: https://a.example is listed by {one} and AUTH_AI_CORS_ORIGINS. {goes}\n\
         warning: https://b.example is listed by {one} and {other}. {goes}\n"
    );
    assert_eq!(relay.run(&["check"]).await.err, expected);
}
