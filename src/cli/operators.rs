//! `operator`: the people who may use the console and the admin API.

use anyhow::Result;
use serde_json::json;

use super::output::{Format, note, table, time};
use super::{Setup, actor, host, times};
use crate::clock::Millis;
use crate::control::operators::invitations::{self, DEFAULT_LIFETIME};
use crate::control::operators::remove;
use crate::server::public_url;
use crate::store::{Offer, Role};
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a single-use link that makes an account, or adds to one
    Invite {
        #[command(flatten)]
        link: LinkFlags,
        /// The project that they join
        #[arg(long, value_name = "ID", requires = "role")]
        project: Option<ProjectId>,
        /// viewer, member, admin or owner
        #[arg(long, requires = "project", value_parser = role)]
        role: Option<Role>,
        /// They create projects, and manage all of them
        #[arg(long, conflicts_with = "project")]
        superadmin: bool,
    },
    /// Print a single-use link that sets a new password, and ends their sessions
    Reset(LinkFlags),
    /// List the operators and their roles
    List,
    /// Delete an account, with its roles and sessions
    Remove { email: String },
}

#[derive(clap::Args)]
pub struct LinkFlags {
    email: String,
    /// How long the link lasts, up to 7d [default: 15m]
    #[arg(long, value_name = "SPAN", value_parser = times::span)]
    expires: Option<Millis>,
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let setup = Setup::load()?;
    let store =
        if matches!(command, Command::Invite { .. }) { setup.store().await? } else { setup.existing_store().await? };
    let (LinkFlags { email, expires }, offer) = match command {
        Command::Invite { link, project: Some(project_id), role: Some(role), .. } => {
            (link, Offer::Membership { project_id, role })
        }
        Command::Invite { link, superadmin, .. } => (link, if superadmin { Offer::Superadmin } else { Offer::Account }),
        Command::Reset(link) => (link, Offer::PasswordReset),
        Command::Remove { email } => {
            remove(&store, &actor(), &email).await?;
            return format.print(&json!({"success": true}), || "Removed.".into());
        }
        Command::List => {
            let operators = store.operators().await?;
            let mut rows = Vec::new();
            for operator in &operators {
                let roles = store
                    .memberships(&operator.id)
                    .await?
                    .into_iter()
                    .map(|member| format!("{} of {}", member.role, member.project_id));
                let roles = Vec::from_iter(operator.superadmin.then(|| "superadmin".into()).into_iter().chain(roles));
                rows.push([operator.id.clone(), operator.email.clone(), roles.join(", ")]);
            }
            return format.print(&operators, || table(["ID", "EMAIL", "ROLES"], rows));
        }
    };
    let link = invitations::invite(&store, &host(), &email, offer, expires.unwrap_or(DEFAULT_LIFETIME)).await?;
    let link = link.at(&public_url(&setup.settings, setup.settings.listen));
    note(&format!(
        "Give this link to {} alone. It works once, until {}.",
        link.invitation.email,
        time(Some(link.invitation.expires_at))
    ));
    let known = store.operator_by_email(&link.invitation.email).await?;
    if link.invitation.offer != Offer::PasswordReset && known.is_some_and(|operator| !operator.vouched) {
        note(
            "warning: a project's admin invited the account of this address. If it may be someone else's, run `operator reset` first.",
        );
    }
    format.print(&link, || link.url.clone())
}

fn role(text: &str) -> Result<Role, &'static str> {
    serde_json::from_value(json!(text)).map_err(|_| "the roles are viewer, member, admin and owner")
}
