//! `webhook`: endpoints that are sent audit events.

use anyhow::{Context, Result};
use secrecy::ExposeSecret;
use serde_json::json;

use super::output::{Format, note, table, time};
use super::{Setup, host, times};
use crate::clock::Millis;
use crate::control::keys::DEFAULT_OVERLAP;
use crate::control::projects;
use crate::control::webhooks::{self, Named, NewWebhook, WithSecret};
use crate::store::{Delivery, Webhook};
use crate::vault::{Keyring, ProjectId};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Register an endpoint, and print its secret once
    Create {
        #[arg(long, value_name = "ID", required_unless_present = "relay")]
        project: Option<ProjectId>,
        /// For the whole relay's log, in place of one project's
        #[arg(long, conflicts_with = "project")]
        relay: bool,
        #[arg(long)]
        url: String,
        /// An action of the audit log, or its first word. Repeat it, or use commas [default: all]
        #[arg(long = "event", value_name = "ACTION", value_delimiter = ',')]
        events: Vec<String>,
    },
    /// List the webhooks, and how each stands
    List {
        /// [default: all, and the relay's own]
        #[arg(long, value_name = "ID")]
        project: Option<ProjectId>,
    },
    /// Make a new secret, and sign with both for an overlap
    Rotate {
        id: String,
        /// Such as 15m, or 0 [default: 24h]
        #[arg(long, value_name = "SPAN", value_parser = times::span)]
        overlap: Option<Millis>,
    },
    /// Switch one on again, or have a failing one tried at once
    Enable { id: String },
    /// Delete a webhook
    Delete { id: String },
    /// List its recent deliveries
    Deliveries { id: String },
    /// Have the running relay send it a test
    Test { id: String },
    /// Have the running relay send a delivery again
    Resend { id: String, delivery: String },
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let setup = Setup::load()?;
    let store = setup.existing_store().await?;
    let (mut all, deleted) = (store.all_webhooks().await?, store.deleted_projects().await?);
    all.retain(|webhook| !deleted.iter().any(|project| webhook.project_id.as_ref() == Some(&project.id)));
    let named = |id: &str| {
        let found = all.iter().find(|webhook| webhook.id == id.trim());
        let found = found.context("no webhook has that id; `authai-relay webhook list` shows the ids")?;
        anyhow::Ok(Named { project: found.project_id.as_ref(), id: &found.id })
    };
    let keyring = || setup.secrets().map(|secrets| Keyring::new(&secrets));
    let print_queued =
        |delivery: Delivery| format.print(&delivery, || "Queued. `webhook deliveries` shows how it went.".into());
    match command {
        Command::Create { project, url, events, .. } => {
            let new = NewWebhook { url, events };
            show_once(
                format,
                &webhooks::create(&store, &setup.settings, &keyring()?, &host(), project.as_ref(), new).await?,
            )
        }
        Command::List { project: None } => format.print(&all, || listing(&all)),
        Command::List { project: Some(id) } => {
            let own = store.webhooks(Some(&projects::get(&store, &id).await?.id)).await?;
            format.print(&own, || listing(&own))
        }
        Command::Rotate { id, overlap } => {
            let overlap = overlap.unwrap_or(DEFAULT_OVERLAP);
            show_once(format, &webhooks::rotate(&store, &keyring()?, &host(), named(&id)?, overlap).await?)
        }
        Command::Enable { id } => {
            let webhook = webhooks::enable(&store, &host(), named(&id)?).await?;
            format.print(&webhook, || listing(std::slice::from_ref(&webhook)))
        }
        Command::Delete { id } => {
            webhooks::delete(&store, &host(), named(&id)?).await?;
            format.print(&json!({"success": true}), || "Deleted.".into())
        }
        Command::Deliveries { id } => {
            let deliveries = webhooks::deliveries(&store, named(&id)?).await?;
            format
                .print(&deliveries, || table(["ID", "TIME", "EVENT", "OUTCOME", "REPLY"], deliveries.iter().map(cells)))
        }
        Command::Test { id } => print_queued(webhooks::send(&store, &host(), named(&id)?, None).await?),
        Command::Resend { id, delivery } => {
            print_queued(webhooks::send(&store, &host(), named(&id)?, Some(&delivery)).await?)
        }
    }
}

fn show_once(format: Format, made: &WithSecret) -> Result<()> {
    note(&format!("The secret of {}. Save it now: it cannot be shown again.", made.webhook.id));
    format.print(made, || made.secret.expose_secret().into())
}

fn listing(webhooks: &[Webhook]) -> String {
    let rows = webhooks.iter().map(|Webhook { id, project_id, url, events, progress, disabled_at, .. }| {
        let state = match (disabled_at, progress.failing_since) {
            (Some(_), _) => format!("off since {}", time(*disabled_at)),
            (None, Some(_)) => format!("failing since {}", time(progress.failing_since)),
            (None, None) => "on".into(),
        };
        let events = if events.is_empty() { "all".into() } else { events.join(",") };
        [id.clone(), project_id.as_ref().map_or("(relay)", ProjectId::as_str).into(), state, events, url.clone()]
    });
    table(["ID", "PROJECT", "STATE", "EVENTS", "URL"], rows)
}

fn cells(delivery: &Delivery) -> [String; 5] {
    let Delivery { id, event_type, outcome, status, error, time: at, .. } = delivery.clone();
    [id, time(Some(at)), event_type, outcome, status.map(|status| status.to_string()).or(error).unwrap_or_default()]
}
