//! Times and spans as people type them.

use crate::clock::{self, Clock, DAY, HOUR, MINUTE, Millis, SECOND};

pub fn span(text: &str) -> Result<Millis, String> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    // A capital M may mean months.
    let unit = match unit.trim_start() {
        "s" | "S" => Some(SECOND),
        "m" => Some(MINUTE),
        "h" | "H" => Some(HOUR),
        "d" | "D" => Some(DAY),
        "" if number == "0" => Some(0),
        _ => None,
    };
    let span = number.parse::<u32>().ok().zip(unit).map(|(number, unit)| Millis::from(number) * unit);
    span.ok_or_else(|| "give a number and a unit, such as 30s, 15m, 12h or 90d".into())
}

/// A time, or a span from now.
pub fn future(text: &str) -> Result<Millis, String> {
    relative(text, 1)
}

/// A time, or a span ago.
pub fn past(text: &str) -> Result<Millis, String> {
    relative(text, -1)
}

pub fn ensure_order(since: Option<Millis>, until: Option<Millis>) -> anyhow::Result<()> {
    let is_reversed = since.zip(until).is_some_and(|(since, until)| since > until);
    anyhow::ensure!(!is_reversed, "--since is later than --until, so nothing could match; a span counts back from now");
    Ok(())
}

fn relative(text: &str, direction: Millis) -> Result<Millis, String> {
    let time = clock::parse(text).or_else(|| span(text).ok().map(|span| Clock::default().now() + direction * span));
    time.ok_or_else(|| {
        "give a day in UTC such as 2027-01-31, a time such as 2027-01-31T12:00:00Z, or a span such as 90d".into()
    })
}
