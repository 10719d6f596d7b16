use futures_util::future::join_all;

use crate::support::services::{Cluster, Pooler, new_database, psql};
use crate::support::tls::Authority;
use crate::support::*;

#[tokio::test]
#[ignore = "needs Postgres"]
async fn replicas_that_start_together_migrate_once_and_act_as_one() {
    let (folder, url) = (Folder::on_sqlite().await, new_database());
    let settings = [("DB_URL", url.as_str())];
    let replicas = join_all((0..3).map(|_| folder.serve(&[], &settings))).await;
    assert_eq!(psql(&url, "SELECT COUNT(*) = MAX(version) FROM schema_migrations").unwrap(), "t\n");
    assert!(!folder.path("relay.db").exists());

    let grok = folder.providers.of(Kind::Grok);
    grok.state().lifetime = Some(30);
    let user = replicas[2].user(&replicas[1].wait(&replicas[0].begin("xai").await).await, Kind::Grok.model());
    grok.state().lifetime = Some(900);
    let users = Vec::from_iter(replicas.iter().map(|replica| user.at(replica)));
    assert!(join_all(users.iter().cycle().take(20).map(User::hello)).await.iter().all(|answer| answer.status == 200));
    assert_eq!((grok.refreshes(), users[0].send("POST", "/auth/revoke").await.status), (1, 204));
    assert!(join_all(users.iter().map(User::whoami)).await.iter().all(|answer| answer.status == 401));

    // Ten users, each signing in six times at once.
    let sign_ins = join_all((0..60).map(|number| replicas[number % 3].sign_in_with_key(number % 10)));
    let (sign_ins, _) = tokio::join!(sign_ins, folder.run(&["project", "create", "meanwhile"], &settings));
    assert!(sign_ins.iter().all(|answer| answer.status == 200), "{sign_ins:?}");
    assert_contains(folder.run(&["audit", "verify"], &settings).await.ok(), "The chain of 63 events is whole");
    assert_eq!(psql(&url, "SELECT COUNT(*) FROM auth_records").unwrap(), "10\n");
    assert_contains(psql(&url, "TRUNCATE audit_events").unwrap_err(), "cannot be deleted");

    psql(&url, "INSERT INTO schema_migrations VALUES (999)").unwrap();
    assert_contains(folder.run(&[], &settings).await.failure(), "a newer release wrote it");
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_copy_to_postgres_keeps_every_session_key_and_event() {
    let (relay, url) = (Relay::on_sqlite(&[]).await, new_database());
    let project = relay.project(&["--origin", "https://a.example", "--model", "grok-*"]).await;
    let keyed = relay.sign_in_to(&project, Kind::Grok).await.with_key(&relay.key(&project, &[]).await);
    let users = [keyed, relay.sign_in_on(Kind::Chatgpt, "é雪🙂").await, relay.sign_in(Kind::Copilot).await];
    let (ids, started) = (join_all(users.iter().map(User::id)).await, relay.begin("xai").await);
    users[0].hello().await.ok();
    let relay = relay.restart(&[]).await;
    let state = async |relay: &Relay| {
        [
            relay.json(&["audit", "verify"]).await,
            relay.json(&["project", "list"]).await,
            relay.json(&["usage", "--until", "2200-01-01"]).await,
        ]
    };
    let before = state(&relay).await;

    let copy = relay.run(&["db", "copy", "--to", &url]).await;
    assert_contains(&copy.err, "a relay still has this database open");
    assert!(copy.ok().lines().any(|line| line.split_whitespace().eq(["auth_records", "3"])));
    assert_contains(relay.run(&["db", "copy", "--to", &url]).await.failure(), "in use already");

    let relay = relay.restart(&[("DB_URL", &url)]).await;
    assert_eq!((state(&relay).await, relay.poll(&started).await.status), (before, 200));
    relay.advance(900);
    for (user, id) in users.iter().map(|user| user.at(&relay)).zip(ids) {
        assert_eq!((user.id().await, user.hello().await.status), (id, 200));
    }
    assert_contains(relay.run(&["db", "backup", "copy"]).await.failure(), "pg_dump");
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn sslmode_means_what_it_does_in_libpq() {
    let (folder, authority) = (Folder::on_sqlite().await, Authority::new());
    let (plain, secure) = (Cluster::new(None), Cluster::new(Some(authority.issue("localhost"))));
    folder.write("ours.pem", authority.pem());
    folder.write("theirs.pem", Authority::new().pem());
    let by_name = secure.url().replace("127.0.0.1", "localhost");
    for (url, options, works) in [
        (plain.url(), "", true),
        (plain.url(), "sslmode=require", false),
        (secure.url(), "sslmode=require", true),
        (secure.url(), "sslmode=require&sslrootcert=theirs.pem", false),
        (secure.url(), "sslmode=verify-ca&sslrootcert=ours.pem", true),
        (secure.url(), "sslmode=verify-ca&sslrootcert=theirs.pem", false),
        (secure.url(), "sslmode=verify-full&sslrootcert=ours.pem", false),
        (by_name.clone(), "sslmode=verify-full&connect_timeout=5&sslrootcert=ours.pem", true),
        (by_name, "sslmode=verify-full", false),
    ] {
        let ran = folder.run(&["check"], &[("DB_URL", &format!("{url}?{options}"))]).await;
        assert_eq!(ran.succeeded, works, "{options}: {ran:?}");
    }
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_url_works_where_psql_takes_it() {
    let (folder, authority) = (Folder::on_sqlite().await, Authority::new());
    let cluster = Cluster::new(Some(authority.issue("localhost")));
    psql(&cluster.url(), "ALTER SYSTEM SET ssl_ca_file = 'clients.pem'").unwrap();
    cluster.write("clients.pem", &authority.pem());
    cluster.write("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust clientcert=verify-ca\n");
    cluster.stop().unwrap();
    cluster.start();
    let (certificate, key) = authority.issue("relay");
    folder.write("own.pem", certificate);
    folder.write("own.key", key);
    std::fs::set_permissions(folder.path("own.key"), std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();

    let own = format!("sslcert={}&sslkey={}", folder.path("own.pem").display(), folder.path("own.key").display());
    let (url, port) = (cluster.url(), crate::support::link::port_of(&cluster.url()));
    for (url, works) in [
        (url.clone(), false),
        (format!("{url}?{own}"), true),
        (format!("{url}?{own}&sslmode=require&sslmode=disable"), false),
        (format!("{url}?{own}&target_session_attrs=primary&gssencmode=disable&keepalives_count=3"), true),
        (format!("{url}?{own}&ssl=true&sslsni=0&sslcompression=0&ssl_min_protocol_version=TLSv1.3"), true),
        (format!("{url}?{own}&ssl_max_protocol_version=TLSv1.3&client_encoding=UTF8&tcp_user_timeout=9000"), true),
        (format!("{url}?{own}&fallback_application_name=a+b&options=-c%20search_path%3Dpublic"), true),
        (format!("postgresql:///postgres?{own}&hostaddr=127.0.0.1&port={port}&user=relay"), true),
    ] {
        let ran = folder.run(&["check"], &[("DB_URL", &url)]).await;
        assert_eq!((psql(&url, "SELECT 1").is_ok(), ran.succeeded), (works, works), "{url}: {ran:?}");
    }
    let ran = folder.run(&["check"], &[("DB_URL", &format!("{url}?passfile=x"))]).await;
    assert_contains(ran.failure(), "the option passfile");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn searches_leave_connections_for_everyone_else_and_are_cancelled_when_given_up() {
    let direct = new_database();
    let pooler = Pooler::new(&direct, 8).await;
    for url in [&direct, &pooler.url] {
        let relay = Relay::on_sqlite(&[("DB_URL", url), ("DB_POOL_SIZE", "8")]).await;
        let (user, other) = (relay.sign_in(Kind::Grok).await, relay.project(&[]).await);
        let mut readers = Vec::new();
        for project in ["default", &other] {
            readers.push(relay.bearer(relay.key(project, &["--scope", "audit:read"]).await["key"].as_str().unwrap()));
        }
        let slow = "CREATE POLICY slow ON audit_events AS RESTRICTIVE FOR SELECT USING
                      (current_setting('authai.project') <> 'default' OR pg_sleep(200) IS NULL)";
        psql(&direct, slow).unwrap();
        let sleeping =
            "SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
        let sleeping = || psql(&direct, sleeping).unwrap();

        tokio::select! {
            _ = join_all((0..64).map(|_| readers[0].get("/api/projects/default/audit"))) => panic!("they were not slow"),
            () = async {
                eventually("a search runs", async || sleeping() != "0\n").await;
                assert!(join_all((0..32).map(|_| user.whoami())).await.iter().all(|answer| answer.status == 200));
                readers[1].get(&format!("/api/projects/{other}/audit")).await.ok();
                relay.sign_in(Kind::Copilot).await;
                assert_eq!(sleeping(), "1\n");
            } => {}
        }
        eventually("no search runs", async || sleeping() == "0\n").await;
        psql(&direct, "DROP POLICY slow ON audit_events").unwrap();
    }
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_postgres_that_crashes_under_load_loses_no_sign_in_and_causes_no_401() {
    let (folder, cluster) = (Folder::on_sqlite().await, std::sync::Arc::new(Cluster::new(None)));
    let relay = folder.serve(&[], &[("DB_URL", &cluster.url())]).await;
    folder.providers.of(Kind::Grok).state().lifetime = Some(30);
    let mut users = vec![relay.sign_in(Kind::Grok).await];
    let (crashing, (refusals, refused)) = (cluster.clone(), std::sync::mpsc::channel());
    let crashes = tokio::task::spawn_blocking(move || {
        for _ in 0..2 {
            std::thread::sleep(std::time::Duration::from_millis(700));
            crashing.stop().unwrap();
            refused.try_iter().for_each(drop);
            refused.recv().ok();
            crashing.start();
        }
    });
    let mut statuses = std::collections::BTreeSet::new();
    for number in (0..20_000).take_while(|_| !crashes.is_finished()) {
        let (signed_in, called) = tokio::join!(relay.sign_in_with_key(number), users[0].hello());
        statuses.extend([signed_in.status, called.status]);
        if called.status != 200 {
            refusals.send(()).ok();
        }
        users.extend((signed_in.status == 200).then(|| relay.user(&signed_in.json(), "gpt-5.5")));
    }
    drop(refusals);
    crashes.await.unwrap();
    assert_eq!(Vec::from_iter(statuses), [200, 503]);
    eventually("the relay is ready", async || relay.get("/readyz").await.status == 200).await;
    for user in &users {
        user.hello().await.ok();
    }
    folder.run(&["audit", "verify"], &[("DB_URL", &cluster.url())]).await.ok();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn queries_that_wait_for_a_lock_get_a_503_and_leave_no_backend_waiting() {
    let url = new_database();
    let relay = Relay::on_sqlite(&[("DB_URL", &url)]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let (holder, connection) = tokio_postgres::connect(&url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    holder.batch_execute("BEGIN; LOCK TABLE auth_records").await.unwrap();
    assert!(join_all((0..8).map(|_| user.whoami())).await.iter().all(|answer| answer.status == 503));
    let waiting = "SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database()
                   AND wait_event_type = 'Lock' AND query LIKE 'SELECT iv%'";
    eventually("no read waits", async || psql(&url, waiting).unwrap() == "0\n").await;
    holder.batch_execute("ROLLBACK").await.unwrap();
    user.whoami().await.ok();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn waiting_polls_take_no_lock_and_sign_ins_that_wait_share_a_transaction() {
    let url = new_database();
    let relay = Relay::on_sqlite(&[("DB_URL", &url)]).await;
    let (holder, connection) = tokio_postgres::connect(&url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    holder.batch_execute("BEGIN; SELECT pg_advisory_xact_lock(107152861454697)").await.unwrap();
    let started = relay.begin("xai").await;
    relay.advance(5);
    assert_eq!(relay.poll(&started).await.ok()["status"], "pending");

    let body = |number| json!({"provider": "openai-api", "apiKey": format!("sk-good-{number}")});
    let sign_ins = join_all((0..20).map(async |number| relay.post("/auth/key", &body(number)).await.ok()));
    let release = async {
        eventually("all were checked", async || relay.of(Kind::Platform).state().seen.len() == 20).await;
        holder.batch_execute("ROLLBACK").await.unwrap();
    };
    tokio::join!(sign_ins, release);
    assert!(relay.number("SELECT COUNT(DISTINCT xmin::text) FROM audit_events") < 20);
    assert_contains(relay.run(&["audit", "verify"]).await.ok(), "20 events is whole");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn a_migration_that_meets_a_long_query_lets_others_read_meanwhile() {
    let (folder, url) = (Folder::on_sqlite().await, new_database());
    let settings = [("DB_URL", url.as_str())];
    let released = [
        include_str!("../../migrations/0001_records.sql"),
        include_str!("../../migrations/0002_devices_and_rotation.sql"),
        include_str!("../../migrations/0003_projects.sql"),
        include_str!("../../migrations/0004_audit_triggers.postgres.sql"),
        include_str!("../../migrations/0005_operators.sql"),
        "CREATE TABLE schema_migrations AS SELECT 5::bigint AS version",
    ];
    psql(&url, &released.concat().replace(" INTEGER", " BIGINT").replace(" BLOB", " BYTEA")).unwrap();
    let (holder, connection) = tokio_postgres::connect(&url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    holder.batch_execute("BEGIN; SELECT FROM audit_events").await.unwrap();
    let meanwhile = async {
        let is_waiting =
            || std::fs::read_to_string(folder.path("0.log")).is_ok_and(|log| log.contains("migration waits"));
        eventually("it has given way", async || is_waiting()).await;
        psql(&url, "SET lock_timeout = '3s'; SELECT FROM auth_records").unwrap();
        holder.batch_execute("ROLLBACK").await.unwrap();
    };
    tokio::join!(folder.serve(&[], &settings), meanwhile).0.get("/readyz").await.ok();
}
