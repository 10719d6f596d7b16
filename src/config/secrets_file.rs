//! The file in which the relay keeps its development secrets: `.env` lines, mode 0600.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use secrecy::ExposeSecret;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use super::secret::{self, Generations, Purpose, Secret};
use super::{PREFIX, Source, dotenv, folder_of, text};

pub const PATH: &str = "relay-secrets.env";

const HEADING: &str = "# Made by authai-relay for development. Keep it out of version control.\n\
                       # Losing it signs every user out and changes every user id.\n";

/// A fresh secret for each purpose, as `.env` lines.
pub fn fresh_lines() -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::new());
    for purpose in Purpose::ALL {
        text.push_str(&lines(purpose, &Secret::generate(), &[]));
    }
    text
}

/// The `.env` lines that set one purpose's secrets.
pub fn lines(purpose: Purpose, current: &Secret, previous: &[Secret]) -> Zeroizing<String> {
    let name = purpose.setting();
    let mut text = Zeroizing::new(format!("{PREFIX}{name}={}\n", *current.expose_hex()));
    if !previous.is_empty() {
        let list: Vec<_> = previous.iter().map(Secret::expose_hex).collect();
        let list: Vec<_> = list.iter().map(|hex| hex.as_str()).collect();
        text.push_str(&format!("{PREFIX}{name}_PREVIOUS={}\n", list.join(",")));
    }
    text
}

/// Whether a secret has to come from the file, since no setting gives it.
pub fn is_needed(source: &Source) -> bool {
    Purpose::ALL.iter().any(|&purpose| matches!(secret::current(source, purpose), Ok(None)))
}

/// Makes the file unless it is there. Of two relays that start together, one makes it and both read it.
pub fn create(path: &Path) -> Result<()> {
    if path.exists() {
        return Ok(());
    }
    let made = draft(path, &fresh_lines()).and_then(|draft| match draft.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
        _ => File::open(folder_of(path))?.sync_all(),
    });
    made.with_context(|| {
        format!(
            "cannot write development secrets to {}; run in a folder that you can write to, or set \
             {PREFIX}JWT_SECRET and {PREFIX}IDENTITY_SECRET",
            path.display()
        )
    })
}

/// Makes `new` the current secret for `purpose`. A reader sees the old file or the new one, whole.
pub fn rotate(path: &Path, purpose: Purpose, new: Secret, drop_previous: bool) -> Result<()> {
    // Two rotations at once would each keep only their own change.
    let folder = File::open(folder_of(path))?;
    folder.lock()?;
    let mut text = Zeroizing::new(String::new());
    for each in Purpose::ALL {
        let stored = read(path, each)?;
        let retired: Vec<_> = stored.all().filter(|_| !drop_previous).cloned().collect();
        text.push_str(&if each == purpose {
            lines(each, &new, &retired)
        } else {
            lines(each, &stored.current, &stored.previous)
        });
    }
    let draft = draft(path, &text)?;
    let old = path.metadata()?;
    // When root rotates the file, the relay's own user must still be able to read it.
    std::os::unix::fs::fchown(&draft, Some(old.uid()), None)?;
    draft.persist(path)?;
    Ok(folder.sync_all()?)
}

pub(super) fn read(path: &Path, purpose: Purpose) -> Result<Generations> {
    let read = || -> Result<Generations> {
        let variables = dotenv::parse(&text::read(path)?)?;
        let pairs = variables.iter().map(|(name, value)| (name.as_str(), value.expose_secret()));
        let source = Source::from_pairs(pairs);
        let current = secret::current(&source, purpose)?.with_context(|| {
            format!("{PREFIX}{} is missing; restore it, or delete the file to start anew", purpose.setting())
        })?;
        Ok(Generations { current, previous: secret::previous(&source, purpose)?, managed: true })
    };
    read().with_context(|| path.display().to_string())
}

/// The whole text, on disk in a private file beside `path`, so that no reader sees half of it.
fn draft(path: &Path, lines: &str) -> std::io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    file.write_all(HEADING.as_bytes())?;
    file.write_all(lines.as_bytes())?;
    file.as_file().sync_all()?;
    Ok(file)
}
