use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[tokio::test]
async fn a_first_run_needs_no_settings_and_says_what_to_try() {
    let folder = Folder::on_sqlite().await;
    assert_contains(folder.run(&["check"], &[]).await.ok(), "the first start will make it");
    assert_eq!(folder.path("").read_dir().unwrap().count(), 0, "check changes nothing");

    let mut relay = folder.serve(&[], &[]).await;
    relay.stop().await;
    assert_contains(relay.out(), &format!("listening on {}", relay.url));
    assert_contains(relay.out(), "login --provider");
    assert_eq!(folder.path("relay-secrets.env").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_contains(folder.run(&["check"], &[]).await.ok(), "relay.db: sound, format");
}

#[tokio::test]
async fn help_and_version_work() {
    let folder = Folder::new().await;
    assert_contains(folder.run(&["--help"], &[("PORT", "bad")]).await.ok(), "--sandbox");
    assert_eq!(folder.run(&["--version"], &[]).await.ok(), concat!("authai-relay ", env!("CARGO_PKG_VERSION"), "\n"));
}

#[tokio::test]
async fn generated_secrets_are_fresh_and_fit_for_production() {
    let folder = Folder::new().await;
    assert_contains(folder.run(&["check"], &[("ENV", "production")]).await.failure(), "AUTH_AI_JWT_SECRET must be set");
    let lines = folder.run(&["secrets", "generate"], &[]).await.ok();
    assert_ne!(lines, folder.run(&["secrets", "generate"], &[]).await.ok());
    folder.write(".env", lines);
    assert_contains(folder.run(&["check"], &[("ENV", "production")]).await.ok(), "production, on 0.0.0.0");
}

#[tokio::test]
async fn a_secret_reads_alike_wherever_and_however_it_was_saved() {
    let folder = Folder::new().await;
    let check = async |settings: &[(&str, &str)]| {
        folder.run(&["check"], &[settings, &[("IDENTITY_SECRET", IDENTITY_SECRET)]].concat()).await.ok()
    };
    let expected = check(&[("JWT_SECRET", JWT_SECRET)]).await;
    assert_ne!(check(&[("JWT_SECRET", &JWT_SECRET.replace('5', "6"))]).await, expected);
    assert_eq!(check(&[("JWT_SECRET", &format!(" \"{}\"\r", JWT_SECRET.to_uppercase()))]).await, expected);

    let utf16 = |text: String| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    folder.write(".env", utf16(format!("# mine\r\nexport AUTH_AI_JWT_SECRET = '{JWT_SECRET}' # signs\r\n")));
    assert_eq!(check(&[]).await, expected);

    folder.write(".env", format!("AUTH_AI_JWT_SECRET={}", JWT_SECRET.replace('5', "6")));
    folder.write("secret", utf16(format!("{JWT_SECRET}\r\n")));
    assert_eq!(check(&[("JWT_SECRET_FILE", "secret")]).await, expected, "the environment wins");
}

#[tokio::test]
async fn a_bad_setting_stops_the_start_and_is_named_without_its_value() {
    let folder = Folder::new().await;
    let placeholder = "ab".repeat(32);
    for (settings, cause) in [
        (&[("PORT", JWT_SECRET)][..], "AUTH_AI_PORT must be a port number"),
        (&[("ENV", "prod")], "AUTH_AI_ENV must be development or production"),
        (&[("HOST", "0.0.0.0:3000")], "AUTH_AI_HOST must be an IP address"),
        (&[("JWT_SECRET", "")], "AUTH_AI_JWT_SECRET is empty"),
        (&[("JWT_SECRET", &JWT_SECRET[1..])], "AUTH_AI_JWT_SECRET has 63 hex digits"),
        (&[("JWT_SECRET_FILE", JWT_SECRET)], "the file that AUTH_AI_JWT_SECRET_FILE names"),
        (&[("JWT_SECRET", JWT_SECRET), ("JWT_SECRET_FILE", "x")], "are both set"),
        (&[("JWT_SECRET", JWT_SECRET), ("IDENTITY_SECRET", JWT_SECRET)], "must differ"),
        (
            &[("ENV", "production"), ("HOST", "127.0.0.1"), ("JWT_SECRET", &placeholder)],
            "AUTH_AI_JWT_SECRET is a placeholder",
        ),
        (&[("CORS_ORIGINS", "*")], "AUTH_AI_CORS_ORIGINS must be origins"),
        (&[("JWT_LIFETIME_SECONDS", "14d")], "AUTH_AI_JWT_LIFETIME_SECONDS must be a whole number"),
        (&[("DB_URL", ":memory:")], "AUTH_AI_DB_URL must be"),
        (&[("DB_URL", &format!("postgres://u:{JWT_SECRET}@127.0.0.1:1/db?sslmode=maybe"))], "sslmode must be"),
        (&[("DB_URL", "x.db"), ("DB_DRIVER", "postgres")], "AUTH_AI_DB_DRIVER must be"),
        (&[("REDIS_URL", JWT_SECRET)], "AUTH_AI_REDIS_URL must be"),
        (&[("TLS_CERT", "cert.pem")], "set both, or neither"),
        (&[("TLS_CERT", "nowhere"), ("TLS_KEY", "nowhere")], "the file that AUTH_AI_TLS_CERT names"),
        (&[("XAI_ROUTE", "cheap")], "AUTH_AI_XAI_ROUTE must be subscription or api"),
        (&[("XAI_API_URL", "http://provider.invalid")], "AUTH_AI_XAI_API_URL must be an https:// URL"),
        (&[("PROVIDERS_DIR", "nowhere")], "AUTH_AI_PROVIDERS_DIR"),
        (&[("=HTTPS_PROXY", "socks5://127.0.0.1:1")], "HTTPS_PROXY must be"),
    ] {
        for command in ["check", "serve"] {
            let message = folder.run(&[command], settings).await.failure();
            assert_contains(&message, cause);
            assert!(!message.contains(&JWT_SECRET[1..20]), "{message}");
        }
    }
}

#[tokio::test]
async fn a_mistyped_setting_gets_a_warning_with_the_likely_name() {
    let folder = Folder::new().await;
    let ran = folder.run(&["check"], &[("JWT_SECERT", JWT_SECRET)]).await;
    assert_contains(ran.err, "AUTH_AI_JWT_SECERT is not a setting; did you mean AUTH_AI_JWT_SECRET?");
}

#[tokio::test]
async fn a_bad_manifest_is_refused_with_its_file_and_cause() {
    let folder = Folder::new().await;
    let good = include_str!("../../providers/xai.toml");
    for (from, to, cause) in [
        ("\"Grok\"", "“Grok”", "line 2: "),
        ("\"Grok\"", "“Grok”", "curly quotes"),
        ("scopes =", "scope =", "unknown field `scope`"),
        ("https://auth.x.ai", "http://auth.x.ai", "must be an https:// URL"),
        ("{model}", "{modle}", "unknown placeholder"),
        ("x-xai-token-auth", "authorization", "not a header that a manifest can set"),
        ("discovery =", "# discovery =", "[auth] needs `discovery`"),
        ("id = \"xai\"", "id = \"x ai\"", "`id` must be"),
    ] {
        folder.write("more/mine.toml", good.replace(from, to));
        let message = folder.run(&["check"], &[("PROVIDERS_DIR", "more")]).await.failure();
        assert_contains(&message, "mine.toml");
        assert_contains(&message, cause);
    }
}

#[tokio::test]
async fn login_says_why_it_failed_and_prints_no_jwt() {
    let folder = Folder::new().await;
    let mut relay = folder.serve(&[], &[]).await;
    let login = ["login", "--provider", "nope", "--url", &relay.url.clone()];
    let ran = folder.run(&login, &[]).await;
    assert_eq!(ran.out, "");
    assert_contains(ran.failure(), "unknown provider; this relay has openai, xai, github");
    relay.stop().await;
    assert_contains(folder.run(&login, &[]).await.failure(), "no relay answers");
}

#[tokio::test]
async fn neither_an_empty_variable_nor_a_missing_line_break_loses_a_setting() {
    let folder = Folder::new().await;
    folder.write(".env", "AUTH_AI_ENV=production");
    let appended = std::fs::OpenOptions::new().append(true).open(folder.path(".env")).unwrap();
    assert!(folder.command(&["secrets", "generate"], &[]).stdout(appended).status().await.unwrap().success());
    assert_contains(folder.run(&["check"], &[("ENV", "")]).await.ok(), "production");
}
