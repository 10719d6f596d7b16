//! `key`: the projects' API keys.

use anyhow::{Context, Result};
use secrecy::ExposeSecret;
use serde_json::json;

use super::output::{Format, note, table, time};
use super::{Setup, actor, projects_of, times};
use crate::clock::Millis;
use crate::control::keys::{self, DEFAULT_OVERLAP, NewKey};
use crate::store::{ApiKey, Scope, Store};
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key, and show it this once
    Create {
        #[arg(long, value_name = "ID")]
        project: ProjectId,
        #[arg(long)]
        name: String,
        /// When it ends: a day, a time, or a span such as 90d [default: never]
        #[arg(long, value_name = "WHEN", value_parser = times::future)]
        expires: Option<Millis>,
        /// relay, usage:read, audit:read or sessions:revoke. Repeat it for more [default: relay]
        #[arg(long, value_delimiter = ',', value_parser = scope)]
        scope: Option<Vec<Scope>>,
        /// Requests a minute, or 0 for no limit of its own
        #[arg(long, value_name = "N", default_value = "0")]
        rate_limit: u32,
        /// A network that it may be used from. Repeat it for more [default: any]
        #[arg(long, value_delimiter = ',')]
        cidr: Vec<String>,
    },
    /// List the keys, masked
    List {
        /// [default: all projects]
        #[arg(long, value_name = "ID")]
        project: Option<ProjectId>,
    },
    /// Make a new key like this one, and end this one after an overlap
    Rotate {
        id: String,
        /// How long both keys work, such as 15m, or 0 [default: 24h]
        #[arg(long, value_name = "SPAN", value_parser = times::span)]
        overlap: Option<Millis>,
    },
    /// End a key, from the next request
    Revoke { id: String },
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let setup = Setup::load()?;
    let store =
        if matches!(command, Command::Create { .. }) { setup.store().await? } else { setup.existing_store().await? };
    let made = match command {
        Command::Create { project, name, expires, scope, rate_limit, cidr } => {
            let new = NewKey { name, expires_at: expires, scopes: scope, rate_limit: rate_limit.into(), cidrs: cidr };
            keys::create(&store, &actor(), &project, new).await?
        }
        Command::Rotate { id, overlap } => {
            let project = project_of(&store, &id).await?;
            let made = keys::rotate(&store, &actor(), &project, &id, overlap.unwrap_or(DEFAULT_OVERLAP)).await?;
            let old = store.api_keys(&project).await?.into_iter().find(|key| key.id == id);
            note(&format!("The old key ends at {}.", time(old.and_then(|key| key.expires_at))));
            made
        }
        Command::Revoke { id } => {
            keys::revoke(&store, &actor(), &project_of(&store, &id).await?, &id).await?;
            return format.print(&json!({"success": true}), || "Revoked.".into());
        }
        Command::List { project } => {
            let all = keys_of(&store, project).await?;
            return format.print(&all, || listing(&all));
        }
    };
    let about = listing(std::slice::from_ref(&made.about));
    format.print(&made, || {
        format!("{about}\n\nSave this key now. It cannot be shown again:\n\n{}", made.key.expose_secret())
    })
}

fn scope(text: &str) -> Result<Scope, &'static str> {
    serde_json::from_value(json!(text)).map_err(|_| "the scopes are relay, usage:read, audit:read and sessions:revoke")
}

async fn keys_of(store: &Store, project: Option<ProjectId>) -> Result<Vec<ApiKey>> {
    let mut all = Vec::new();
    for project in projects_of(store, project).await? {
        all.extend(store.api_keys(&project).await?);
    }
    Ok(all)
}

async fn project_of(store: &Store, id: &str) -> Result<ProjectId> {
    let key = keys_of(store, None).await?.into_iter().find(|key| key.id == id);
    key.map(|key| key.project_id).context("no key has that id; `authai-relay key list` shows the ids")
}

fn listing(keys: &[ApiKey]) -> String {
    let rows = keys.iter().map(|key| {
        let scopes = Vec::from_iter(key.scopes.iter().map(|scope| scope.name())).join(",");
        [
            key.id.clone(),
            key.project_id.to_string(),
            key.name.clone(),
            key.display_key.clone(),
            scopes,
            time(key.expires_at),
            time(key.last_used_at),
        ]
    });
    table(["ID", "PROJECT", "NAME", "KEY", "SCOPES", "EXPIRES", "LAST USED"], rows)
}
