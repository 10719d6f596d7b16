//! The built binary, in a folder of its own and with no settings but the test's.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::{Api, Kind, Providers, User, eventually};

pub struct Folder {
    root: TempDir,
    pub providers: Providers,
    pub settings: BTreeMap<String, String>,
    starts: AtomicUsize,
}

pub struct Process {
    api: Api,
    child: Child,
    log: PathBuf,
    out: PathBuf,
}

#[derive(Debug)]
pub struct Ran {
    pub succeeded: bool,
    pub out: String,
    pub err: String,
}

impl Folder {
    /// Its providers approve every sign-in, each as a new account.
    pub async fn new() -> Self {
        let mut folder = Self::on_sqlite().await;
        folder.settings.extend(super::services::database_under_test().map(|url| ("AUTH_AI_DB_URL".into(), url)));
        folder
    }

    /// For what is true of SQLite alone.
    pub async fn on_sqlite() -> Self {
        let providers = Providers::start().await;
        Kind::ALL.iter().for_each(|kind| providers.of(*kind).state().approve_all = true);
        let mut settings = providers.settings();
        settings.insert("AUTH_AI_PORT".into(), "0".into());
        Self { root: TempDir::new().unwrap(), providers, settings, starts: AtomicUsize::new(0) }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &[&str], settings: &[(&str, &str)]) -> Command {
        let mut command = command(self.root.path(), arguments, &self.settings);
        command.envs(super::named(settings));
        command
    }

    pub async fn run(&self, arguments: &[&str], settings: &[(&str, &str)]) -> Ran {
        Ran::of(self.command(arguments, settings)).await
    }

    pub async fn serve(&self, arguments: &[&str], settings: &[(&str, &str)]) -> Process {
        self.launch(self.command(arguments, settings)).await
    }

    /// Serves under a shell's `ulimit`. Going over one on file size is then an error, and no signal.
    pub async fn serve_limited(&self, limit: &str) -> Process {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &format!("trap '' XFSZ; ulimit {limit} && exec \"$0\""), env!("CARGO_BIN_EXE_authai-relay")]);
        shell.current_dir(self.root.path()).env_clear().envs(&self.settings).kill_on_drop(true);
        self.launch(shell).await
    }

    async fn launch(&self, mut command: Command) -> Process {
        let number = self.starts.fetch_add(1, Ordering::Relaxed);
        let (log, out) = (self.path(&format!("{number}.log")), self.path(&format!("{number}.out")));
        let file = |path| std::fs::File::create(path).unwrap();
        let child = command.stderr(file(&log)).stdout(file(&out)).spawn().unwrap();
        let mut process = Process { api: Api::new(String::new()), child, log, out };
        eventually("the relay listens", async || {
            assert!(process.child.try_wait().unwrap().is_none(), "the relay stopped: {}", process.log());
            process.log().contains("\"listening\"") && process.log().ends_with('\n')
        })
        .await;
        let address = process.lines("listening").remove(0)["address"].take();
        process.api = Api::new(format!("http://{}", address.as_str().unwrap()));
        process
    }
}

pub fn command(folder: &Path, arguments: &[&str], settings: &BTreeMap<String, String>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_authai-relay"));
    command.args(arguments).current_dir(folder).env_clear().envs(settings).stdin(Stdio::null()).kill_on_drop(true);
    command
}

impl Ran {
    pub async fn of(mut command: Command) -> Self {
        let output = tokio::time::timeout(std::time::Duration::from_secs(60), command.output());
        let output = output.await.expect("the command ends").unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { succeeded: output.status.success(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.succeeded, "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn failure(self) -> String {
        assert!(!self.succeeded, "{self:?}");
        self.err
    }
}

impl Process {
    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn out(&self) -> String {
        std::fs::read_to_string(&self.out).unwrap()
    }

    /// The log's lines with this message. Every line must be JSON.
    pub fn lines(&self, message: &str) -> Vec<Value> {
        let log = self.log();
        let whole = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole
            .map(|line| serde_json::from_str::<Value>(line).unwrap())
            .filter(|line| line["message"] == message)
            .collect()
    }

    pub async fn sign_in(&self, kind: Kind) -> User {
        self.user(&self.wait(&self.begin(kind.id()).await).await, kind.model())
    }

    pub async fn metrics(&self) -> String {
        let address = self.lines("serving metrics")[0]["address"].take();
        Api::new(format!("http://{}", address.as_str().unwrap())).get("/metrics").await.text
    }

    pub fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    pub async fn sign_in_with_key(&self, number: usize) -> super::Answer {
        self.post("/auth/key", &serde_json::json!({"provider": "openai-api", "apiKey": format!("sk-good-{number}")}))
            .await
    }

    pub async fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &command]).status().await.unwrap().success());
    }

    /// Sends SIGHUP, and waits until it has been acted on. The secrets come last.
    pub async fn reload(&self) {
        let reloads = || self.lines("audit").iter().filter(|event| event["action"] == "secrets.reload").count();
        let before = reloads();
        self.signal("HUP").await;
        eventually("the relay has reloaded", async || reloads() > before).await;
    }

    pub async fn exit(&mut self) -> ExitStatus {
        self.child.wait().await.unwrap()
    }

    pub async fn stop(&mut self) {
        self.signal("TERM").await;
        assert!(self.exit().await.success(), "{}", self.log());
    }
}

impl Deref for Process {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}
