//! `usage`: requests, errors and tokens.

use anyhow::Result;

use super::output::{Format, table};
use super::{Setup, projects_of, times};
use crate::clock::{Millis, date};
use crate::store::{Counts, UsageRow};
use crate::vault::ProjectId;

#[derive(clap::Args)]
pub struct Options {
    /// [default: all projects]
    #[arg(long, value_name = "ID")]
    project: Option<ProjectId>,
    /// The first day, or how long ago
    #[arg(long, value_name = "WHEN", value_parser = times::past, default_value = "30d")]
    since: Millis,
    /// The last day, or how long ago
    #[arg(long, value_name = "WHEN", value_parser = times::past, default_value = "0")]
    until: Millis,
    #[command(flatten)]
    format: Format,
}

pub async fn run(options: Options) -> Result<()> {
    let (store, mut rows) = (Setup::load()?.existing_store().await?, Vec::new());
    for project in projects_of(&store, options.project).await? {
        rows.extend(store.usage(&project, [&date(options.since), "", ""], &date(options.until), i64::MAX).await?);
    }
    let line = |[day, project, key, model]: [&str; 4], counts: Counts| {
        let numbers = [counts.requests, counts.errors, counts.input_tokens, counts.output_tokens];
        let [requests, errors, input, output] = numbers.map(|number| number.to_string());
        [day.into(), project.into(), key.into(), model.into(), requests, errors, input, output]
    };
    let of_row = |row: &UsageRow| {
        line([&row.day, row.project_id.as_str(), row.key_id.as_deref().unwrap_or("-"), &row.model], row.counts)
    };
    let mut total = Counts::default();
    rows.iter().for_each(|row| total += row.counts);
    let lines = rows.iter().map(of_row).chain([line(["total", "", "", ""], total)]);
    options.format.print(&rows, || {
        table(["DAY", "PROJECT", "KEY", "MODEL", "REQUESTS", "ERRORS", "TOKENS IN", "TOKENS OUT"], lines)
    })
}
