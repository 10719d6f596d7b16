//! `sessions`: the operator's switch. It holds from the next request, beside a running relay too.

use anyhow::{Result, ensure};

use super::{Setup, print};
use crate::store::DEFAULT_PROJECT;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Sign out one user, or everyone
    Revoke(Whom),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Whom {
    /// The user id that whoami gives
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    user: Option<String>,
    /// Every user
    #[arg(long)]
    all: bool,
}

pub async fn run(Command::Revoke(whom): Command) -> Result<()> {
    let store = Setup::load()?.existing_store().await?;
    let count = store.delete_sessions(DEFAULT_PROJECT, whom.user.as_deref().map(str::trim)).await?;
    ensure!(
        count > 0 || whom.all,
        "no session has that user id; after rotations, only the current id and the one before it are known"
    );
    print(&format!("Revoked {count} session{}.", if count == 1 { "" } else { "s" }))
}
