//! What an operator does beside a running relay: the command line, and SQL.

use serde_json::Value;

use super::process::{Ran, command};
use super::services::psql;
use super::{Account, Kind, Relay, User, json};

impl Relay {
    /// The built binary, with this relay's settings.
    pub async fn run(&self, arguments: &[&str]) -> Ran {
        Ran::of(command(self.folder.path(), arguments, &self.settings)).await
    }

    pub async fn json(&self, arguments: &[&str]) -> Value {
        serde_json::from_str(&self.run(&[arguments, &["--json"]].concat()).await.ok()).unwrap()
    }

    /// The audit events that these flags find.
    pub async fn events(&self, flags: &[&str]) -> Vec<Value> {
        let lines = self.run(&[&["audit", "export"], flags].concat()).await.ok();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Makes a project, and gives its id.
    pub async fn project(&self, flags: &[&str]) -> String {
        self.json(&[&["project", "create", "An app"], flags].concat()).await["id"].as_str().unwrap().into()
    }

    pub async fn key(&self, project: &str, flags: &[&str]) -> Value {
        self.json(&[&["key", "create", "--project", project, "--name", "A backend"], flags].concat()).await
    }

    pub async fn sign_in_to(&self, project: &str, kind: Kind) -> User {
        self.user(&self.decide(kind, Some(Account::number(1)), json!({"project": project})).await, kind.model())
    }

    pub fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(&self.settings["AUTH_AI_DB_URL"]).unwrap()
    }

    pub fn postgres_url(&self) -> Option<&str> {
        Some(self.settings["AUTH_AI_DB_URL"].as_str()).filter(|url| url.starts_with("postgres"))
    }

    pub fn try_sql(&self, sql: &str) -> Result<(), String> {
        match self.postgres_url() {
            Some(url) => psql(url, sql).map(drop),
            None => self.database().execute_batch(sql).map_err(|error| error.to_string()),
        }
    }

    #[track_caller]
    pub fn sql(&self, sql: &str) {
        self.try_sql(sql).unwrap();
    }

    pub fn number(&self, sql: &str) -> i64 {
        match self.postgres_url() {
            Some(url) => psql(url, sql).unwrap().trim().parse().unwrap(),
            None => self.database().query_row(sql, [], |row| row.get(0)).unwrap(),
        }
    }

    pub fn rows(&self, table: &str) -> i64 {
        self.number(&format!("SELECT COUNT(*) FROM {table}"))
    }

    pub fn drop_audit_triggers(&self) {
        let table = if self.postgres_url().is_some() { "ON audit_events" } else { "" };
        self.sql(&format!(
            "DROP TRIGGER audit_events_are_not_updated {table}; DROP TRIGGER audit_events_are_not_deleted {table}"
        ));
    }

    /// All that is stored, as text.
    pub fn dump(&self) -> String {
        if let Some(url) = self.postgres_url() {
            return psql(url, "SELECT schema_to_xml('public', true, false, '')").unwrap();
        }
        let files =
            ["relay.db", "relay.db-wal"].map(|name| std::fs::read(self.folder.path().join(name)).unwrap_or_default());
        String::from_utf8_lossy(&files.concat()).into()
    }
}
