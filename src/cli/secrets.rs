//! `secrets`: the relay's own secrets.

use std::fs::File;
use std::os::fd::AsFd;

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
        Command::Generate => {
            // The file that this is appended to may lack its last line break.
            let stdout = File::from(std::io::stdout().as_fd().try_clone_to_owned()?).metadata()?;
            let gap = if stdout.is_file() && stdout.len() > 0 { "\n" } else { "" };
            print(&format!("{gap}{}", *secrets_file::fresh_lines()))
        }
    }
}
