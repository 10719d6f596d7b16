//! `sessions`: the operator's switch. It holds from the next request, beside a running relay too.

use anyhow::{Result, ensure};
use serde_json::json;

use super::output::{Format, count};
use super::{Setup, host, projects_of};
use crate::control::sessions;
use crate::store::Whose;
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Sign out one user, or everyone
    Revoke {
        #[command(flatten)]
        whom: Whom,
        /// [default: all projects]
        #[arg(long, value_name = "ID")]
        project: Option<ProjectId>,
    },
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

pub async fn run(Command::Revoke { whom, project }: Command, format: Format) -> Result<()> {
    let store = Setup::load()?.existing_store().await?;
    let mut revoked = 0;
    let whose = whom.user.as_deref().map_or(Whose::Everyone, |user| Whose::User(user.trim()));
    for project in projects_of(&store, project).await? {
        revoked += sessions::revoke(&store, &host(), &project, whose).await?.done()?;
    }
    ensure!(
        revoked > 0 || whom.all,
        "no session has that user id; after rotations, only the current id and the one before it are known"
    );
    format.print(&json!({"revoked": revoked}), || format!("Revoked {}.", count(revoked, "session")))
}
