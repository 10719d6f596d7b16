//! Argon2id, off the request threads.

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;

use crate::error::{ApiError, Error, Result};

/// Each hash takes 19 MiB and a core, so a flood of logins queues and starves no model call.
static TURNS: Semaphore = Semaphore::const_new(2);

pub async fn hash(password: SecretString) -> Result<String> {
    if !(12..=256).contains(&password.expose_secret().chars().count()) {
        return Err(ApiError::invalid("password", "must be 12 to 256 characters").into());
    }
    let hashed = in_turn(move || {
        Argon2::default().hash_password(password.expose_secret().as_bytes()).map(|hash| hash.to_string())
    });
    hashed.await?.map_err(|error| Error::internal(&error))
}

/// With no stored hash it takes the same time, and fails.
pub async fn verify(password: SecretString, stored: Option<String>) -> Result<bool> {
    in_turn(move || {
        let argon2 = Argon2::default();
        let password = password.expose_secret().as_bytes();
        match stored.and_then(|stored| PasswordHash::new(&stored).ok()) {
            Some(hash) => argon2.verify_password(password, &hash).is_ok(),
            None => std::hint::black_box(argon2.hash_password(password).is_ok()) & false,
        }
    })
    .await
}

async fn in_turn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let turn = TURNS.acquire().await.map_err(|error| Error::internal(&error))?;
    let done = tokio::task::spawn_blocking(move || (work(), drop(turn)).0);
    done.await.map_err(|error| Error::internal(&error))
}
