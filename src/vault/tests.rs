use std::path::Path;

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde_json::{Value, json};

use super::*;
use crate::config::{Environment, Secrets, Source};
use crate::error::JwtError;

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
        assert_eq!(&*claims.key.decrypt(&sealed).unwrap(), plaintext);

        let grant: Grant = claims.key.open(&sealed).unwrap();
        assert_eq!(keyring.identity(&claims.project, &grant).id.0, record["userId"]);
        assert_eq!(&*claims.key.decrypt(&claims.key.seal(&grant)).unwrap(), plaintext);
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

const SECRET: &str = "5f1c9e0b7a3d48c6e2b94f70a1d86c35e9027bd4f6a813c05e7d92b4a60f38c1";

/// A keyring with `SECRET`, and a JWT that it signed at second 5.
fn signed() -> (Keyring, String) {
    let identity: String = SECRET.chars().rev().collect();
    let source = Source::from_pairs([("AUTH_AI_JWT_SECRET", SECRET), ("AUTH_AI_IDENTITY_SECRET", &identity)]);
    let keyring = Keyring::new(&Secrets::load(&source, Environment::Production, Path::new("")).unwrap());
    let key = Key::from_base64url(&base64url([7; 32])).unwrap();
    let project = ProjectId::new("app".into());
    let claims = Claims {
        record_id: "r".into(),
        key,
        provider: "xai".into(),
        project,
        expires: NEVER / 1000,
        bound_to: None,
        limits: None,
    };
    let jwt = keyring.sign(&claims, 5000).0.expose_secret().to_owned();
    (keyring, jwt)
}

#[test]
fn a_jwt_has_just_our_claims_and_only_plain_hs256_is_taken() {
    let ((keyring, jwt), secret) = (signed(), hex::decode(SECRET).unwrap());
    let (verifying, signing) = (DecodingKey::from_secret(&secret).unwrap(), EncodingKey::from_secret(&secret).unwrap());
    let read = jsonwebtoken::decode::<Value>(&jwt, &verifying, &Validation::new(Algorithm::HS256)).unwrap();
    let claims = json!({"v": 2, "rid": "r", "k": base64url([7; 32]), "prov": "xai", "app": "app", "iat": 5, "exp": NEVER / 1000});
    assert_eq!((&read.header, &read.claims), (&Header::new(Algorithm::HS256), &claims));

    let verify = |header: Value, claims: &Value| {
        let message = [header.to_string(), claims.to_string()].map(base64url).join(".");
        let signature = jsonwebtoken::crypto::sign(message.as_bytes(), &signing, Algorithm::HS256).unwrap();
        keyring.verify(format!("{message}.{signature}").as_bytes(), 0).map(|(claims, _)| claims.record_id)
    };
    assert_eq!(verify(json!({"alg": "HS256", "kid": "1"}), &claims).unwrap(), "r");
    for alg in ["HS512", "RS256"] {
        assert_eq!(verify(json!({"alg": alg}), &claims), Err(JwtError::Algorithm));
    }
    for header in [
        json!({}),
        json!({"alg": "none"}),
        json!({"alg": "hs256"}),
        json!({"alg": "HS256", "crit": ["b64"], "b64": false}),
    ] {
        assert_eq!(verify(header, &claims), Err(JwtError::Malformed));
    }
    let mut for_another = claims.clone();
    for_another["aud"] = "another".into();
    assert_eq!(verify(json!({"alg": "HS256"}), &for_another), Err(JwtError::Malformed));
}

#[test]
fn no_jwt_verifies_once_it_is_changed_cut_or_added_to() {
    let (keyring, jwt) = signed();
    assert!(keyring.verify(jwt.as_bytes(), 0).is_ok());
    for at in 0..=jwt.len() {
        let (start, end) = jwt.as_bytes().split_at(at);
        let edits =
            (b' '..=b'~').flat_map(|byte| [end, end.get(1..).unwrap_or(end)].map(|end| [start, &[byte], end].concat()));
        for changed in edits.chain([start.to_vec(), end.to_vec()]).filter(|changed| changed != jwt.as_bytes()) {
            assert!(keyring.verify(&changed, 0).is_err(), "{}", String::from_utf8_lossy(&changed));
        }
    }
}
