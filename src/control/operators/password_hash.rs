//! Argon2id, off the request threads.

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;
use zxcvbn::{Score, zxcvbn};

use crate::config::NAME;
use crate::error::{ApiError, Error, Result};

/// Each hash takes 19 MiB and a core, so a flood of logins queues and starves no model call.
static TURNS: Semaphore = Semaphore::const_new(2);

/// For a new password of the account with this address.
pub async fn new(password: SecretString, email: &str) -> Result<String> {
    if !(12..=256).contains(&password.expose_secret().chars().count()) {
        return Err(ApiError::invalid("password", "must be 12 to 256 characters").into());
    }
    let email = email.to_owned();
    in_turn(move || {
        let password = normalized(&password);
        if is_very_weak(password.expose_secret(), &email) {
            let problem = "is too easy to guess. Leave out your address, and use a few unrelated words";
            return Err(ApiError::invalid("password", problem).into());
        }
        let hash = Argon2::default().hash_password(password.expose_secret().as_bytes());
        hash.map(|hash| hash.to_string()).map_err(|error| Error::internal(&error))
    })
    .await?
}

/// With no stored hash it takes the same time, and fails.
pub async fn verify(password: SecretString, stored: Option<String>) -> Result<bool> {
    in_turn(move || {
        let argon2 = Argon2::default();
        let stored = stored.and_then(|stored| PasswordHash::new(&stored).ok());
        let matches = |password: &str| match &stored {
            Some(hash) => argon2.verify_password(password.as_bytes(), hash).is_ok(),
            None => std::hint::black_box(argon2.hash_password(password.as_bytes()).is_ok()) & false,
        };
        let normal = normalized(&password);
        let (normal, typed) = (normal.expose_secret(), password.expose_secret());
        // Earlier releases hashed a password as it was typed.
        matches(normal) || typed != normal && matches(typed)
    })
    .await
}

/// Two keyboards can send one letter as different code points.
fn normalized(password: &SecretString) -> SecretString {
    String::from_iter(password.expose_secret().nfkc()).into()
}

/// A score below 2 means under a million guesses.
fn is_very_weak(password: &str, email: &str) -> bool {
    let own_words = Vec::from_iter(email.split(['@', '.']).chain([NAME]));
    password.to_lowercase().contains(email) || zxcvbn(password, &own_words).score() < Score::Two
}

async fn in_turn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let turn = TURNS.acquire().await.map_err(|error| Error::internal(&error))?;
    let done = tokio::task::spawn_blocking(move || (work(), drop(turn)).0);
    done.await.map_err(|error| Error::internal(&error))
}
