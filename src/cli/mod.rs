//! The command line. Results go to stdout; logs, prompts and errors go to stderr.

mod audit;
mod blocks;
mod check;
mod db;
mod doctor;
mod keys;
mod logging;
mod login;
mod operators;
mod output;
mod process;
mod projects;
mod remote;
mod secrets;
mod serve;
mod sessions;
mod setup;
mod times;
mod usage;
mod webhooks;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::clock::Clock;
use crate::control::Authority;
use crate::store::{Actor, ActorKind, Provenance, Store};
use crate::vault::ProjectId;
use output::{Format, note, print};
use setup::Setup;

/// Lets an app's users bring their own ChatGPT, Grok or GitHub Copilot subscription.
///
/// With no command it serves. Settings are AUTH_AI_* variables, from the environment or from .env in the
/// working folder.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Options,
}

#[derive(Subcommand)]
enum Command {
    /// Run the relay (the default)
    Serve(serve::Options),
    /// Sign in to a running relay, and print the JWT
    Login(login::Options),
    /// Try a running relay with a real account: models, quota, and a few small calls
    Doctor(doctor::Options),
    /// Manage the relay's own secrets
    #[command(subcommand)]
    Secrets(secrets::Command),
    /// Manage end users' sessions
    Sessions(Group<sessions::Command>),
    /// Block end users, so that they cannot sign in again
    #[command(alias = "block")]
    Blocks(Group<blocks::Command>),
    /// Manage the apps that the relay serves
    Project(Group<projects::Command>),
    /// Manage the projects' API keys
    Key(Group<keys::Command>),
    /// Manage the endpoints that are sent audit events
    #[command(alias = "webhooks")]
    Webhook(Group<webhooks::Command>),
    /// Invite and manage the people who use the console
    Operator(Group<operators::Command>),
    /// Read, verify and archive the audit log
    Audit(Group<audit::Command>),
    /// Show requests, errors and tokens by day, project, key and model
    Usage(usage::Options),
    /// Back up the SQLite database, or move it to Postgres
    #[command(subcommand)]
    Db(db::Command),
    /// Test the settings and the database, and change nothing
    Check,
}

#[derive(clap::Args)]
struct Group<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    format: Format,
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let arguments = Arguments::parse();
    let command = arguments.command.unwrap_or(Command::Serve(arguments.serve));
    let result = runtime().and_then(|runtime| {
        let result = runtime.block_on(execute(command));
        // A name lookup or a prompt that is still blocked must not hold up the exit.
        runtime.shutdown_background();
        result
    });
    crate::log_queue::flush();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

async fn execute(command: Command) -> Result<()> {
    process::forbid_core_dumps()?;
    match command {
        Command::Serve(options) => serve::run(options).await,
        Command::Login(options) => login::run(options).await,
        Command::Doctor(options) => doctor::run(options).await,
        Command::Secrets(command) => secrets::run(command).await,
        Command::Sessions(Group { command, format }) => sessions::run(command, format).await,
        Command::Blocks(Group { command, format }) => blocks::run(command, format).await,
        Command::Project(Group { command, format }) => projects::run(command, format).await,
        Command::Key(Group { command, format }) => keys::run(command, format).await,
        Command::Webhook(Group { command, format }) => webhooks::run(command, format).await,
        Command::Operator(Group { command, format }) => operators::run(command, format).await,
        Command::Audit(Group { command, format }) => audit::run(command, format).await,
        Command::Usage(options) => usage::run(options).await,
        Command::Db(command) => db::run(command).await,
        Command::Check => check::run().await,
    }
}

/// On this thread alone. `serve` starts one more for each further core.
fn runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?)
}

/// Whoever runs the command, as the audit log names them.
fn actor() -> Actor {
    let user = ["SUDO_USER", "USER", "LOGNAME"].iter().find_map(|name| std::env::var(name).ok());
    Actor::new(ActorKind::Cli, user.as_deref().unwrap_or("cli"), &Provenance::default(), Clock::default().now())
}

fn host() -> Authority {
    Authority::host(actor())
}

/// The project that is named, if it exists, or else all of them.
async fn projects_of(store: &Store, named: Option<ProjectId>) -> Result<Vec<ProjectId>> {
    Ok(match named {
        Some(id) => vec![crate::control::projects::get(store, &id).await?.id],
        None => store.projects().await?.into_iter().map(|project| project.id).collect(),
    })
}
