//! Printing. Results go to stdout, as tables for people or as JSON; all else goes to stderr.

use std::io::{ErrorKind, Write};

use anyhow::Result;
use serde::Serialize;

use crate::clock::Millis;

#[derive(clap::Args, Clone, Copy)]
pub struct Format {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Format {
    pub fn print(self, value: &impl Serialize, for_people: impl FnOnce() -> String) -> Result<()> {
        print(&if self.json { serde_json::to_string_pretty(value)? } else { for_people() })
    }
}

/// A reader that has had enough, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints for the person at the terminal.
pub fn note(text: &str) {
    writeln!(std::io::stderr(), "{text}").ok();
}

pub fn read_line() -> Result<String> {
    let mut line = String::new();
    std::io::stdin().read_line(&mut line)?;
    Ok(line)
}

/// Columns that line up. Cells may hold users' text, so nothing that a terminal acts on is left in them.
pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut rows = Vec::from_iter([headings.map(String::from)].into_iter().chain(rows));
    rows.iter_mut().flatten().for_each(|cell| cell.retain(|c| !c.is_control()));
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        Vec::from_iter(row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"))).join("  ")
    };
    Vec::from_iter(rows.iter().map(|row| line(row).trim_end().to_owned())).join("\n")
}

pub fn time(time: Option<Millis>) -> String {
    let time = time.and_then(|time| jiff::Timestamp::from_millisecond(time).ok());
    time.map_or("never".into(), |time| time.strftime("%F %H:%M UTC").to_string())
}

pub fn count(number: impl std::fmt::Display, thing: &str) -> String {
    format!("{number} {thing}{}", if number.to_string() == "1" { "" } else { "s" })
}
