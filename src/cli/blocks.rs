//! `blocks`: end users that a project refuses.

use anyhow::{Context, Result};
use serde_json::json;

use super::output::{Format, note, table, time};
use super::{Setup, host, projects_of};
use crate::control::blocks;
use crate::store::{Block, Range, Store};
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Refuse a user's calls and sign-ins, from the next request
    #[command(alias = "create")]
    Add {
        /// The user id that whoami gives
        #[arg(long, value_name = "ID", allow_hyphen_values = true)]
        user: String,
        /// [default: the project in which they have a session]
        #[arg(long, value_name = "ID")]
        project: Option<ProjectId>,
        /// For the project's members. The user never sees it
        #[arg(long, default_value = "", hide_default_value = true)]
        reason: String,
    },
    /// List the blocks
    List {
        /// [default: all projects]
        #[arg(long, value_name = "ID")]
        project: Option<ProjectId>,
    },
    /// Lift a block, by its id or its user's
    Remove {
        #[arg(allow_hyphen_values = true)]
        id: String,
    },
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let store = Setup::load()?.existing_store().await?;
    match command {
        Command::Add { user, project, reason } => {
            let signed_in_to = store.project_of_user(user.trim()).await?;
            let project = project.or(signed_in_to.clone()).context("no session has that user id, so give --project")?;
            let block = blocks::create(&store, &host(), &project, &user, &reason).await?;
            match signed_in_to {
                Some(own) if own != project => {
                    note(&format!("warning: that id is of a user of {own}, not of {project}."))
                }
                Some(_) => {}
                None => note("note: no session has that user id, so it could not be checked."),
            }
            format.print(&block, || listing(std::slice::from_ref(&block)))
        }
        Command::List { project } => {
            let all = blocks_of(&store, project).await?;
            format.print(&all, || listing(&all))
        }
        Command::Remove { id } => {
            let id = id.trim();
            let is_named = |it: &Block| it.id == id || it.user_id == id || it.previous_id.as_deref() == Some(id);
            let block = blocks_of(&store, None).await?.into_iter().find(is_named);
            let block = block.context("no block has that id; `authai-relay blocks list` shows the ids")?;
            blocks::remove(&store, &host(), &block.project_id, id).await?;
            format.print(&json!({"success": true}), || "Lifted.".into())
        }
    }
}

async fn blocks_of(store: &Store, project: Option<ProjectId>) -> Result<Vec<Block>> {
    let mut all = Vec::new();
    for project in projects_of(store, project).await? {
        all.extend(store.blocks(&project, Range::ALL).await?);
    }
    Ok(all)
}

fn listing(blocks: &[Block]) -> String {
    let rows = blocks.iter().map(|Block { id, project_id, user_id, reason, created_by, created_at, .. }| {
        [id, project_id.as_str(), user_id, &time(Some(*created_at)), &created_by.name, reason].map(String::from)
    });
    table(["ID", "PROJECT", "USER", "SINCE", "BY", "REASON"], rows)
}
