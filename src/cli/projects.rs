//! `project`: the apps that the relay serves.

use std::io::IsTerminal;

use anyhow::{Context, Result, ensure};
use clap::builder::BoolishValueParser;
use serde_json::json;

use super::output::{Format, count, note, read_line, table, time};
use super::{Setup, actor, host};
use crate::control::deletion;
use crate::control::projects::{self, Edit};
use crate::store::Project;
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a project. It requires an API key unless you say otherwise
    Create {
        name: String,
        #[command(flatten)]
        settings: Flags,
    },
    /// List the projects
    List {
        /// Those that can still be restored
        #[arg(long)]
        deleted: bool,
    },
    /// Change a project's settings. A list that is given replaces the old one
    Update {
        id: ProjectId,
        /// A new name
        #[arg(long)]
        name: Option<String>,
        /// Refuse sign-ins and calls, and keep the sessions
        #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
        suspended: Option<bool>,
        #[command(flatten)]
        settings: Flags,
    },
    /// Delete a project, with its sessions, keys and usage. It can be restored for 7 days
    Delete {
        id: ProjectId,
        /// Do not ask for the project's name first
        #[arg(long)]
        yes: bool,
        /// For good, at once. It also takes a project that is deleted already
        #[arg(long)]
        purge: bool,
    },
    /// Bring a deleted project back, with its keys and sessions
    Restore { id: ProjectId },
}

#[derive(clap::Args)]
pub struct Flags {
    /// A browser origin that may sign in. Repeat it for more, or give `none`
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    origin: Option<Vec<String>>,
    /// A provider that is allowed. Repeat it for more, or give `all` or `none`
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    provider: Option<Vec<String>>,
    /// A model that is allowed, where * stands for any text. Repeat it for more, or give `all` or `none`
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    model: Option<Vec<String>>,
    /// Requests a minute, or 0 for no limit
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
    /// Whether model calls and whoami need one of the project's API keys
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    require_api_key: Option<bool>,
    /// Whether each session must be bound to a key in its browser. This signs out those that are not
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    require_bound_sessions: Option<bool>,
    /// Whether deleting it, signing everyone out and making an owner wait for a second person
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    require_approval: Option<bool>,
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let setup = Setup::load()?;
    let store =
        if matches!(command, Command::Create { .. }) { setup.store().await? } else { setup.existing_store().await? };
    let project = match command {
        Command::Create { name, settings } => {
            projects::create(&store, &host(), Edit { name: Some(name), ..settings.edit(&setup)? }).await?
        }
        Command::Update { id, name, suspended, settings } => {
            projects::update(&store, &setup.settings, &host(), &id, Edit { name, suspended, ..settings.edit(&setup)? })
                .await?
                .done()?
        }
        Command::List { deleted: true } => {
            let all = store.deleted_projects().await?;
            let rows = all.iter().map(|it| [it.id.to_string(), it.name.clone(), time(Some(it.purge_at))]);
            return format.print(&all, || table(["ID", "NAME", "PURGED AT"], rows));
        }
        Command::Restore { id } => {
            deletion::restore(&store, &actor(), None, &id).await?;
            projects::get(&store, &id).await?
        }
        Command::List { deleted: false } => {
            let all = store.projects().await?;
            return format.print(&all, || listing(&all));
        }
        Command::Delete { id, yes, purge: true } if store.deleted_projects().await?.iter().any(|it| it.id == id) => {
            ensure!(yes, "this cannot be undone; add --yes to go ahead");
            deletion::purge(&store, &actor(), &id).await?;
            return format.print(&json!({"success": true}), || "Purged.".into());
        }
        Command::Delete { id, yes, purge } => {
            let project = projects::get(&store, &id).await?;
            if !yes && !id.is_default() {
                let held = store.holdings(&id, actor().now).await?;
                note(&format!(
                    "This ends {} and {}.",
                    count(held.sessions, "session"),
                    count(held.api_keys, "API key")
                ));
                ensure!(std::io::stdin().is_terminal(), "nothing was deleted; add --yes to go ahead");
                note(&format!("Type the project's name, {}, to delete it:", project.name));
                ensure!(read_line()?.trim() == project.name, "that is not its name; nothing was deleted");
            }
            let held = deletion::delete(&store, &host(), &id, purge).await?.done()?;
            if !purge {
                note(&format!("For 7 days, `project restore {id}` brings it back."));
            }
            return format.print(&json!({"success": true, "deleted": held}), || format!("Deleted {}.", project.name));
        }
    };
    for origin in &project.origins {
        let is_configured = setup.settings.cors_origins.contains(origin);
        match projects::holder_of(&store.listings_of(origin).await?, is_configured) {
            first if first != project.id => {
                note(&format!("note: {first} listed {origin} first, so pages there must name this project."))
            }
            _ if is_configured && !project.id.is_default() => note(&format!(
                "note: new sign-ins from {origin} now belong to this project, not to default, and get new user ids."
            )),
            _ => {}
        }
    }
    format.print(&project, || listing(std::slice::from_ref(&project)))
}

impl Flags {
    fn edit(self, setup: &Setup) -> Result<Edit> {
        let edit = Edit {
            origins: self
                .origin
                .map(|list| words(list)?.context("--origin takes each origin by name, or `none`"))
                .transpose()?,
            providers: self
                .provider
                .map(|ids| words(ids.iter().map(|id| id.to_ascii_lowercase()).collect()))
                .transpose()?,
            models: self.model.map(words).transpose()?,
            rate_limit: self.rate_limit.map(Into::into),
            require_api_key: self.require_api_key,
            require_approval: self.require_approval,
            require_bound_sessions: self.require_bound_sessions,
            ..Edit::default()
        };
        Ok(edit.check_providers(&setup.providers()?).map(|()| edit)?)
    }
}

/// A list as it was typed. `all` is no list, and `none` the empty one.
fn words(list: Vec<String>) -> Result<Option<Vec<String>>> {
    let is_given = |word: &&str| list.iter().any(|item| item.trim().eq_ignore_ascii_case(word));
    let Some(word) = ["all", "none"].into_iter().find(is_given) else { return Ok(Some(list)) };
    ensure!(list.len() == 1, "`{word}` must stand alone");
    Ok((word == "none").then(Vec::new))
}

fn listing(projects: &[Project]) -> String {
    let list = |items: Option<&Vec<String>>| {
        items.map_or("all".into(), |items| if items.is_empty() { "none".into() } else { items.join(",") })
    };
    let rows = projects.iter().map(|project| {
        [
            project.id.to_string(),
            project.name.clone(),
            if project.suspended { "suspended" } else { "active" }.into(),
            if project.require_api_key { "required" } else { "optional" }.into(),
            if project.rate_limit > 0 { format!("{}/min", project.rate_limit) } else { "none".into() },
            list(project.providers.as_ref()),
            list(project.models.as_ref()),
            list(Some(&project.origins)),
            if project.require_bound_sessions { "bound" } else { "any" }.into(),
        ]
    });
    table(["ID", "NAME", "STATE", "API KEY", "LIMIT", "PROVIDERS", "MODELS", "ORIGINS", "SESSIONS"], rows)
}
