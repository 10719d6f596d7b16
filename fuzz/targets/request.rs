//! Any body, in any API and for any, is refused or becomes valid JSON.

#![no_main]

use std::sync::LazyLock;

use authai_relay_fuzz::assert_json;
use authai_relay_fuzz::wire::{Api, Request, Rules, Target};

/// No rules, and those of ChatGPT, Grok and Copilot.
static RULES: LazyLock<Vec<Rules>> = LazyLock::new(|| {
    let of = |manifest, api: &str| {
        let manifest: toml::Table = toml::from_str(manifest).expect("a manifest");
        manifest["routes"][0][api].clone().try_into().expect("its rules")
    };
    let copilot = include_str!("../../providers/github.toml");
    vec![
        toml::from_str("").expect("no rules"),
        of(include_str!("../../providers/openai.toml"), "responses"),
        of(include_str!("../../providers/xai.toml"), "responses"),
        of(copilot, "chat"),
        of(copilot, "messages"),
    ]
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, body)) = input.split_first() else { return };
    let body = &body.to_vec().into();
    let rules = &RULES[usize::from(*choice) % RULES.len()];
    for request in Api::ALL.into_iter().filter_map(|api| Request::parse(api, body).ok()) {
        std::hint::black_box((request.has_images(), request.follows_user()));
        for api in Api::ALL
            .into_iter()
            .filter(|api| *api == request.api || api.is_for_conversations() && request.api.is_for_conversations())
        {
            match request.prepare(&Target { api, rules, rejected: &[], user: "user" }) {
                Ok(prepared) => assert_json(str::from_utf8(&prepared.body.concat()).expect("UTF-8")),
                Err(error) => assert_json(&error.object().text()),
            }
        }
    }
});
