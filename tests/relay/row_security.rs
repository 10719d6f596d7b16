//! Postgres itself keeps projects apart.

use crate::support::link::Link;
use crate::support::services::{as_superuser, new_database, psql};
use crate::support::*;

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_query_with_no_filter_sees_and_changes_only_its_own_project() {
    let url = new_database();
    let relay = Relay::on_sqlite(&[("DB_URL", &url)]).await;
    let mut projects = Vec::new();
    for role in ["owner", "admin"] {
        let project = relay.project(&["--origin", "https://a.example", "--require-approval"]).await;
        let user = relay.sign_in_to(&project, Kind::Grok).await.with_key(&relay.key(&project, &[]).await);
        user.hello().await.ok();
        relay
            .member(&project, role)
            .await
            .delete(&format!("/api/projects/{project}/sessions?confirm=An%20app"))
            .await
            .expect(202);
        relay.json(&["blocks", "add", "--project", &project, "--user", &"u".repeat(43)]).await;
        relay.invite("new@example.com", &["--project", &project, "--role", "viewer"]).await;
        let url = relay.request("POST", "/").build().unwrap().url().to_string();
        let webhook = relay.json(&["webhook", "create", "--project", &project, "--url", &url]).await;
        relay.json(&["webhook", "test", webhook["id"].as_str().unwrap()]).await;
        projects.push(project);
    }
    let _relay = relay.restart(&[]).await;
    let within =
        |project: &str, sql: &str| psql(&url, &format!("BEGIN; SET LOCAL authai.project = '{project}'; {sql}"));

    let tables = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'public'
                  AND (column_name = 'project_id' OR (table_name, column_name) = ('projects', 'id'))";
    let tables = psql(&url, tables).unwrap();
    assert!(tables.lines().count() >= 8, "{tables}");
    for (table, column) in tables.lines().map(|line| line.split_once('|').unwrap()) {
        let seen = |project| within(project, &format!("SELECT DISTINCT {column} FROM {table}")).unwrap();
        assert!(projects.iter().all(|project| seen("*").contains(project)), "{table}");
        assert_eq!((seen(&projects[0]).trim(), seen("").trim()), (projects[0].as_str(), ""), "{table}");
    }
    assert_eq!(within(&projects[0], "DELETE FROM auth_records RETURNING project_id").unwrap().trim(), projects[0]);
    let theft = format!("UPDATE api_keys SET project_id = '{}'", projects[1]);
    assert_contains(within(&projects[0], &theft).unwrap_err(), "row-level security");

    // What a relay of format 5 sets for its reads and its transactions.
    for limit in ["4s", "5s"] {
        let sql = format!("SET LOCAL lock_timeout = '{limit}'; SELECT COUNT(*) FROM auth_records");
        assert_eq!(within("", &sql).unwrap(), "2\n");
    }
    let dump =
        std::process::Command::new("pg_dump").args(["--enable-row-security", "-t", "auth_records", &url]).output();
    let dump = String::from_utf8(dump.unwrap().stdout).unwrap();
    assert!(projects.iter().all(|project| dump.contains(project)), "{dump}");
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_project_id_stays_text() {
    let relay = Relay::on_sqlite(&[("DB_URL", &new_database())]).await;
    for id in ["*", "'", "x'; DROP TABLE projects; --", "\\", "\0", "é"] {
        assert_eq!(relay.post("/auth/start", &json!({"project": id})).await.expect(400)["error"], "unknown project");
    }
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn check_tells_of_a_role_that_bypasses_it() {
    let url = new_database();
    let relay = Relay::on_sqlite(&[("DB_URL", &url)]).await;
    assert_eq!(relay.run(&["check"]).await.err, "");
    let ran = relay.twin(&[("DB_URL", &as_superuser(&url))]).await.run(&["check"]).await;
    assert_contains(&ran.err, "the role relay bypasses row-level security");
    ran.ok();
    relay.sql("ALTER TABLE api_keys NO FORCE ROW LEVEL SECURITY");
    assert_contains(relay.run(&["check"]).await.err, "the role plain bypasses row-level security");
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_model_call_makes_one_round_trip_to_postgres() {
    let url = new_database();
    let link = Link::to(&url).await;
    let relay = Relay::on_sqlite(&[("DB_URL", &link.url(&url))]).await;
    let user = relay.sign_in(Kind::Grok).await;
    user.hello().await.ok();
    link.state().sent.clear();
    link.state().holds_replies = true;
    user.hello().await.ok();
    let sent = link.state().sent.clone();
    let about_sessions =
        sent.split("BEGIN").filter(|it| it.contains("auth_records") || it.contains("FROM projects LEFT"));
    assert_eq!(about_sessions.count(), 1, "{sent}");
    link.state().holds_replies = false;
}
