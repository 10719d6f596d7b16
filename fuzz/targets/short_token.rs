//! A short token gives back what was put in it, until its end, and no other text passes for it.

#![no_main]

use authai_relay_fuzz::KEYRING;
use authai_relay_fuzz::vault::{Claims, Key, Limits, ProjectId};
use secrecy::ExposeSecret;

/// A record, a project, the models and the end.
type Content = (String, String, Option<Vec<String>>, i64);
/// Where the token is changed, how many bytes go, and what takes their place.
type Edit = (u16, u8, Vec<u8>);

libfuzzer_sys::fuzz_target!(|input: (Content, i64, Edit)| {
    let ((record_id, project, models, until), now, (at, cut, new)) = input;
    assert!(KEYRING.verify(&[b"authai_st_", &new[..]].concat(), now).is_err());

    let claims = Claims {
        record_id,
        key: Key::derive("fuzz", &project),
        provider: "p".into(),
        project: ProjectId::new(project),
        expires: i64::MAX,
        bound_to: None,
        limits: None,
    };
    let token = KEYRING.short_token(&claims, Limits { until, models: models.clone() }, "");
    let token = token.expose_secret().as_bytes();
    let opened = KEYRING.verify(token, now).ok();
    assert_eq!(opened.is_some(), now < until);
    if let Some((opened, _)) = opened {
        assert!(opened.record_id == claims.record_id && opened.project == claims.project);
        assert_eq!(opened.key.open(&claims.key.seal(&now)), Some(now));
        assert!(opened.limits.is_some_and(|limits| limits.until == until && limits.models == models));
    }

    let (start, rest) = token.split_at(usize::from(at) % token.len());
    let changed = [start, &new, rest.get(cut.into()..).unwrap_or_default()].concat();
    assert!(changed == token || KEYRING.verify(&changed, i64::MIN).is_err());
});
