use std::path::Path;

use serde_json::Value;

use super::*;
use crate::config::{Environment, Secrets, Source};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/authai");

#[test]
fn what_authai_wrote_verifies_decrypts_and_hashes_alike() {
    let fixture = std::fs::read(format!("{FIXTURE}/fixture.json")).unwrap();
    let fixture: Value = serde_json::from_slice(&fixture).unwrap();
    let source = Source::from_pairs([
        ("AUTH_AI_JWT_SECRET", fixture["jwtSecretHex"].as_str().unwrap()),
        ("AUTH_AI_IDENTITY_SECRET", fixture["identitySecretHex"].as_str().unwrap()),
    ]);
    let keyring = Keyring::new(&Secrets::load(&source, Environment::Production, Path::new("")).unwrap());
    let database = rusqlite::Connection::open(format!("file:{FIXTURE}/relay.db?immutable=1")).unwrap();

    let records = fixture["records"].as_array().unwrap();
    assert_eq!(records.len(), 3);
    for record in records {
        let jwt = record["jwt"].as_str().unwrap().as_bytes();
        let expires = record["jwtExp"].as_i64().unwrap() * 1000;
        let (claims, _) = keyring.verify(jwt, expires - 1).unwrap();
        assert_eq!(claims.record_id, record["recordId"]);
        assert_eq!(keyring.verify(jwt, expires).unwrap_err(), JwtError::Expired, "no leeway");

        let sql = "SELECT iv, blob FROM auth_records WHERE id = ?";
        let read = |row: &rusqlite::Row| Ok(Sealed { iv: row.get(0)?, blob: row.get(1)? });
        let sealed = database.query_row(sql, [&claims.record_id], read).unwrap();
        let plaintext = record["plaintext"].as_str().unwrap().as_bytes();
        assert_eq!(*claims.key.decrypt(&sealed).unwrap(), plaintext);

        let grant: Grant = claims.key.open(&sealed).unwrap();
        assert_eq!(keyring.identity(&claims.project, &grant).id.0, record["userId"]);
        assert_eq!(*claims.key.decrypt(&claims.key.seal(&grant)).unwrap(), plaintext);
    }
}

#[test]
fn each_seal_has_its_own_iv_and_opens_only_unchanged_under_its_key() {
    let key = Key::generate();
    let sealed = key.seal(&"text");
    assert_eq!(key.open::<String>(&sealed).unwrap(), "text");
    assert_ne!(sealed.iv, key.seal(&"text").iv);
    assert_eq!(Key::generate().open::<String>(&sealed), None);
    for at in 0..sealed.blob.len() {
        let mut changed = sealed.clone();
        changed.blob[at] ^= 1;
        assert_eq!(key.open::<String>(&changed), None);
        changed.blob.truncate(at);
        assert_eq!(key.open::<String>(&changed), None);
    }
    assert_eq!(key.open::<String>(&Sealed { iv: vec![0; 5], ..sealed }), None);
}

#[test]
fn keys_and_grants_cannot_be_printed() {
    let grant = Grant { access: "token".into(), account_id: "account".into(), ..Grant::default() };
    assert_eq!(format!("{:?} {grant:?}", Key::generate()), "Key(..) Grant(..)");
}
