//! `usage`: requests, errors and tokens.

use anyhow::Result;

use super::output::{Columns, Format, print};
use super::{Setup, projects_of, times};
use crate::clock::{DAY, Millis, date};
use crate::store::{Counts, Store, UsageRow};
use crate::vault::ProjectId;

const BATCH: i64 = 2000;
const HEADINGS: [&str; 8] = ["DAY", "PROJECT", "KEY", "MODEL", "REQUESTS", "ERRORS", "TOKENS IN", "TOKENS OUT"];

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
    times::ensure_order(Some(options.since / DAY), Some(options.until / DAY))?;
    let store = Setup::load()?.existing_store().await?;
    if options.format.json { print_json(&store, &options).await } else { print_table(&store, &options).await }
}

async fn print_json(store: &Store, options: &Options) -> Result<()> {
    // Each batch waits for the next, which tells whether a comma follows it.
    let mut waiting = None;
    for_each_batch(store, options, |rows| {
        let list = serde_json::to_string_pretty(rows)?;
        let before = waiting.replace(list[2..list.len() - 2].to_owned());
        print(&before.map_or("[".into(), |items| items + ","))
    })
    .await?;
    print(&waiting.map_or("[]".into(), |items| items + "\n]"))
}

/// Reads the rows twice, first for the widths of the columns.
async fn print_table(store: &Store, options: &Options) -> Result<()> {
    let mut columns = Columns(HEADINGS.map(str::len));
    let mut total = Counts::default();
    for_each_batch(store, options, |rows| {
        for row in rows {
            columns.fit(&cells_of(row));
            total += row.counts;
        }
        Ok(())
    })
    .await?;
    columns.fit(&cells(["total", "", "", ""], total));

    print(&columns.line(&HEADINGS.map(String::from)))?;
    // Calls may have been counted since.
    let mut total = Counts::default();
    for_each_batch(store, options, |rows| {
        rows.iter().for_each(|row| total += row.counts);
        print(&Vec::from_iter(rows.iter().map(|row| columns.line(&cells_of(row)))).join("\n"))
    })
    .await?;
    print(&columns.line(&cells(["total", "", "", ""], total)))
}

/// No batch is empty.
async fn for_each_batch(
    store: &Store,
    options: &Options,
    mut each: impl FnMut(&[UsageRow]) -> Result<()>,
) -> Result<()> {
    for project in projects_of(store, options.project.clone()).await? {
        let mut after = [date(options.since), String::new(), String::new()];
        loop {
            let rows = store.usage(&project, after.each_ref().map(String::as_str), &date(options.until), BATCH).await?;
            let Some(last) = rows.last() else { break };
            after = [last.day.clone(), last.key_id.clone().unwrap_or_default(), last.model.clone()];
            each(&rows)?;
        }
    }
    Ok(())
}

fn cells_of(row: &UsageRow) -> [String; 8] {
    cells([&row.day, row.project_id.as_str(), row.key_id.as_deref().unwrap_or("-"), &row.model], row.counts)
}

fn cells([day, project, key, model]: [&str; 4], counts: Counts) -> [String; 8] {
    let numbers = [counts.requests, counts.errors, counts.input_tokens, counts.output_tokens];
    let [requests, errors, input, output] = numbers.map(|number| number.to_string());
    [day.into(), project.into(), key.into(), model.into(), requests, errors, input, output]
}
