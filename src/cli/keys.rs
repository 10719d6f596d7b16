//! `key`: the projects' API keys.

use anyhow::{Context, Result};
use secrecy::ExposeSecret;
use serde_json::json;

use super::output::{Format, note, table, time};
use super::{Setup, actor, host, projects_of, times};
use crate::clock::Millis;
use crate::control::keys::{self, DEFAULT_OVERLAP, NewKey};
use crate::store::{ApiKey, Range, Scope, Store};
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
        /// The SHA-256 of a client certificate that it must come with, at AUTH_AI_MTLS_ADDR
        #[arg(long, value_name = "FINGERPRINT")]
        certificate: Option<String>,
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
    /// Refuse a key until it is resumed
    Pause { id: String },
    /// Take a paused key again
    Resume { id: String },
    /// End a key, by its id or by the key itself, from the next request
    Revoke { id: String },
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let setup = Setup::load()?;
    let store =
        if matches!(command, Command::Create { .. }) { setup.store().await? } else { setup.existing_store().await? };
    let made = match command {
        Command::Create { project, name, expires, scope, rate_limit, cidr, certificate } => {
            let new = NewKey {
                name,
                expires_at: expires,
                scopes: scope,
                rate_limit: rate_limit.into(),
                cidrs: cidr,
                certificate,
            };
            keys::create(&store, &host(), &project, new).await?
        }
        Command::Rotate { id, overlap } => {
            let ApiKey { id, project_id: project, .. } = find(&store, &id).await?;
            let made = keys::rotate(&store, &host(), &project, &id, overlap.unwrap_or(DEFAULT_OVERLAP)).await?;
            let old = store.api_keys(&project, Range::ALL).await?.into_iter().find(|key| key.id == id);
            note(&format!("The old key ends at {}.", time(old.and_then(|key| key.expires_at))));
            made
        }
        Command::Revoke { id } => {
            let key = find(&store, &id).await?;
            keys::revoke(&store, &host(), &key.project_id, &key.id).await?;
            return format.print(&json!({"success": true}), || "Revoked.".into());
        }
        Command::Pause { ref id } | Command::Resume { ref id } => {
            let (key, paused) = (find(&store, id).await?, matches!(command, Command::Pause { .. }));
            let key = keys::set_paused(&store, &host(), &key.project_id, &key.id, paused).await?;
            return format.print(&key, || listing(std::slice::from_ref(&key)));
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
    serde_json::from_value(json!(text.trim().to_ascii_lowercase()))
        .map_err(|_| "the scopes are relay, usage:read, audit:read and sessions:revoke")
}

async fn keys_of(store: &Store, project: Option<ProjectId>) -> Result<Vec<ApiKey>> {
    let mut all = Vec::new();
    for project in projects_of(store, project).await? {
        all.extend(store.api_keys(&project, Range::ALL).await?);
    }
    Ok(all)
}

/// By its id, or by the key itself, which is what one has in hand after a leak.
async fn find(store: &Store, text: &str) -> Result<ApiKey> {
    let text = text.trim();
    let hash = keys::hash(text.as_bytes());
    let key = keys_of(store, None).await?.into_iter().find(|key| key.id == text || key.hash == hash);
    key.context("no key has that id; `authai-relay key list` shows the ids")
}

pub fn listing(all: &[ApiKey]) -> String {
    let rows = all.iter().map(|key| {
        let live = if key.paused {
            "paused"
        } else if key.replaced_by.is_some() {
            "rotated"
        } else {
            "active"
        };
        let rate = (key.rate_limit > 0).then(|| format!("{}/min", key.rate_limit));
        let limits = key
            .scopes
            .iter()
            .map(|scope| scope.name())
            .chain(rate)
            .chain(key.certificate.as_ref().map(|_| "mTLS".into()))
            .chain(key.cidrs.iter().map(ToString::to_string));
        [
            key.id.clone(),
            key.project_id.to_string(),
            key.name.clone(),
            key.display_key.clone(),
            if keys::is_live(key, actor().now) { live } else { "expired" }.into(),
            Vec::from_iter(limits).join(","),
            time(key.expires_at),
            time(key.last_used_at),
        ]
    });
    table(["ID", "PROJECT", "NAME", "KEY", "STATE", "SCOPES AND LIMITS", "EXPIRES", "LAST USED"], rows)
}
