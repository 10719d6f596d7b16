//! Work on many rows is done a page or a batch at a time.

use crate::support::*;

fn numbers(count: usize) -> String {
    format!("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})")
}

#[tokio::test]
async fn a_page_of_usage_reads_no_row_beyond_it() {
    let relay = Relay::with(&[]).await;
    let viewer = relay.member("default", "viewer").await;
    relay.sql(&format!(
        "{} INSERT INTO usage_days SELECT 'default', '2020-01-0' || (1 + i % 3), SUBSTR('k', 1 + i % 2), 'm.é' || i, i, 0, 0, 0 FROM n",
        numbers(30)
    ));
    if relay.postgres_url().is_none() {
        relay.sql("INSERT INTO usage_days VALUES ('default', '2020-01-09', '', 'm', 'unreadable', 0, 0, 0)");
    }
    let (mut cursor, mut requests) = (String::new(), Vec::new());
    for _ in 0..4 {
        let page =
            viewer.get(&format!("/api/projects/default/usage?since=2020-01-01&limit=7&cursor={cursor}")).await.ok();
        requests.extend(page["data"].as_array().unwrap().iter().map(|row| row["requests"].as_i64().unwrap()));
        cursor = page["nextCursor"].as_str().unwrap().into();
    }
    assert_eq!(std::collections::BTreeSet::from_iter(requests).len(), 28);
    viewer.get("/api/projects/default/usage?cursor=x").await.expect(400);
}

#[tokio::test]
async fn the_relay_serves_before_it_has_swept() {
    let relay = Relay::start().await;
    relay.sql(&format!(
        "{} INSERT INTO auth_records (id, iv, blob, account_id_hash, created_at, updated_at, expires_at)
         SELECT 'r' || i, '', '', 'u' || i, 0, 0, 1 FROM n",
        numbers(30_000)
    ));
    let relay = relay.restart(&[]).await;
    assert!(relay.rows("auth_records") > 1);
    relay.sign_in(Kind::Grok).await;
    eventually("all are swept", async || relay.rows("auth_records") == 1).await;
}

#[tokio::test]
async fn an_archive_that_is_cut_short_verifies_and_is_finished_by_the_sweep() {
    let relay = Relay::start().await;
    relay.sign_in(Kind::Grok).await;
    relay.sql("CREATE TABLE kept AS SELECT * FROM audit_events");
    relay.run(&["audit", "archive", "--before", "2200-01-01", "--to", "old.jsonl"]).await.ok();
    relay.sql("INSERT INTO audit_events SELECT * FROM kept");
    assert_contains(relay.run(&["audit", "verify"]).await.ok(), "1 event");
    assert_eq!(relay.restart(&[]).await.rows("audit_events"), 1);
}
