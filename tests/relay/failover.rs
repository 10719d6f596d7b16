//! Postgres as people run it: behind a pooler, beside a standby, and over a network that fails.

use futures_util::future::join_all;

use crate::support::link::{Link, port_of};
use crate::support::services::{Cluster, Pooler, new_database, psql};
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and PgBouncer"]
async fn replicas_behind_a_transaction_pooler_migrate_serve_and_leave_no_state() {
    let (folder, direct) = (Folder::on_sqlite().await, new_database());
    let pooler = Pooler::new(&direct, 2).await;
    let settings = [("DB_URL", pooler.url.as_str())];
    let replicas = join_all((0..2).map(|_| folder.serve(&[], &settings))).await;
    folder.providers.of(Kind::Grok).state().lifetime = Some(30);
    let users = join_all((0..8).map(|number| replicas[number % 2].sign_in(Kind::Grok))).await;

    // Each replica meets the statements in another order.
    for round in 0..10 {
        let leaver = replicas[0].user(&replicas[1].sign_in_with_key(round).await.ok(), "");
        let at = |number: usize| users[number % 8].at(&replicas[(number / 8 + round) % 2]);
        let asked = join_all((0..16).map(async |number| (at(number).whoami().await, at(number).hello().await)));
        let (asked, left) = tokio::join!(asked, leaver.send("POST", "/auth/revoke"));
        assert!(asked.iter().all(|(whoami, hello)| (whoami.status, hello.status) == (200, 200)), "{asked:?}");
        assert_eq!((left.status, leaver.at(&replicas[1]).whoami().await.status), (204, 401));
    }
    assert_eq!(psql(&direct, "SELECT COUNT(*) FROM auth_records").unwrap(), "8\n");
    for command in ["check", "audit verify", "project create more", "usage", "secrets status"] {
        folder.run(&Vec::from_iter(command.split(' ')), &settings).await.ok();
    }

    let (client, driver) = tokio_postgres::connect(&pooler.url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(driver);
    let state = "SELECT COUNT(*) FROM (SELECT name FROM pg_prepared_statements UNION ALL
                   SELECT name FROM pg_settings WHERE source = 'session' AND name LIKE '%timeout' UNION ALL
                   SELECT id FROM projects) AS left_over";
    assert_eq!(client.query_typed_one(state, &[]).await.unwrap().get::<_, i64>(0), 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres and PgBouncer"]
async fn a_standby_is_never_read_from_whether_the_address_or_a_pooler_leads_to_it() {
    let (folder, primary) = (Folder::on_sqlite().await, Cluster::new(None));
    let link = Link::to(&primary.url()).await;
    let pooler = Pooler::new(&link.url(&primary.url()), 4).await;
    let urls = [link.url(&primary.url()), pooler.url.clone()];
    let relays = join_all(urls.iter().map(async |url| folder.serve(&[], &[("DB_URL", url)]).await)).await;
    let revoked = relays[0].user(&relays[0].sign_in_with_key(1).await.ok(), "");
    let stale = primary.standby();
    assert_eq!(revoked.send("POST", "/auth/revoke").await.status, 204);
    let new = relays[0].user(&relays[0].sign_in_with_key(2).await.ok(), "");
    let statuses = async |relay: &Api| {
        [
            revoked.at(relay).whoami().await.status,
            new.at(relay).whoami().await.status,
            relay.get("/readyz").await.status,
        ]
    };
    let hang_up = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                   WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";

    link.state().target = port_of(&stale.url());
    psql(&primary.url(), hang_up).unwrap();
    for (relay, url) in relays.iter().zip(&urls) {
        assert_eq!(statuses(relay).await, [503; 3]);
        assert_contains(relay.log(), "it is a standby");
        assert_contains(folder.run(&["check"], &[("DB_URL", url)]).await.failure(), "it is a standby");
    }

    // The standby lives on, and would go on answering on the connections that it has.
    link.state().target = port_of(&primary.url());
    assert_eq!((statuses(&relays[0]).await, relays[0].sign_in_with_key(3).await.status), ([401, 200, 200], 200));
    psql(&stale.url(), hang_up).unwrap();
    assert_eq!(statuses(&relays[1]).await, [401, 200, 200]);

    // A primary that is fenced off keeps its connections.
    let fence = |value| {
        psql(&primary.url(), &format!("ALTER SYSTEM SET default_transaction_read_only = {value}")).unwrap();
        psql(&primary.url(), "SELECT pg_reload_conf()").unwrap();
    };
    for (value, expected) in [("on", [503; 3]), ("off", [401, 200, 200])] {
        fence(value);
        for relay in &relays {
            eventually("the relay notices", async || statuses(relay).await == expected).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn of_several_hosts_the_one_that_takes_writes_is_used_also_after_a_promotion() {
    let old = Cluster::new(None);
    let relay = Relay::on_sqlite(&[("DB_URL", &old.url())]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let new = old.standby();
    let url = format!("postgres://relay@127.0.0.1:{},127.0.0.1:{}/postgres", port_of(&new.url()), port_of(&old.url()));
    let relay = relay.restart(&[("DB_URL", &url)]).await;
    user.at(&relay).whoami().await.ok();

    old.stop().unwrap();
    assert_eq!(user.at(&relay).whoami().await.status, 503);
    psql(&new.url(), "SELECT pg_promote()").unwrap();
    user.at(&relay).hello().await.ok();
    relay.sign_in(Kind::Copilot).await.whoami().await.ok();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Postgres"]
async fn connections_that_go_silent_are_all_given_up_at_the_first_time_out() {
    let url = new_database();
    let link = Link::to(&url).await;
    let relay = Relay::on_sqlite(&[("DB_URL", &link.url(&url)), ("DB_POOL_SIZE", "12")]).await;
    let user = relay.sign_in(Kind::Grok).await;
    let fill = async |count| {
        eventually("the pool is full", async || {
            join_all((0..64).map(|_| user.whoami())).await;
            link.state().connections >= count
        })
        .await;
    };
    fill(12).await;
    assert_eq!(link.state().connections, 12);

    link.silence_open_connections();
    assert_eq!(user.whoami().await.status, 503);
    for _ in 0..20 {
        user.whoami().await.ok();
    }

    // Callers who leave before the time-out must not keep silent connections in use.
    fill(24).await;
    link.silence_open_connections();
    let impatient = async || tokio::time::timeout(std::time::Duration::from_secs(1), user.whoami()).await;
    let mut tries = 0;
    while !impatient().await.is_ok_and(|answer| answer.status == 200) {
        tries += 1;
        assert!(tries < 11, "each connection was tried");
    }
}
