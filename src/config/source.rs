//! Where settings come from: the environment, then `.env`.
//!
//! No error quotes a value, since a secret may have been pasted into the wrong setting.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};

use super::dotenv::{self, Variables};
use super::{PREFIX, command, text};

pub struct Source {
    /// The first layer that names a setting decides it.
    layers: Vec<Variables>,
    asked: Mutex<BTreeSet<String>>,
    /// By command line, so that each runs once.
    outputs: Mutex<HashMap<String, Output>>,
}

type Output = std::result::Result<SecretString, String>;

impl Source {
    /// The process's environment over `.env` in the working folder.
    pub fn load() -> Result<Self> {
        let mut environment = Variables::new();
        for (name, value) in std::env::vars_os() {
            // `https_proxy` and `HTTPS_PROXY` are one variable. Upper case wins, unless it is empty.
            let is_upper = name == name.to_ascii_uppercase();
            let name = name.to_string_lossy().to_ascii_uppercase();
            match value.into_string() {
                Ok(value)
                    if environment
                        .get(&name)
                        .is_some_and(|other| value.is_empty() || !is_upper && !other.expose_secret().is_empty()) => {}
                Ok(value) => drop(environment.insert(name, value.into())),
                Err(_) if name.starts_with(PREFIX) => bail!("{name} is not UTF-8; type it again"),
                Err(_) => {}
            }
        }
        let mut layers = vec![environment];
        // A folder of that name is a Python virtual environment.
        let path = Path::new(".env");
        if path.symlink_metadata().is_ok() && !path.is_dir() {
            layers.push(text::read(path).and_then(|text| dotenv::parse(&text)).context(".env")?);
        }
        Ok(Self { layers, asked: Mutex::default(), outputs: Mutex::default() })
    }

    pub fn from_pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let layer = pairs.into_iter().map(|(name, value)| (name.to_owned(), value.into()));
        Self { layers: vec![layer.collect()], asked: Mutex::default(), outputs: Mutex::default() }
    }

    /// A variable that other programs read too, by its whole name. Empty counts as unset.
    pub fn variable(&self, name: &str) -> Option<&str> {
        let values = self.layers.iter().filter_map(|layer| layer.get(name));
        values.map(|value| dotenv::unquote(value.expose_secret())).find(|value| !value.is_empty())
    }

    /// One of the relay's settings, by its name after the prefix. Empty counts as unset.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.variable(&self.ask(name))
    }

    /// A setting as `parse` reads it. `expected` completes "must be …".
    pub fn parse<T>(&self, name: &str, expected: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>> {
        let invalid = || anyhow!("{PREFIX}{name} must be {expected}");
        self.get(name).map(|value| parse(value).ok_or_else(invalid)).transpose()
    }

    /// A secret: given directly, in the file that its `_FILE` form names, or as what its `_COMMAND` form prints. An empty
    /// one is returned.
    pub fn secret(&self, name: &str) -> Result<Option<SecretString>> {
        let [direct, by_file, by_command] = ["", "_FILE", "_COMMAND"].map(|form| self.ask(&format!("{name}{form}")));
        let limit = self.command_limit()?;
        for layer in &self.layers {
            let get = |name: &str| layer.get(name).map(|value| dotenv::unquote(value.expose_secret()));
            let given = |name: &str| get(name).filter(|value| !value.is_empty());
            let forms =
                Vec::from_iter([&direct, &by_file, &by_command].into_iter().filter(|name| given(name).is_some()));
            if let [one, other, ..] = forms[..] {
                bail!("{one} and {other} are both set; keep one");
            }
            if let Some(path) = given(&by_file) {
                let text = text::read(Path::new(path))
                    .with_context(|| format!("cannot read the file that {by_file} names"))?;
                return Ok(Some(dotenv::unquote(&text).into()));
            }
            if let Some(line) = given(&by_command) {
                let output = self.output_of(line, limit).map_err(|why| anyhow!("{by_command} failed: {why}"))?;
                ensure!(
                    name.ends_with("_PREVIOUS") || !output.expose_secret().is_empty(),
                    "{by_command} printed nothing"
                );
                return Ok(Some(output));
            }
            if let Some(value) = get(&direct) {
                return Ok(Some(value.into()));
            }
        }
        Ok(None)
    }

    /// Runs the secrets' commands now, so that reading those secrets later does not block.
    pub fn run_commands(&self) {
        let names = self.layers.iter().flat_map(Variables::keys);
        let names = names.filter_map(|name| name.strip_prefix(PREFIX)?.strip_suffix("_COMMAND"));
        for name in names.filter(|name| ["_SECRET", "_PREVIOUS", "_URL"].iter().any(|end| name.ends_with(end))) {
            self.secret(name).ok();
        }
    }

    fn command_limit(&self) -> Result<Duration> {
        super::number(self, "COMMAND_TIMEOUT_SECONDS", 1..=600, 30).map(|seconds| Duration::from_secs(seconds.into()))
    }

    fn output_of(&self, line: &str, limit: Duration) -> Output {
        let run = || command::output(line, limit).map_err(|why| format!("{why:#}"));
        self.outputs.lock().entry(line.into()).or_insert_with(run).clone()
    }

    /// A warning for each name with the relay's prefix that nothing has asked for.
    pub fn unknown(&self) -> Vec<String> {
        let asked = self.asked.lock();
        let names: BTreeSet<_> = self.layers.iter().flat_map(Variables::keys).collect();
        let ours = |name: &&String| name.starts_with(PREFIX) || name.starts_with("AUTHAI_");
        let unknown = names.into_iter().filter(ours).filter(|name| !asked.contains(*name));
        unknown
            .map(|name| {
                let distances = asked.iter().map(|known| (strsim::osa_distance(name, known), known));
                match distances.min().filter(|(distance, _)| *distance <= 2) {
                    Some((_, known)) => format!("{name} is not a setting; did you mean {known}?"),
                    None => format!("{name} is not a setting, and has no effect"),
                }
            })
            .collect()
    }

    fn ask(&self, name: &str) -> String {
        let name = format!("{PREFIX}{name}");
        self.asked.lock().insert(name.clone());
        name
    }
}
