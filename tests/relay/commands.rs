//! Secrets that a command prints, and a backup that goes into one.

use crate::support::*;

#[tokio::test]
async fn a_command_runs_once_at_the_start_and_again_on_sighup_where_its_failure_changes_nothing() {
    let folder = Folder::new().await;
    folder.write("the secret", format!("{JWT_SECRET}\r\n"));
    let command = r#"sh -c 'echo run >> runs; cat "$0" | tee /dev/stderr; test ! -e broken' "the secret""#;
    let mut relay = folder.serve(&[], &[("JWT_SECRET_COMMAND", command), ("IDENTITY_SECRET", IDENTITY_SECRET)]).await;
    let user = relay.sign_in(Kind::Grok).await;
    relay
        .user(&json!({"jwt": sign(&claims(&user.jwt), jsonwebtoken::Algorithm::HS256, JWT_SECRET)}), "")
        .whoami()
        .await
        .ok();

    folder.write("the secret", OTHER_SECRET);
    folder.write("broken", "");
    relay.reload().await;
    user.whoami().await.ok();
    std::fs::remove_file(folder.path("broken")).unwrap();
    relay.reload().await;
    user.whoami().await.expect(401);
    relay.stop().await;
    assert_eq!(folder.read("runs"), "run\n".repeat(3));
    let log = relay.log();
    assert_contains(&log, "AUTH_AI_JWT_SECRET_COMMAND failed: it ended with exit status: 1");
    assert!(!log.contains(JWT_SECRET) && !log.contains(OTHER_SECRET) && !log.contains("is not a setting"), "{log}");
}

#[tokio::test]
async fn a_command_that_fails_stops_the_start_and_names_the_cause() {
    let folder = Folder::new().await;
    for (name, command, cause) in [
        ("JWT_SECRET", "no-such-program", "cannot be started"),
        ("JWT_SECRET", "echo 'open", "quote"),
        ("JWT_SECRET", "echo a | cat", "no shell"),
        ("JWT_SECRET", "echo $HOME", "AUTH_AI_JWT_SECRET "),
        ("IDENTITY_SECRET", "sh -c 'sleep 600 & wait'", "within 1s"),
        ("INTERNAL_SECRET", "true", "printed nothing"),
        ("GITHUB_CLIENT_SECRET", "yes", "64 KiB"),
        ("REDIS_URL", "false", "AUTH_AI_REDIS_URL_COMMAND failed"),
    ] {
        let settings = [(&format!("{name}_COMMAND")[..], command), ("COMMAND_TIMEOUT_SECONDS", "1")];
        assert_contains(folder.run(&["serve"], &settings).await.failure(), cause);
    }
    let both = [("JWT_SECRET_COMMAND", "true"), ("JWT_SECRET", JWT_SECRET)];
    assert_contains(folder.run(&["check"], &both).await.failure(), "are both set");
}

#[tokio::test]
async fn a_backup_goes_to_stdout_and_leaves_no_file() {
    let folder = Folder::on_sqlite().await;
    let relay = folder.serve(&[], &[]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let files = || std::fs::read_dir(folder.path("")).unwrap().count();
    let before = files();
    let output = folder.command(&["db", "backup", "-"], &[]).output().await.unwrap();
    assert!(output.status.success() && files() == before);
    folder.write("copy.db", output.stdout);
    user.at(&*folder.serve(&[], &[("DB_URL", "copy.db")]).await).whoami().await.ok();
}
