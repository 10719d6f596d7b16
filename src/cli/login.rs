//! `login`: signs in to a running relay as a browser app would. Only the JWT goes to stdout.

use anyhow::Result;
use serde_json::json;

use super::output::print;
use super::remote::Relay;

#[derive(clap::Args)]
pub struct Options {
    /// The provider's id [default: ask on a terminal, else openai]
    #[arg(long, value_name = "ID")]
    provider: Option<String>,
    /// The relay's URL [default: AUTH_AI_PUBLIC_URL, or AUTH_AI_HOST and AUTH_AI_PORT]
    #[arg(long)]
    url: Option<String>,
    /// The project to sign in to
    #[arg(long, value_name = "ID")]
    project: Option<String>,
    /// This device's id. A new sign-in replaces the last one under the same id
    #[arg(long, value_name = "ID", default_value = "command-line")]
    device: String,
}

pub async fn run(options: Options) -> Result<()> {
    let relay = Relay::new(options.url)?;
    let provider = relay.choose(options.provider).await?;
    let start = json!({"project": options.project, "device": {"id": options.device, "label": "Command line"}});
    print(&relay.sign_in(&provider, start).await?)
}
