//! The command line. Results go to stdout; logs, prompts and errors go to stderr.

mod check;
mod logging;
mod login;
mod secrets;
mod serve;
mod sessions;
mod setup;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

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
    /// Manage the relay's own secrets
    #[command(subcommand)]
    Secrets(secrets::Command),
    /// Manage end users' sessions
    #[command(subcommand)]
    Sessions(sessions::Command),
    /// Test the settings and the database, and change nothing
    Check,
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
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

async fn execute(command: Command) -> Result<()> {
    match command {
        Command::Serve(options) => serve::run(options).await,
        Command::Login(options) => login::run(options).await,
        Command::Secrets(command) => secrets::run(command).await,
        Command::Sessions(command) => sessions::run(command).await,
        Command::Check => check::run().await,
    }
}

fn runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_multi_thread().enable_all().build()?)
}

/// Prints a result. A reader that has had enough, such as `head`, is no error.
fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints for the person at the terminal.
fn note(text: &str) {
    writeln!(std::io::stderr(), "{text}").ok();
}

/// Columns that line up. Cells may hold users' text, so nothing that a terminal acts on is left in them.
fn table<const N: usize>(headings: [&str; N], mut rows: Vec<[String; N]>) -> String {
    rows.insert(0, headings.map(String::from));
    rows.iter_mut().flatten().for_each(|cell| cell.retain(|c| !c.is_control()));
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        Vec::from_iter(row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"))).join("  ")
    };
    Vec::from_iter(rows.iter().map(|row| line(row).trim_end().to_owned())).join("\n")
}
