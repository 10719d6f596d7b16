//! `serve`: runs the relay until a signal stops it. SIGHUP reloads what can change under it.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use super::{Setup, print, process};
use crate::clock::Clock;
use crate::config::{Environment, NAME, Source, VERSION, secrets_file};
use crate::server::{Cores, Server, local_url};

#[derive(clap::Args)]
pub struct Options {
    /// Add a simulated provider, for development with no subscription and no network
    #[arg(long)]
    sandbox: bool,
    /// The same, in place of this provider and under its id, for an SDK that knows no other ids
    #[arg(long, value_name = "ID", value_parser = ["openai", "xai", "github"], ignore_case = true)]
    sandbox_as: Option<String>,
}

pub async fn run(options: Options) -> Result<()> {
    let Setup { source, settings } = Setup::load()?;
    crate::log_queue::start()?;
    process::allow_many_files();
    process::log_panics_by_place();
    let mut hangup = signal(SignalKind::hangup())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;

    let sandbox = options.sandbox_as.map(|id| id.to_ascii_lowercase()).or(options.sandbox.then(|| "sandbox".into()));
    let server = tokio::select! {
        server = Server::launch(&source, settings, sandbox, Clock::default(), Cores::start()?) => server?,
        _ = interrupt.recv() => return Ok(()),
        _ = terminate.recv() => return Ok(()),
    };
    for warning in source.unknown() {
        tracing::warn!("{warning}");
    }
    tracing::info!(address = %server.address(), version = VERSION, "listening");
    let app = server.app();
    for warning in app.warnings().await.unwrap_or_default() {
        tracing::warn!(code = warning.code, "{}", warning.message);
    }
    let has_operator = !app.store.operators().await.is_ok_and(|operators| operators.is_empty());
    let console = match has_operator {
        true => format!("The console is at {}/console", app.url),
        false => {
            format!("The console has no operator yet. To make one: {} operator invite EMAIL --superadmin", program())
        }
    };
    if app.settings.environment == Environment::Development {
        print(&format!("{}\n{console}", welcome(&server, &source)))?;
    } else {
        tracing::info!("{console}");
    }

    loop {
        tokio::select! {
            _ = hangup.recv() => server.reload().await,
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
        }
    }
    tracing::info!("stopping, once replies under way have finished");
    tokio::select! {
        () = server.shutdown() => {}
        _ = interrupt.recv() => tracing::warn!("stopping at once"),
    }
    Ok(())
}

fn welcome(server: &Server, source: &Source) -> String {
    let app = server.app();
    let url = local_url(&server.app().settings, server.address());
    let secrets = if secrets_file::is_needed(source) { secrets_file::PATH } else { "from your settings" };
    let program = program();
    let (provider, remark) = match app.sandbox.as_ref().map(|sandbox| sandbox.id.as_str()) {
        Some(id) => (id, format!("The provider `{id}` is simulated: it needs no account, and its models only echo.")),
        None => ("openai", "No subscription at hand? Start with --sandbox for a simulated provider.".into()),
    };
    let invitation = if app.settings.playground { format!("Open {url}/try, or sign in") } else { "Sign in".into() };
    format!(
        "{NAME} {VERSION} is listening on {url}

  database   {}
  secrets    {secrets}
  providers  {}

{invitation} from another terminal:

  JWT=$({program} login --provider {provider} --url {url})
  curl {url}/v1/models -H \"Authorization: Bearer $JWT\"

{remark}",
        app.settings.database,
        app.providers.ids(),
    )
}

/// As it was typed, so that the commands that are printed can be pasted.
fn program() -> String {
    std::env::args_os().next().map_or(NAME.into(), |path| path.to_string_lossy().into_owned())
}
