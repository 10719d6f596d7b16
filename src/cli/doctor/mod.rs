//! `doctor`: tries a running relay with a real account, and reports in words that are safe to publish.

mod checks;
mod report;
mod session;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::output::{Format, note, read_line};
use super::remote::Relay;
use crate::config::text;
use crate::vault;
use report::{Failure, Report};
use session::Session;

/// With `--provider`, a stdin that stays silent this long is taken to be a pipe that nobody writes to.
const STDIN_WAIT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(after_help = "To use a session that you have, pipe its JWT to stdin.")]
pub struct Options {
    /// The provider to sign in to [default: ask on a terminal, else openai]
    #[arg(long, value_name = "ID")]
    provider: Option<String>,
    /// The relay's URL [default: AUTH_AI_PUBLIC_URL, or AUTH_AI_HOST and AUTH_AI_PORT]
    #[arg(long)]
    url: Option<String>,
    /// The model to call
    #[arg(long, value_name = "ID", default_value = "default")]
    model: String,
    /// The project to sign in to
    #[arg(long, value_name = "ID")]
    project: Option<String>,
    /// A file with the project's API key, if it requires one
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(options: Options) -> Result<()> {
    note(&format!("This spends {} small model calls of the account's plan.", checks::CALLS));
    let relay = Relay::new(options.url.clone())?;
    let key = options.key_file.as_deref().map(text::read).transpose().context("cannot read --key-file")?;
    let key = key.as_deref().map(|key| key.trim());
    let mut report = Report::new(options.format);
    let (jwt, is_ours) = match find_session(&relay, &options).await {
        Ok(found) => found,
        Err(error) => {
            let cause = report::scrub(&format!("{error:#}"), "");
            ensure!(options.format.json, cause);
            let failure = Failure::wrong(&cause).advising("Fix that, and run this again.");
            return report.add("sign-in", Err(failure)).and(report.finish());
        }
    };
    let session = Session::new(relay, &jwt, key)?;

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let checked = tokio::select! {
        checked = checks::run(&session, &options.model, &mut report) => checked,
        _ = interrupt.recv() => Err(anyhow!("interrupted")),
        _ = terminate.recv() => Err(anyhow!("interrupted")),
        _ = hangup.recv() => Err(anyhow!("interrupted")),
    };
    if is_ours {
        match session.sign_out().await {
            Ok(()) => note("Signed out."),
            Err(failure) => {
                report.add("sign-out", Err(failure.advising("End the device \"Doctor\" in the console.")))?
            }
        }
    }
    checked.and(report.finish())
}

/// A JWT, and whether it was made here.
async fn find_session(relay: &Relay, options: &Options) -> Result<(String, bool)> {
    let provider = relay.choose(options.provider.clone()).await?;
    let piped = piped_line(options.provider.is_none() || provider.takes_api_key).await?;
    let line = piped.as_deref().map(|line| line.trim_start_matches("Bearer "));
    if let Some((jwt, theirs)) = line.and_then(|line| Some((line, provider_of_jwt(line)?))) {
        let is_meant = options.provider.as_ref().is_none_or(|named| *named == theirs);
        ensure!(is_meant, "the JWT on stdin is for {theirs}, and --provider names another");
        return Ok((jwt.into(), false));
    }
    ensure!(piped.is_none() || provider.takes_api_key, "stdin holds no JWT; pipe in what `login` prints, or nothing");
    // A device of its own, so that it replaces no session of the user's.
    let device = json!({"id": format!("doctor-{}", vault::unique()), "label": "Doctor"});
    let start = json!({"project": options.project, "device": device, "apiKey": piped});
    Ok((relay.sign_in(&provider, start).await?, true))
}

async fn piped_line(is_expected: bool) -> Result<Option<String>> {
    if std::io::stdin().is_terminal() {
        return Ok(None);
    }
    let mut reading = tokio::task::spawn_blocking(read_line);
    let line = match tokio::time::timeout(STDIN_WAIT, &mut reading).await {
        Ok(line) => line,
        Err(_) if is_expected => {
            note("Waiting for stdin.");
            reading.await
        }
        Err(_) => {
            note("Nothing came on stdin, so this signs in. To wait for a JWT there, leave out --provider.");
            return Ok(None);
        }
    };
    let Ok(line) = line? else { bail!("stdin is not UTF-8 text") };
    Ok(Some(line.trim_start_matches('\u{FEFF}').trim().to_owned()).filter(|line| !line.is_empty()))
}

/// `None` unless it is one of the relay's own. Some providers' API keys are JWTs too.
fn provider_of_jwt(text: &str) -> Option<String> {
    let claims = jsonwebtoken::dangerous::insecure_decode_claims::<serde_json::Value>(text).ok()?;
    claims["rid"].as_str().and(claims["prov"].as_str()).map(Into::into)
}
