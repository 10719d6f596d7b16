//! `operator`: the people who may use the console and the admin API.

use anyhow::{Result, bail};
use serde_json::json;

use super::output::{Format, note, table, time};
use super::{Setup, actor, host, keys, times};
use crate::clock::Millis;
use crate::control::operators::Mailer;
use crate::control::operators::accounts::{self, Leftovers};
use crate::control::operators::invitations::{self, DEFAULT_LIFETIME};
use crate::control::operators::links::{Delivery, Link};
use crate::server::public_url;
use crate::store::{Offer, Operator, Role, Store};
use crate::vault::ProjectId;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Mail or print a single-use link that makes an account, or adds to one
    Invite {
        #[command(flatten)]
        link: LinkFlags,
        /// The project that they join
        #[arg(long, value_name = "ID", requires = "role")]
        project: Option<ProjectId>,
        /// viewer, member, admin or owner
        #[arg(long, requires = "project")]
        role: Option<Role>,
        /// They create projects, and manage all of them
        #[arg(long, conflicts_with = "project")]
        superadmin: bool,
    },
    /// End their password, sessions and open invitations now, and make a link that sets a new password
    Reset(LinkFlags),
    /// End their sessions and open invitations now, and refuse their logins
    Disable { email: String },
    /// Let a disabled operator log in again
    Enable { email: String },
    /// List the operators and their roles
    List,
    /// Delete an account, with its roles and sessions
    Remove { email: String },
}

#[derive(clap::Args)]
pub struct LinkFlags {
    email: String,
    /// How long the link lasts, up to 7d [default: 15m]
    #[arg(long, value_name = "SPAN", value_parser = lifetime)]
    expires: Option<Millis>,
    /// Print the link, even if the relay sends mail
    #[arg(long)]
    print_link: bool,
}

#[derive(serde::Serialize)]
struct Reset<'a> {
    #[serde(flatten)]
    link: &'a Link,
    #[serde(flatten)]
    leftovers: Leftovers,
}

pub async fn run(command: Command, format: Format) -> Result<()> {
    let setup = Setup::load()?;
    let store =
        if matches!(command, Command::Invite { .. }) { setup.store().await? } else { setup.existing_store().await? };
    match command {
        Command::Invite { link, project, role, superadmin } => {
            let offer = match project.zip(role) {
                Some((project_id, role)) => Offer::Membership { project_id, role },
                None if superadmin => Offer::Superadmin,
                None => Offer::Account,
            };
            let link = invite(&setup, &store, &link, offer).await?;
            if let Some(known) = store.operator_by_email(&link.invitation.email).await?.filter(|it| !it.verified) {
                note(&format!(
                    "warning: the account of this address is {}. If it may be someone else's, run `operator reset` first.",
                    state(&known)
                ));
            }
            format.print(&link, || shown(&link))
        }
        Command::Reset(flags) => {
            let leftovers = accounts::reset(&store, &actor(), &flags.email).await?;
            note("Their password, sessions and open invitations have ended.");
            tell_of(&leftovers);
            if !setup.settings.logins.passwords {
                return format.print(&leftovers, || "Passwords are off, so they come back by single sign-on.".into());
            }
            let link = invite(&setup, &store, &flags, Offer::PasswordReset).await?;
            format.print(&Reset { link: &link, leftovers }, || shown(&link))
        }
        Command::Disable { email } => {
            let leftovers = accounts::disable(&store, &actor(), &email).await?;
            tell_of(&leftovers);
            format.print(&leftovers, || "Disabled. Their sessions and open invitations have ended.".into())
        }
        Command::Enable { email } => {
            accounts::enable(&store, &actor(), &email).await?;
            format.print(&json!({"success": true}), || "Enabled.".into())
        }
        Command::Remove { email } => {
            accounts::remove(&store, &actor(), &email).await?;
            format.print(&json!({"success": true}), || "Removed.".into())
        }
        Command::List => list(&store, format).await,
    }
}

async fn invite(setup: &Setup, store: &Store, flags: &LinkFlags, offer: Offer) -> Result<Link> {
    let settings = &setup.settings;
    let mailer = settings.smtp.as_ref().filter(|_| !flags.print_link).map(Mailer::new).transpose()?;
    let delivery = Delivery { url: public_url(settings, settings.listen), mailer };
    let lifetime = flags.expires.unwrap_or(DEFAULT_LIFETIME);
    let link = match invitations::invite(store, &delivery, &host(), &flags.email, offer, lifetime).await {
        Err(error) if error.is_transient() && delivery.mailer.is_some() => {
            bail!("no link was mailed: {}. Try again, or add --print-link", error.cause())
        }
        link => link?.done()?,
    };
    let (email, end) = (&link.invitation.email, time(Some(link.invitation.expires_at)));
    if link.url.is_some() {
        note(&format!("Give this link to {email} alone. It works once, until {end}."));
    }
    if store.operator_by_email(email).await?.is_some_and(|known| known.disabled) {
        note("warning: the account is disabled, so the link is of no use until `operator enable`.");
    }
    Ok(link)
}

fn shown(Link { invitation, url, .. }: &Link) -> String {
    let end = time(Some(invitation.expires_at));
    url.clone().unwrap_or_else(|| format!("Mailed a link to {}. It works once, until {end}.", invitation.email))
}

async fn list(store: &Store, format: Format) -> Result<()> {
    let operators = store.operators().await?;
    let source = |is_sso| if is_sso { " (by SSO)" } else { "" };
    let mut rows = Vec::new();
    for operator in &operators {
        let memberships = store.memberships(&operator.id).await?;
        let roles = memberships
            .iter()
            .map(|member| format!("{} of {}{}", member.role, member.project_id, source(member.from_sso)));
        let superadmin = (operator.superadmin || operator.superadmin_by_sso)
            .then(|| format!("superadmin{}", source(!operator.superadmin)));
        let roles = Vec::from_iter(superadmin.into_iter().chain(roles));
        rows.push([operator.id.clone(), operator.email.clone(), roles.join(", "), state(operator)]);
    }
    format.print(&operators, || table(["ID", "EMAIL", "ROLES", "STATE"], rows))
}

fn state(operator: &Operator) -> String {
    let inviter = operator.invited_by.as_deref().unwrap_or("a project's admin");
    match (operator.disabled, operator.verified) {
        (false, true) => "active".into(),
        (true, true) => "disabled".into(),
        (false, false) => format!("unverified, invited by {inviter}"),
        (true, false) => format!("disabled and unverified, invited by {inviter}"),
    }
}

fn tell_of(Leftovers { keys, invited }: &Leftovers) {
    if !keys.is_empty() {
        note(&format!("They made these API keys, which stay until `key revoke`:\n{}", keys::listing(keys)));
    }
    if !invited.is_empty() {
        note(&format!("They invited these accounts or changed their roles, which all stay: {}", invited.join(", ")));
    }
}

fn lifetime(text: &str) -> Result<Millis, String> {
    invitations::checked_lifetime(times::span(text)?).map_err(|error| error.to_string())
}
