//! What users stored with a release, and what their programs call, keeps working.

use std::path::Path;

use crate::support::services::new_database;
use crate::support::*;

const RELEASE: &str = "47344e1";

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(RELEASE).join(name)).unwrap()
}

fn release() -> Value {
    serde_json::from_slice(&fixture("release.json")).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// A relay on a copy of the release's database, whose providers know the tokens in it.
async fn upgraded(release: &Value) -> Relay {
    upgraded_after(release, "").await
}

async fn upgraded_after(release: &Value, sql: &str) -> Relay {
    let folder = tempfile::TempDir::new().unwrap();
    let path = folder.path().join("relay.db");
    std::fs::write(&path, fixture("relay.db")).unwrap();
    rusqlite::Connection::open(path).unwrap().execute_batch(sql).unwrap();
    let secrets = [("JWT_SECRET", text(&release["jwtSecret"])), ("IDENTITY_SECRET", text(&release["identitySecret"]))];
    let relay = Relay::in_folder(folder, &secrets).await;
    let account = Account { group: Some("ws-1"), ..Account::number(1) };
    for token in release["accessTokens"].as_array().unwrap().iter().map(text).chain(["ghu_SECRETgithub"]) {
        for kind in Kind::ALL {
            relay.of(kind).add_grant(account.clone(), token.into(), String::new());
        }
    }
    relay
}

async fn assert_whole(relay: &Relay, release: &Value) {
    let usage = relay.json(&["usage", "--since", "2026-01-01", "--until", "2200-01-01"]).await;
    assert_eq!(usage, release["usage"]);
    let events = format!("The chain of {} events is whole", release["audit"]);
    assert_contains(relay.run(&["audit", "verify"]).await.ok(), &events);

    let project = format!("/api/projects/{}", text(&release["project"]));
    let sessions = release["sessions"].as_array().unwrap();
    assert_eq!(sessions.len(), 6);
    for session in sessions {
        let mut user = relay.user(session, text(&session["model"]));
        if let Some(key) = session["headers"]["x-api-key"].as_str() {
            user.whoami().await.expect(401);
            user = user.with_key(&json!({"key": key}));
            assert!(!relay.bearer(key).list(&format!("{project}/usage?since=2026-01-01")).await.is_empty());
        }
        let whoami = user.whoami().await.ok();
        assert_eq!(whoami["user"], session["whoami"]["user"]);
        assert_eq!(whoami["session"], session["whoami"]["session"]);
        assert_eq!(user.hello().await.said(), "You said: hello");
    }

    let login = relay.log_in(text(&release["operator"]["email"]), text(&release["operator"]["password"])).await;
    let owner = relay.holder_of(&login.ok());
    assert_eq!(owner.get(&project).await.ok()["role"], "owner");
    assert_eq!(owner.list(&format!("{project}/sessions")).await.len(), 3);
    assert_eq!(owner.list(&format!("{project}/audit?action=session.sign_in")).await.len(), 3);
    relay.run(&["audit", "verify"]).await.ok();
}

#[tokio::test]
async fn the_releases_database_opens_whole_on_sqlite() {
    let release = release();
    let relay = upgraded(&release).await;
    assert_eq!(relay.json(&["project", "list"]).await[1]["ceiling"]["rateLimit"], 0);
    assert_whole(&relay, &release).await;
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn the_releases_database_opens_whole_on_postgres_after_a_copy() {
    let release = release();
    let relay = upgraded(&release).await;
    let url = new_database();
    relay.run(&["db", "copy", "--to", &url]).await.ok();
    assert_whole(&relay.restart(&[("DB_URL", &url)]).await, &release).await;
}

#[tokio::test]
async fn the_releases_audit_log_tells_who_set_a_limit_listed_an_origin_and_invited_an_account() {
    let release = release();
    let (project, owner) = (text(&release["project"]), "(SELECT id FROM operators WHERE email = 'owner@example.com')");
    let sql = format!(
        r#"UPDATE projects SET rate_limit = 5, suspended = 1 WHERE id = '{project}';
        INSERT INTO project_origins VALUES ('https://taken.example', '{project}', 103);
        INSERT INTO operators VALUES ('op_2', 'cto@example.com', 'CTO', NULL, 0, 0, NULL, 0);
        INSERT INTO audit_events (id, time, project_id, actor_type, actor_id, action, target, details, outcome, prev_hash, hash)
        SELECT column1, column1, '{project}', column2, column3, column4, 'inv_2', column5, 'success', '', '' FROM (VALUES
          (101, 'cli', 'root', 'project.update', '{{"rateLimit":{{"from":1000,"to":6}}}}'),
          (102, 'operator', {owner}, 'project.update', '{{"suspended":{{"from":false,"to":true}}}}'),
          (103, 'operator', {owner}, 'project.update', '{{"origins":{{}},"rateLimit":{{"from":6,"to":5}}}}'),
          (104, 'operator', {owner}, 'invitation.create', '{{}}'),
          (105, 'operator', 'op_2', 'invitation.accept', '{{}}'))"#
    );
    let relay = upgraded_after(&release, &sql).await;
    let ceiling = &relay.json(&["project", "list"]).await[1]["ceiling"];
    assert_eq!((&ceiling["rateLimit"], &ceiling["suspended"]), (&json!(5), &json!(false)));
    let operators = relay.json(&["operator", "list"]).await;
    assert_eq!((&operators[0]["invitedBy"], &operators[1]["invitedBy"]), (&json!("owner@example.com"), &Value::Null));
    let relay = relay.restart(&[("CORS_ORIGINS", "https://notes.example,https://taken.example")]).await;
    let told = relay.run(&["check"]).await.err;
    assert_eq!(Vec::from_iter(told.lines().map(|line| line.rsplit(' ').next().unwrap())), [project, "default"]);
}

#[tokio::test]
async fn every_route_of_the_release_exists() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Platform).await;
    let described = relay.get("/openapi.json").await.ok();
    for route in release()["routes"].as_array().unwrap() {
        let (method, pattern) = text(route).split_once(' ').unwrap();
        assert!(described["paths"][pattern][method.to_lowercase()].is_object(), "{route}");
        let path = pattern.replace(['{', '}'], "");
        if path.starts_with("/v1/") {
            assert!(!user.send(method, &path).await.text.contains("unsupported_endpoint"), "{route}");
        } else {
            // A method that no route has lists those that the path takes, and changes nothing.
            assert_contains(user.send("TRACE", &path).await.header("allow"), method);
        }
    }
}

#[tokio::test]
async fn every_command_and_flag_of_the_release_exists() {
    let folder = Folder::on_sqlite().await;
    for (command, flags) in release()["commands"].as_object().unwrap() {
        let words = Vec::from_iter(command.split_whitespace().chain(["--help"]));
        let help = folder.run(&words, &[]).await.ok();
        let listed = Vec::from_iter(help.split(|c: char| c != '-' && !c.is_alphanumeric()));
        for flag in flags.as_array().unwrap() {
            assert!(listed.contains(&text(flag)), "`{command}` has no {flag}");
        }
    }
}
