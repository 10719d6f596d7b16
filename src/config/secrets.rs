//! All of the relay's own secrets, from its settings or from the development secrets file.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use secrecy::{ExposeSecret, SecretString};

use super::secret::{Generations, HOW, MIN_BYTES, Purpose, current, previous};
use super::{Environment, PREFIX, Source, secrets_file};

#[derive(Debug)]
pub struct Secrets {
    pub jwt: Generations,
    pub identity: Generations,
    /// What other services show to have a key checked.
    pub internal: Option<SecretString>,
    pub github_webhook: Option<SecretString>,
}

impl Secrets {
    /// Reads the secrets. In development, one that is not set comes from the file at `managed`.
    pub fn load(source: &Source, environment: Environment, managed: &Path) -> Result<Self> {
        let load = |purpose| generations(source, purpose, environment, managed);
        let secrets = Self {
            jwt: load(Purpose::Jwt)?,
            identity: load(Purpose::Identity)?,
            internal: internal(source)?,
            github_webhook: github_webhook(source)?,
        };
        ensure!(
            !secrets.jwt.all().any(|jwt| secrets.identity.all().any(|identity| jwt == identity)),
            "{PREFIX}JWT_SECRET and {PREFIX}IDENTITY_SECRET must differ, previous ones included; {HOW}"
        );
        Ok(secrets)
    }

    pub fn of(&self, purpose: Purpose) -> &Generations {
        match purpose {
            Purpose::Jwt => &self.jwt,
            Purpose::Identity => &self.identity,
        }
    }

    /// It may be any text, so it is judged by its words too. None of them is likely in random letters.
    pub fn internal_is_placeholder(&self) -> bool {
        let Some(text) = self.internal.as_ref().map(ExposeSecret::expose_secret) else { return false };
        let has = |word: &str| text.as_bytes().windows(word.len()).any(|it| it.eq_ignore_ascii_case(word.as_bytes()));
        let words = ["change", "secret", "example", "placeholder", "replace", "random", "password", "internal"];
        let is_repeated =
            (1..=text.len() / 2).any(|period| text.as_bytes()[period..] == text.as_bytes()[..text.len() - period]);
        let steps = BTreeSet::from_iter(text.as_bytes().windows(2).map(|pair| pair[1].wrapping_sub(pair[0])));
        words.into_iter().any(has) || is_repeated || steps.len() <= 8
    }

    /// Tests the secrets that settings give, when the others are still to be made.
    pub fn check_given(source: &Source) -> Result<()> {
        internal(source)?;
        github_webhook(source)?;
        Purpose::ALL
            .into_iter()
            .try_for_each(|purpose| current(source, purpose).and(previous(source, purpose)).map(drop))
    }
}

fn generations(source: &Source, purpose: Purpose, environment: Environment, file: &Path) -> Result<Generations> {
    let name = purpose.setting();
    let mut previous = previous(source, purpose)?;
    let (current, managed) = match current(source, purpose)? {
        Some(secret) => (secret, false),
        None if environment == Environment::Production => {
            bail!("{PREFIX}{name} must be set in production; {HOW}")
        }
        None => {
            let stored = secrets_file::read(file, purpose)?;
            previous.extend(stored.previous);
            (stored.current, true)
        }
    };
    ensure!(
        environment == Environment::Development || !current.is_placeholder(),
        "{PREFIX}{name} is a placeholder, not a random value, and production refuses it; {HOW}"
    );
    let mut generations = Generations { current, previous: Vec::new(), managed };
    for secret in previous {
        if !generations.all().any(|known| *known == secret) {
            generations.previous.push(secret);
        }
    }
    Ok(generations)
}

fn github_webhook(source: &Source) -> Result<Option<SecretString>> {
    Ok(source.secret("GITHUB_WEBHOOK_SECRET")?.filter(|secret| !secret.expose_secret().is_empty()))
}

fn internal(source: &Source) -> Result<Option<SecretString>> {
    let secret = source.secret("INTERNAL_SECRET")?.filter(|secret| !secret.expose_secret().is_empty());
    let is_good = |text: &str| text.len() >= MIN_BYTES && text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(
        secret.as_ref().is_none_or(|secret| is_good(secret.expose_secret())),
        "{PREFIX}INTERNAL_SECRET must be at least {MIN_BYTES} printable ASCII characters"
    );
    Ok(secret)
}
