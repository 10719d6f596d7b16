//! A name of a model or a header, in which `*` stands for any text. Case does not count.

use std::borrow::Cow;

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(from = "String")]
pub struct Pattern {
    /// What stands between the stars, in lower case. Never empty.
    pieces: Vec<String>,
}

impl Pattern {
    pub fn matches(&self, name: &str) -> bool {
        let has_capitals = name.bytes().any(|byte| byte.is_ascii_uppercase());
        let name = if has_capitals { Cow::from(name.to_ascii_lowercase()) } else { name.into() };
        let mut pieces = self.pieces.iter().map(String::as_str);
        let Some(rest) = pieces.next().and_then(|first| name.strip_prefix(first)) else { return false };
        let Some(last) = pieces.next_back() else { return rest.is_empty() };
        let rest = pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1));
        rest.is_some_and(|rest| rest.ends_with(last))
    }
}

impl From<String> for Pattern {
    fn from(text: String) -> Self {
        Self { pieces: text.split('*').map(str::to_ascii_lowercase).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text_and_the_rest_must_be_whole() {
        for (pattern, name, matches) in [
            ("grok-4", "Grok-4", true),
            ("grok-4", "grok-4.6", false),
            ("grok-4*", "grok-4.6", true),
            ("*-pro", "o3-pro-1", false),
            ("*codex*", "gpt-codex", true),
            ("ab*ba", "aba", false),
            ("*", "", true),
        ] {
            assert_eq!(Pattern::from(pattern.to_owned()).matches(name), matches, "{pattern} {name}");
        }
    }
}
