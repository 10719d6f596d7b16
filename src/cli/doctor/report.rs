//! The doctor's rows. They hold no token and no account id, so that they can go into a bug report.

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::cli::output::{Format, count, note, print};
use crate::config::{NAME, VERSION};

const REDACTED: &str = "[redacted]";

pub enum Finding {
    Passed(String),
    NotOffered(String),
}

pub struct Failure {
    pub cause: String,
    pub next: String,
    /// Of the relay's answer, if that was an error.
    pub status: Option<u16>,
    pub request_id: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    version: &'static str,
    pub provider: Option<String>,
    pub model: Option<String>,
    ok: bool,
    checks: Vec<Row>,
    #[serde(skip)]
    format: Format,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    name: &'static str,
    status: &'static str,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_id: Option<String>,
}

impl Failure {
    /// For an answer that came with status 200, and is wrong.
    pub fn wrong(cause: &str) -> Self {
        let next = "Run this again, or with another --model. If it stays so, report it with this output.";
        Self { cause: cause.into(), next: next.into(), status: None, request_id: None }
    }

    pub fn advising(self, next: &str) -> Self {
        Self { next: next.into(), ..self }
    }
}

impl Report {
    pub fn new(format: Format) -> Self {
        Self { version: VERSION, provider: None, model: None, ok: true, checks: Vec::new(), format }
    }

    /// Adds a row, and shows it at once.
    pub fn add(&mut self, name: &'static str, result: Result<Finding, Failure>) -> Result<()> {
        let (status, detail, next, request_id) = match result {
            Ok(Finding::Passed(detail)) => ("passed", detail, None, None),
            Ok(Finding::NotOffered(detail)) => ("not offered", detail, None, None),
            Err(failure) => ("failed", failure.cause, Some(failure.next), failure.request_id),
        };
        let detail = scrub(&detail, self.model.as_deref().unwrap_or_default());
        let mut lines = format!("{name:9} {status:12} {detail}");
        if self.checks.is_empty() {
            lines = format!("{NAME} {VERSION}, provider {}\n{lines}", self.provider.as_deref().unwrap_or("unknown"));
        }
        for (label, text) in [("Next", &next), ("Request id", &request_id)] {
            if let Some(text) = text {
                lines += &format!("\n{:22} {label}: {text}", "");
            }
        }
        self.ok &= next.is_none();
        self.checks.push(Row { name, status, detail, next, request_id });
        if self.format.json {
            note(&lines);
            return Ok(());
        }
        print(&lines)
    }

    pub fn finish(self) -> Result<()> {
        if self.format.json {
            print(&serde_json::to_string_pretty(&self)?)?;
        }
        let failed = self.checks.iter().filter(|row| row.next.is_some()).count();
        ensure!(self.ok, "{} failed", count(failed, "check"));
        Ok(())
    }
}

/// A provider's message may name the account in any way, so whatever looks like an id or an address goes.
pub fn scrub(text: &str, model: &str) -> String {
    let is_part_of_word = |c: char| c.is_alphanumeric() || "-_.@+".contains(c);
    let mut scrubbed = String::new();
    for piece in text.split_inclusive(|c| !is_part_of_word(c)) {
        let word = piece.trim_end_matches(|c| !is_part_of_word(c) || c == '.');
        let is_private = looks_private(word) && !model.split(|c| !is_part_of_word(c)).any(|part| part == word);
        scrubbed += if is_private { REDACTED } else { word };
        scrubbed.extend(piece[word.len()..].chars().map(|c| if c.is_control() { ' ' } else { c }));
    }
    scrubbed
}

fn looks_private(word: &str) -> bool {
    let digits = word.chars().filter(char::is_ascii_digit).count();
    let has_long_number = word.split(|c: char| !c.is_ascii_digit()).any(|number| number.len() > 4);
    let is_mixed_case = word.contains(char::is_lowercase) && word.contains(char::is_uppercase);
    let prefixes = ["user-", "org-", "team-", "acct", "account-", "workspace-", "ws-", "sk-", "xai-", "ghu_", "gho_"];
    word.contains('@')
        || has_long_number
        || word.len() >= 20 && (digits > 0 || is_mixed_case)
        || prefixes.iter().any(|prefix| word.starts_with(prefix)) && (digits > 0 || is_mixed_case)
}

#[cfg(test)]
mod tests {
    use super::scrub;

    #[test]
    fn ids_and_addresses_go_and_what_explains_a_failure_stays() {
        let private = "me@example.com (583231), org-AbCd and 0f8fad5b-d9cb-469f-a165-70867728950e: Bearer ghu_16C7e4.";
        assert_eq!(scrub(private, ""), "[redacted] ([redacted]), [redacted] and [redacted]: Bearer [redacted].");
        let useful =
            "502 client_version_outdated: set AUTH_AI_XAI_CLIENT_VERSION to 1.0.13 for org/grok-4.20-0309-reasoning.";
        assert_eq!(scrub(useful, "org/grok-4.20-0309-reasoning"), useful);
        assert_eq!(scrub("a\u{1B}[2J\nb", ""), "a [2J b");
    }
}
