//! `secrets`: the relay's own secrets.

use anyhow::Result;

use super::print;
use crate::config::secrets_file;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print fresh secrets as .env lines
    Generate,
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Generate => print(&secrets_file::fresh_lines()),
    }
}
