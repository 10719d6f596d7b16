//! `db`: backups, and the move from SQLite to Postgres.

use std::io::{IsTerminal, stdout};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::output::table;
use super::{Setup, note, print};
use crate::config::Database;
use crate::store::transfer;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Take a consistent copy of the SQLite database, while the relay runs
    Backup {
        /// A new file, or - for stdout
        file: PathBuf,
    },
    /// Copy the SQLite database into an empty Postgres one. Stop the relay first
    Copy {
        /// A postgres:// URL, or - to read it from stdin and keep its password out of the process list
        #[arg(long, value_name = "URL")]
        to: String,
    },
}

pub async fn run(command: Command) -> Result<()> {
    let Database::Sqlite(path) = Setup::load()?.settings.database else {
        bail!("this reads a SQLite database, and AUTH_AI_DB_URL names Postgres; use pg_dump for that");
    };
    ensure!(
        path.exists(),
        "there is no database at {}; run this in the relay's folder, with its settings",
        path.display()
    );
    match command {
        Command::Backup { file } if file.as_os_str() == "-" => {
            ensure!(!stdout().is_terminal(), "a backup is not text; send it to a pipe or a file");
            transfer::stream_backup(&path, &mut stdout().lock())
        }
        Command::Backup { file } => {
            transfer::backup(&path, &file)?;
            print(&format!("Copied {} to {}.", path.display(), file.display()))
        }
        Command::Copy { to } => {
            let url = if to == "-" { super::output::read_line()?.trim().to_owned() } else { to };
            ensure!(Database::is_postgres(&url), "--to must be a postgres:// URL");
            if transfer::is_in_use(&path) {
                note(
                    "warning: a relay still has this database open. Whoever it signs in or refreshes from now on will be signed out by the move",
                );
            }
            let counts = transfer::copy(&path, &url).await.context("nothing was copied")?;
            print(&table(["TABLE", "ROWS"], counts.into_iter().map(|(name, rows)| [name, rows.to_string()])))?;
            print("\nSet AUTH_AI_DB_URL to that URL, keep the same secrets, and start the relay.")
        }
    }
}
