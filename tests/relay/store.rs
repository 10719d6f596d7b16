use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[tokio::test]
async fn a_session_survives_a_kill_right_after_its_jwt_was_handed_out() {
    let folder = Folder::new().await;
    let mut relay = folder.serve(&[], &[]).await;
    let user = relay.sign_in(Kind::Grok).await;
    relay.signal("KILL").await;
    relay.exit().await;
    assert_eq!(user.at(&*folder.serve(&[], &[]).await).hello().await.said(), "You said: hello");
}

#[tokio::test]
async fn the_database_is_in_wal_mode_and_private() {
    let relay = Relay::on_sqlite(&[]).await;
    relay.sign_in(Kind::Grok).await;
    assert_eq!(relay.database().query_row("PRAGMA journal_mode", [], |row| row.get::<_, String>(0)).unwrap(), "wal");
    for name in ["relay.db", "relay.db-wal", "relay.db-shm"] {
        assert_eq!(relay.folder.path().join(name).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{name}");
    }
}

#[tokio::test]
async fn expired_rows_are_swept_and_deleted_ones_overwritten() {
    let relay = Relay::on_sqlite(&[("JWT_LIFETIME_SECONDS", "3600")]).await;
    let revoked = relay.sign_in(Kind::Grok).await;
    relay.sign_in(Kind::Chatgpt).await;
    relay.begin("github").await;
    let blobs: Vec<Vec<u8>> = {
        let database = relay.database();
        let mut all = database.prepare("SELECT blob FROM auth_records UNION ALL SELECT blob FROM sign_ins").unwrap();
        all.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    };
    let on_disk = |relay: &Relay| {
        let files =
            ["relay.db", "relay.db-wal"].map(|name| std::fs::read(relay.folder.path().join(name)).unwrap_or_default());
        blobs.iter().filter(|blob| memchr::memmem::find(&files.concat(), &blob[..32]).is_some()).count()
    };
    revoked.send("POST", "/auth/revoke").await;
    let relay = relay.restart(&[]).await;
    assert_eq!((blobs.len(), on_disk(&relay)), (5, 4));

    relay.advance(3600);
    let relay = relay.restart(&[]).await;
    assert_eq!((relay.rows("auth_records"), relay.rows("sign_ins"), on_disk(&relay)), (0, 0, 0));
}

#[tokio::test]
async fn a_database_from_a_newer_release_or_no_database_at_all_is_refused_untouched() {
    let folder = Folder::on_sqlite().await;
    folder.serve(&[], &[]).await.stop().await;
    let database = rusqlite::Connection::open(folder.path("relay.db")).unwrap();
    database.execute_batch("INSERT INTO schema_migrations VALUES (999); PRAGMA journal_mode = DELETE").unwrap();
    drop(database);
    rusqlite::Connection::open(folder.path("other.db")).unwrap().execute_batch("CREATE TABLE notes (text)").unwrap();
    folder.write("notes.txt", "These are somebody's notes, and no database.");

    for (file, cause) in
        [("relay.db", "a newer release wrote it"), ("notes.txt", "not a database"), ("other.db", "another program")]
    {
        let before = std::fs::read(folder.path(file)).unwrap();
        for command in ["serve", "check"] {
            assert_contains(folder.run(&[command], &[("DB_URL", file)]).await.failure(), cause);
        }
        assert_eq!(std::fs::read(folder.path(file)).unwrap(), before);
    }
}

#[tokio::test]
async fn relays_that_first_start_together_share_one_database_and_one_set_of_secrets() {
    let folder = Folder::new().await;
    let relays = futures_util::future::join_all((0..4).map(|_| folder.serve(&[], &[]))).await;
    let user = relays[0].sign_in(Kind::Grok).await;
    for relay in &relays {
        assert_eq!(user.at(relay).id().await, user.id().await);
    }
}

#[tokio::test]
async fn a_broken_database_is_a_503_and_never_a_401() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Grok).await;
    relay.sql("ALTER TABLE auth_records RENAME TO away");
    for answer in [user.whoami().await, user.hello().await, relay.get("/readyz").await] {
        assert_eq!((answer.status, answer.header("retry-after")), (503, "1"));
    }
    relay.sql("ALTER TABLE away RENAME TO auth_records");
    assert_eq!(user.hello().await.status, 200);
}
