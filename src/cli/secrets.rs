//! `secrets`: the relay's own secrets.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::Result;

use super::output::{count, table};
use super::{Setup, note, print};
use crate::clock::Clock;
use crate::config::{Purpose, Secret, secrets_file};
use crate::session::dropped_secrets;
use crate::store::Store;
use crate::vault::{Keyring, fingerprint};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print fresh secrets as .env lines
    Generate,
    /// Replace a secret, and keep the old one as previous
    Rotate {
        secret: Which,
        /// Keep no previous secret, as after a leak. This signs everyone out (jwt), or cuts the link to the
        /// old user ids (identity)
        #[arg(long)]
        drop_previous: bool,
    },
    /// Show each secret's fingerprint, and how many live sessions depend on it
    Status,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Which {
    Jwt,
    Identity,
}

pub async fn run(command: Command) -> Result<()> {
    match command {
        Command::Generate => print_settings(&secrets_file::fresh_lines()),
        Command::Rotate { secret: Which::Jwt, drop_previous } => rotate(Purpose::Jwt, drop_previous),
        Command::Rotate { secret: Which::Identity, drop_previous } => rotate(Purpose::Identity, drop_previous),
        Command::Status => status().await,
    }
}

fn rotate(purpose: Purpose, drop_previous: bool) -> Result<()> {
    let setup = Setup::load()?;
    let secrets = setup.secrets()?;
    let old = secrets.of(purpose);
    let new = Secret::generate();
    let change = format!("from {} to {}", fingerprint(&old.current), fingerprint(&new));
    if old.managed {
        secrets_file::rotate(Path::new(secrets_file::PATH), purpose, new, drop_previous)?;
        return print(&format!("Rotated {change} in {}. Send the relay SIGHUP, or restart it.", secrets_file::PATH));
    }
    let previous: Vec<_> = old.all().filter(|_| !drop_previous).cloned().collect();
    let name = purpose.setting();
    let how = if setup.source.get(&format!("{name}_FILE")).is_some() {
        format!(
            "write each value alone to the file that its _FILE setting names, and send the relay SIGHUP. If AUTH_AI_{name}_PREVIOUS_FILE is new, restart it instead"
        )
    } else if setup.source.get(&format!("{name}_COMMAND")).is_some() {
        format!(
            "store each value where its _COMMAND reads it, with one for AUTH_AI_{name}_PREVIOUS too, and send the relay SIGHUP"
        )
    } else if std::env::var_os(format!("AUTH_AI_{name}")).is_some() {
        "set these in the relay's environment, and restart it. SIGHUP cannot change an environment".into()
    } else {
        "put these in .env in place of the old lines, and send the relay SIGHUP".into()
    };
    note(&format!("Nothing was changed, since your settings hold this secret. To rotate it {change}, {how}:"));
    let mut lines = secrets_file::lines(purpose, &new, &previous);
    if drop_previous {
        lines.push_str(&format!("AUTH_AI_{name}_PREVIOUS=\n"));
    }
    print_settings(&lines)
}

async fn status() -> Result<()> {
    let setup = Setup::load()?;
    let keyring = Keyring::new(&setup.secrets()?);
    let store = setup.existing_store().await?;
    let now = Clock::default().now();
    let mut rows = Vec::new();
    for (purpose, name) in Purpose::ALL.into_iter().zip(["jwt", "identity"]) {
        let listed = keyring.fingerprints(purpose);
        let counts = store.sessions_by_secret(purpose, now).await?;
        let mut row = |role: &str, fingerprint: &str, count: i64| {
            rows.push([name, role, fingerprint, &count.to_string()].map(String::from))
        };
        for (at, fingerprint) in listed.iter().enumerate() {
            let count = counts.iter().find(|(known, _)| known == fingerprint).map_or(0, |(_, count)| *count);
            row(if at == 0 { "current" } else { "previous" }, fingerprint, count);
        }
        for (fingerprint, count) in counts.iter().filter(|(known, _)| !listed.contains(&known.as_str())) {
            match fingerprint.as_str() {
                "" => row("not known until used", "-", *count),
                _ => row("not listed", fingerprint, *count),
            }
        }
    }
    warn_of_dropped(&store, &keyring).await?;
    for previous in &keyring.fingerprints(Purpose::Identity)[1..] {
        if let blocks @ 1.. = store.blocks_under(previous).await? {
            note(&format!(
                "warning: dropping the identity secret {previous} would lift {}, whose users have not come back since",
                count(blocks, "block")
            ));
        }
    }
    print(&table(["SECRET", "ROLE", "FINGERPRINT", "LIVE SESSIONS"], rows))
}

pub async fn warn_of_dropped(store: &Store, keyring: &Keyring) -> Result<()> {
    for dropped in dropped_secrets(store, keyring, Clock::default().now()).await? {
        note(&format!("warning: {dropped}"));
    }
    Ok(())
}

fn print_settings(lines: &str) -> Result<()> {
    // The file that this is appended to may lack its last line break.
    let stdout = File::from(std::io::stdout().as_fd().try_clone_to_owned()?).metadata()?;
    let gap = if stdout.is_file() && stdout.len() > 0 { "\n" } else { "" };
    print(&format!("{gap}{lines}"))
}
