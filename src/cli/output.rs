//! Printing. Results go to stdout, as tables for people or as JSON; all else goes to stderr.

use std::io::{ErrorKind, Write};

use anyhow::Result;
use serde::Serialize;

use crate::clock::{self, Millis};
use crate::control::is_unprintable;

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

pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows = Vec::from_iter([headings.map(String::from)].into_iter().chain(rows));
    let mut columns = Columns([0; N]);
    rows.iter().for_each(|row| columns.fit(row));
    Vec::from_iter(rows.iter().map(|row| columns.line(row))).join("\n")
}

/// The widths at which columns line up. Cells may hold users' text, so nothing that a terminal acts on is printed.
pub struct Columns<const N: usize>(pub [usize; N]);

impl<const N: usize> Columns<N> {
    pub fn fit(&mut self, row: &[String; N]) {
        for (width, cell) in self.0.iter_mut().zip(row) {
            *width = cell.chars().filter(|c| !is_unprintable(*c)).count().max(*width);
        }
    }

    pub fn line(&self, row: &[String; N]) -> String {
        let cells = row.iter().zip(self.0).map(|(cell, width)| format!("{:width$}", cell.replace(is_unprintable, "")));
        Vec::from_iter(cells).join("  ").trim_end().to_owned()
    }
}

pub fn time(time: Option<Millis>) -> String {
    time.map_or("never".into(), clock::minute)
}

pub fn count(number: impl std::fmt::Display, thing: &str) -> String {
    format!("{number} {thing}{}", if number.to_string() == "1" { "" } else { "s" })
}
