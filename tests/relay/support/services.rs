//! Postgres and Redis, for the tests that `.ci/run` adds to those of a plain `cargo test`.
//!
//! `TEST_POSTGRES_URL` names a server on loopback, with no database in its path. When it is set, every test
//! that is not about SQLite itself runs on a new database there.

use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use tempfile::TempDir;

/// Postgres does not run as root.
const NOBODY: u32 = 65_534;

pub fn database_under_test() -> Option<String> {
    std::env::var_os("TEST_POSTGRES_URL").map(|_| new_database())
}

pub fn new_database() -> String {
    let server = std::env::var("TEST_POSTGRES_URL").expect("TEST_POSTGRES_URL names a Postgres server");
    let name = format!("test_{:x}", getrandom::u64().unwrap());
    psql(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}")).unwrap();
    format!("{server}/{name}")
}

pub fn psql(url: &str, sql: &str) -> Result<String, String> {
    output(Command::new("psql").args(["-XAtq", "--dbname", url, "--command", sql]))
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn output(command: &mut Command) -> Result<String, String> {
    let output =
        command.output().unwrap_or_else(|error| panic!("{:?} must be on PATH: {error}", command.get_program()));
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// A Postgres server of the test's own, to stop and to configure.
pub struct Cluster {
    folder: TempDir,
    owner: u32,
    port: u16,
}

impl Cluster {
    /// With a certificate and its key, it offers TLS.
    pub fn new(tls: Option<(String, String)>) -> Self {
        let folder = TempDir::new().unwrap();
        let owner = Some(folder.path().metadata().unwrap().uid()).filter(|uid| *uid != 0).unwrap_or(NOBODY);
        chown(folder.path(), Some(owner), None).unwrap();
        let cluster = Self { folder, owner, port: free_port() };
        cluster
            .run("initdb", &["--no-sync", "--auth=trust", "--username=relay", "--no-locale", "--encoding=UTF8"])
            .unwrap();
        let settings = format!(
            "port = {}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\nssl = {}\n",
            cluster.port,
            tls.is_some()
        );
        let (certificate, key) = tls.unwrap_or_default();
        for (name, text) in [("postgresql.auto.conf", settings), ("server.crt", certificate), ("server.key", key)] {
            let path = cluster.folder.path().join("data").join(name);
            std::fs::write(&path, text).unwrap();
            std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600))
                .and(chown(&path, Some(owner), None))
                .unwrap();
        }
        cluster.start();
        cluster
    }

    pub fn url(&self) -> String {
        format!("postgres://relay@127.0.0.1:{}/postgres", self.port)
    }

    pub fn start(&self) {
        self.run("pg_ctl", &["start", "--wait", "--log", "log"]).unwrap();
    }

    /// As in a crash: the next start recovers from the log.
    pub fn stop(&self) -> Result<String, String> {
        self.run("pg_ctl", &["stop", "--wait", "--mode", "immediate"])
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String, String> {
        output(
            Command::new(program)
                .args(arguments)
                .args(["--pgdata", "data"])
                .current_dir(self.folder.path())
                .uid(self.owner),
        )
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.stop().ok();
    }
}
