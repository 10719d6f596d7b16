//! Postgres and PgBouncer, for the tests that `.ci/run` adds to those of a plain `cargo test`.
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

/// Its owner is a plain role, for which row-level security holds.
pub fn new_database() -> String {
    let server = std::env::var("TEST_POSTGRES_URL").expect("TEST_POSTGRES_URL names a Postgres server");
    let name = format!("test_{:x}", getrandom::u64().unwrap());
    let run = |sql: &str| psql(&format!("{server}/postgres"), sql);
    run("CREATE ROLE plain LOGIN").ok();
    run(&format!("CREATE DATABASE {name} OWNER plain")).unwrap();
    format!("postgres://plain@{}/{name}", server.rsplit_once('@').expect("it names a superuser").1)
}

pub fn as_superuser(url: &str) -> String {
    format!("{}/{}", std::env::var("TEST_POSTGRES_URL").unwrap(), url.rsplit('/').next().unwrap())
}

/// It sees every project's rows.
pub fn psql(url: &str, sql: &str) -> Result<String, String> {
    let mut psql = Command::new("psql");
    output(psql.args(["-XAtq", "--dbname", url, "--command", sql]).env("PGOPTIONS", "-c authai.project=*"))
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

/// A folder for a server, and the user who is to run it.
fn owned_folder() -> (TempDir, u32) {
    let folder = TempDir::new().unwrap();
    let owner = Some(folder.path().metadata().unwrap().uid()).filter(|uid| *uid != 0).unwrap_or(NOBODY);
    chown(folder.path(), Some(owner), None).unwrap();
    (folder, owner)
}

/// PgBouncer in transaction mode.
pub struct Pooler {
    pub url: String,
    _process: tokio::process::Child,
    _folder: TempDir,
}

impl Pooler {
    pub async fn new(url: &str, connections: usize) -> Self {
        let ((folder, owner), mut url, port) = (owned_folder(), url::Url::parse(url).unwrap(), free_port());
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = {connections}\n\
             server_round_robin = 1\n",
            url.port().unwrap(),
            url.username()
        );
        std::fs::write(folder.path().join("pooler.ini"), settings).unwrap();
        let mut command = tokio::process::Command::new("pgbouncer");
        command.args(["--quiet", "pooler.ini"]).current_dir(folder.path()).uid(owner).kill_on_drop(true);
        let process = command.spawn().expect("pgbouncer is on PATH");
        super::eventually("PgBouncer listens", async || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok())
            .await;
        url.set_port(Some(port)).unwrap();
        Self { url: url.into(), _process: process, _folder: folder }
    }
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
        let (folder, owner) = owned_folder();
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
            cluster.write(name, &text);
        }
        cluster.start();
        cluster
    }

    /// A standby that has all that was written until now, and gets no more.
    pub fn standby(&self) -> Self {
        let (folder, owner) = owned_folder();
        let standby = Self { folder, owner, port: free_port() };
        standby.run("pg_basebackup", &["--no-sync", "--checkpoint=fast", "--dbname", &self.url()]).unwrap();
        let settings =
            format!("port = {}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n", standby.port);
        standby.write("postgresql.auto.conf", &settings);
        standby.write("standby.signal", "");
        standby.start();
        standby
    }

    /// A file in its data folder.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.folder.path().join("data").join(name);
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600))
            .and(chown(&path, Some(self.owner), None))
            .unwrap();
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
