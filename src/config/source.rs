//! Where settings come from: the environment, then `.env`.
//!
//! No error quotes a value, since a secret may have been pasted into the wrong setting.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};

use super::dotenv::{self, Variables};
use super::{PREFIX, text};

pub struct Source {
    /// The first layer that names a setting decides it.
    layers: Vec<Variables>,
    asked: Mutex<BTreeSet<String>>,
}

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
        Ok(Self { layers, asked: Mutex::default() })
    }

    pub fn from_pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let layer = pairs.into_iter().map(|(name, value)| (name.to_owned(), value.into()));
        Self { layers: vec![layer.collect()], asked: Mutex::default() }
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

    /// A secret, given directly or in the file that its `_FILE` form names. An empty one is returned.
    pub fn secret(&self, name: &str) -> Result<Option<SecretString>> {
        let direct = self.ask(name);
        let by_file = self.ask(&format!("{name}_FILE"));
        for layer in &self.layers {
            let get = |name| layer.get(name).map(|value| dotenv::unquote(value.expose_secret()));
            match (get(&direct), get(&by_file).filter(|path| !path.is_empty())) {
                (None, None) => {}
                (Some(value), None) => return Ok(Some(value.into())),
                (None | Some(""), Some(path)) => {
                    let text = text::read(Path::new(path))
                        .with_context(|| format!("cannot read the file that {by_file} names"))?;
                    return Ok(Some(dotenv::unquote(&text).into()));
                }
                (Some(_), Some(_)) => bail!("{direct} and {by_file} are both set; keep one"),
            }
        }
        Ok(None)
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
