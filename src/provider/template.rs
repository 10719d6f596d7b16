//! A manifest's text with `{placeholders}`.

use std::borrow::Cow;

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Template(Vec<Piece>);

enum Piece {
    Text(String),
    Value(Placeholder),
}

#[derive(Clone, Copy)]
pub enum Placeholder {
    Originator,
    /// The relay's own name and version.
    Relay,
    ClientVersion,
    AccountId,
    Model,
    CacheKey,
    Initiator,
    HasImages,
}

const NAMES: [(&str, Placeholder); 8] = [
    ("originator", Placeholder::Originator),
    ("relay", Placeholder::Relay),
    ("client_version", Placeholder::ClientVersion),
    ("account_id", Placeholder::AccountId),
    ("model", Placeholder::Model),
    ("cache_key", Placeholder::CacheKey),
    ("initiator", Placeholder::Initiator),
    ("has_images", Placeholder::HasImages),
];

impl Template {
    /// `None` if a placeholder has no value for this call.
    pub fn render<'a>(&'a self, value: impl Fn(Placeholder) -> Option<&'a str>) -> Option<Cow<'a, str>> {
        let mut texts = self.0.iter().map(|piece| match piece {
            Piece::Text(text) => Some(text.as_str()),
            Piece::Value(placeholder) => value(*placeholder),
        });
        if self.0.len() == 1 { texts.next()?.map(Cow::Borrowed) } else { texts.collect() }
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if !text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return Err("must be printable ASCII".into());
        }
        let mut pieces = Vec::new();
        let mut rest = text.as_str();
        while let Some((before, after)) = rest.split_once('{') {
            let found = after.split_once('}').and_then(|(name, after)| {
                NAMES.iter().find(|(known, _)| *known == name).map(|(_, placeholder)| (*placeholder, after))
            });
            let Some((placeholder, after)) = found else {
                let names: Vec<_> = NAMES.iter().map(|(name, _)| format!("{{{name}}}")).collect();
                return Err(format!("has an unknown placeholder; there are {}", names.join(", ")));
            };
            if !before.is_empty() {
                pieces.push(Piece::Text(before.into()));
            }
            pieces.push(Piece::Value(placeholder));
            rest = after;
        }
        if !rest.is_empty() {
            pieces.push(Piece::Text(rest.into()));
        }
        Ok(Self(pieces))
    }
}
