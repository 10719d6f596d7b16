//! One of the relay's own secrets: read exactly, or refused with the cause named.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, bail};
use secrecy::ExposeSecret;
use zeroize::Zeroizing;

use super::{PREFIX, Source};

pub const MIN_BYTES: usize = 32;
pub const HOW: &str = "`authai-relay secrets generate` prints fresh ones";

#[derive(Clone, PartialEq)]
pub struct Secret(Zeroizing<Vec<u8>>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Jwt,
    Identity,
}

/// The secret in use for one purpose, and the earlier ones that are still accepted.
#[derive(Debug)]
pub struct Generations {
    pub current: Secret,
    pub previous: Vec<Secret>,
    /// Whether the current one comes from the development secrets file, not from a setting.
    pub managed: bool,
}

impl Generations {
    /// The current secret, then the previous ones.
    pub fn all(&self) -> impl Iterator<Item = &Secret> {
        std::iter::once(&self.current).chain(&self.previous)
    }
}

impl Purpose {
    pub const ALL: [Self; 2] = [Self::Jwt, Self::Identity];

    /// The setting's name, after the prefix.
    pub fn setting(self) -> &'static str {
        match self {
            Self::Jwt => "JWT_SECRET",
            Self::Identity => "IDENTITY_SECRET",
        }
    }
}

impl Secret {
    pub fn generate() -> Self {
        let mut bytes = Zeroizing::new(vec![0; MIN_BYTES]);
        getrandom::fill(&mut bytes).expect("the operating system provides randomness");
        Self(bytes)
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    pub fn expose_hex(&self) -> Zeroizing<String> {
        Zeroizing::new(hex::encode(self.expose()))
    }

    fn parse(name: &str, text: &str) -> Result<Self> {
        let fault = if text.is_empty() {
            "is empty; give it a value or remove it".to_owned()
        } else if text.starts_with("0x") || text.starts_with("0X") {
            "starts with 0x; remove that".to_owned()
        } else if text.starts_with(PREFIX) {
            "holds a NAME=value line; give the value alone".to_owned()
        } else if text.contains(char::is_whitespace) {
            "has a space or a line break inside; write it as one run of hex digits".to_owned()
        } else if let Some(at) = text.chars().position(|c| !c.is_ascii_hexdigit()) {
            format!("must be hex, and character {} is not a hex digit; {HOW}", at + 1)
        } else if text.len() < 2 * MIN_BYTES {
            format!("has {} hex digits and needs at least {}; {HOW}", text.len(), 2 * MIN_BYTES)
        } else if let Ok(bytes) = hex::decode(text) {
            return Ok(Self(Zeroizing::new(bytes)));
        } else {
            "has an odd number of hex digits; check that it was copied whole".to_owned()
        };
        bail!("{PREFIX}{name} {fault}")
    }

    /// Typed secrets repeat a short pattern or count upward. Random ones vary in both their bytes and
    /// the steps between them: 32 random bytes fail this less than once in a billion times.
    pub(super) fn is_placeholder(&self) -> bool {
        let values: BTreeSet<_> = self.0.iter().collect();
        let steps: BTreeSet<_> = self.0.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])).collect();
        values.len() <= 16 || steps.len() <= 8
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

pub(super) fn current(source: &Source, purpose: Purpose) -> Result<Option<Secret>> {
    let name = purpose.setting();
    source.secret(name)?.map(|text| Secret::parse(name, text.expose_secret())).transpose()
}

pub(super) fn previous(source: &Source, purpose: Purpose) -> Result<Vec<Secret>> {
    let name = format!("{}_PREVIOUS", purpose.setting());
    let list = source.secret(&name)?.unwrap_or_default();
    let items = list.expose_secret().split([',', '\n']).map(str::trim);
    items.filter(|item| !item.is_empty()).map(|item| Secret::parse(&name, item)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_that_could_be_misread_is_refused_and_never_quoted() {
        let good = Secret::generate().expose_hex().to_string();
        for (text, cause) in [
            (String::new(), "is empty"),
            (format!("0x{good}"), "0x"),
            (format!("AUTH_AI_JWT_SECRET={good}"), "value alone"),
            (format!("{}\n{}", &good[..60], &good[60..]), "line break"),
            (format!("{good}g1"), "character 65"),
            (format!("{good}a"), "odd number"),
            (good[..62].to_owned(), "has 62 hex digits"),
        ] {
            let message = Secret::parse("JWT_SECRET", &text).unwrap_err().to_string();
            assert!(message.starts_with("AUTH_AI_JWT_SECRET ") && message.contains(cause), "{message}");
            assert!(!message.contains(&good[..8]), "{message}");
        }
    }

    #[test]
    fn typed_secrets_are_placeholders_and_random_ones_are_not() {
        let counting = hex::encode((0..32).collect::<Vec<u8>>());
        for typed in ["00".repeat(32), "deadbeef".repeat(8), "0123456789abcdef".repeat(4), counting] {
            assert!(Secret::parse("X", &typed).unwrap().is_placeholder(), "{typed}");
        }
        assert!((0..1000).all(|_| !Secret::generate().is_placeholder()));
    }

    #[test]
    fn a_secret_cannot_be_printed() {
        assert_eq!(format!("{:?}", Secret::generate()), "Secret(..)");
    }
}
