//! Parses `.env` text.
//!
//! A value is taken to the letter: there is no `$NAME` substitution and there are no escapes, either of
//! which would silently turn one secret into another. Errors give a line's number and never its text.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use secrecy::{ExposeSecret, SecretString};

use super::PREFIX;

pub type Variables = BTreeMap<String, SecretString>;

const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

pub fn parse(text: &str) -> Result<Variables> {
    let mut variables = Variables::new();
    let mut lines = (1..).zip(text.lines().map(trim));
    while let Some((number, line)) = lines.next() {
        // What `>>` makes of a file whose last line had no line break.
        let is_start = |before: &str| before.is_empty() || before.ends_with([' ', '\t', '#', '{', '$', '(', '`']);
        let glued = ["AUTH_AI_JWT_SECRET", "AUTH_AI_IDENTITY_SECRET"]
            .iter()
            .any(|name| line.match_indices(name).any(|(at, _)| !is_start(&line[..at]) && line[at..].contains('=')));
        ensure!(!glued, "line {number} runs on into the setting of a secret; put a line break before it");
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Some((name, rest)) = assignment(line) else {
            bail!("line {number} is not NAME=value. If it continues the line above, join the two");
        };
        let Some(value) = value(rest) else {
            // The file may be shared with an app whose own values span lines, as a PEM key does.
            let skipped = !name.starts_with(PREFIX)
                && opening(trim(rest)).is_some_and(|(inner, close)| {
                    let is_ours = |line: &str| assignment(line).is_some_and(|(name, _)| name.starts_with(PREFIX));
                    let mut span = lines.by_ref().map(|(_, line)| line).take_while(|line| !is_ours(line));
                    inner.contains(close) || span.any(|line| line.contains(close))
                });
            if skipped {
                continue;
            }
            bail!("line {number}: the quotes around the value of {name} do not match");
        };
        let earlier = variables.insert(name.clone(), value.into());
        if name.starts_with(PREFIX) && earlier.is_some_and(|old| old.expose_secret() != value) {
            bail!("line {number} sets {name} again, to another value; keep one of the two lines");
        }
    }
    Ok(variables)
}

/// Drops the spaces and quotes that come along when a value is pasted, or passed by `docker --env-file`.
pub fn unquote(value: &str) -> &str {
    let value = trim(value);
    opening(value).and_then(|(inner, close)| inner.strip_suffix(close)).map_or(value, trim)
}

fn assignment(line: &str) -> Option<(String, &str)> {
    let (name, rest) = line.split_once('=')?;
    let name = match name.split_once(char::is_whitespace) {
        Some(("export", name)) => trim(name),
        _ => trim(name),
    };
    let valid = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '-');
    (!name.is_empty() && name.chars().all(valid)).then(|| (name.to_ascii_uppercase(), rest))
}

fn value(rest: &str) -> Option<&str> {
    let Some((inner, close)) = opening(trim(rest)) else {
        let comment = rest.match_indices('#').find(|(at, _)| rest[..*at].ends_with(char::is_whitespace));
        return Some(trim(comment.map_or(rest, |(at, _)| &rest[..at])));
    };
    let (value, after) = inner.split_once(close)?;
    (trim(after).is_empty() || trim(after).starts_with('#')).then_some(value)
}

/// What follows an opening quote, and the quote that closes it.
fn opening(text: &str) -> Option<(&str, char)> {
    QUOTES.iter().find_map(|&(open, close)| Some((text.strip_prefix(open)?, close)))
}

fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_read_to_the_letter_however_it_is_dressed() {
        for text in [
            "AUTH_AI_X=a$b#c\\n",
            "  export AUTH_AI_X = a$b#c\\n  # why",
            "auth_ai_x=\"a$b#c\\n\" # why",
            "AUTH_AI_X=“a$b#c\\n”",
            "AUTH_AI_X\u{A0}=\u{A0}'a$b#c\\n'\u{200B}",
            "# note\n\nKEY=\"-----BEGIN\nabc==\nEND\"\nAUTH_AI_X=a$b#c\\n",
            "OTHER=\"say \\\"hi\\\"\"\nAUTH_AI_X=a$b#c\\n\nAUTH_AI_X=a$b#c\\n",
        ] {
            assert_eq!(parse(text).unwrap()["AUTH_AI_X"].expose_secret(), "a$b#c\\n", "{text}");
        }
    }

    #[test]
    fn an_unclear_file_is_refused_by_line_without_its_text() {
        for (text, cause) in [
            ("AUTH_AI_X=abc\nhunter2", "line 2 is not NAME=value"),
            ("AUTH_AI_X: hunter2", "line 1 is not NAME=value"),
            ("AUTH_AI_X=\"hunter2\nB=\"", "quotes around the value of AUTH_AI_X"),
            ("AUTH_AI_X=\"hunter2\"x", "quotes around the value of AUTH_AI_X"),
            ("OTHER='tis\nAUTH_AI_X=hunter2\nB='b'", "quotes around the value of OTHER"),
            ("A=1\nB=xAUTH_AI_JWT_SECRET=hunter2", "line 2 runs on"),
            ("# a noteAUTH_AI_JWT_SECRET=hunter2", "line 1 runs on"),
            ("AUTH_AI_X=hunter2\nAUTH_AI_X=hunter3", "line 2 sets AUTH_AI_X again"),
        ] {
            let message = parse(text).unwrap_err().to_string();
            assert!(message.contains(cause) && !message.contains("hunter"), "{message}");
        }
    }
}
