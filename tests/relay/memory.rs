//! What the relay's own memory holds once its calls are over.

#![cfg(target_os = "linux")]

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::process::Stdio;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::future::join_all;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

/// The relay, with its map and its memory. It forbids reading those as it starts, so they are opened before that.
fn spawn_readable(folder: &Folder) -> (tokio::process::Child, File, File) {
    for _ in 0..200 {
        let child = folder.command(&[], &[]).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let open = |name| File::open(format!("/proc/{}/{name}", child.id().unwrap()));
        let is_relay = std::fs::read_link(format!("/proc/{}/exe", child.id().unwrap()))
            .is_ok_and(|program| program.ends_with("authai-relay"));
        if let (true, Ok(map), Ok(memory)) = (is_relay, open("maps"), open("mem")) {
            return (child, map, memory);
        }
    }
    panic!("this system lets no process read its child's memory");
}

/// Every page that it can write and that is not empty.
fn dump(map: &File, memory: &File) -> Vec<u8> {
    let (mut regions, mut pages) = (String::new(), Vec::new());
    std::io::Seek::rewind(&mut &*map).and((&mut &*map).read_to_string(&mut regions)).unwrap();
    for region in regions.lines().filter(|line| line.contains(" rw-p ")) {
        let range = region.split([' ', '-']).take(2).map(|address| u64::from_str_radix(address, 16).unwrap());
        let (range, mut bytes) = (Vec::from_iter(range), vec![0; 1 << 20]);
        for at in (range[0]..range[1]).step_by(bytes.len()) {
            let wanted = bytes.len().min((range[1] - at) as usize);
            let length = memory.read_at(&mut bytes[..wanted], at).unwrap_or(0);
            bytes[..length]
                .chunks(4096)
                .filter(|page| *page != [0; 4096])
                .for_each(|page| pages.extend_from_slice(page));
        }
    }
    pages
}

#[tokio::test(flavor = "multi_thread")]
async fn no_key_and_no_refresh_token_outlives_its_calls() {
    let folder = Folder::new().await;
    let (mut child, map, memory) = spawn_readable(&folder);
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
    let relay = loop {
        let line: Value = serde_json::from_str(&log.next_line().await.unwrap().unwrap()).unwrap();
        if line["message"] == "listening" {
            break Api::new(format!("http://{}", line["address"].as_str().unwrap()));
        }
    };
    let kinds = [Kind::Chatgpt, Kind::Grok, Kind::Copilot];
    kinds.iter().for_each(|kind| folder.providers.of(*kind).state().lifetime = Some(30));
    let users = join_all(kinds.iter().cycle().take(9).map(async |kind| {
        let user = relay.user(&relay.wait(&relay.begin(kind.id()).await).await, kind.model());
        user.hello().await.ok();
        user.respond(json!({"stream": true})).await.events();
        user.whoami().await.ok();
        user
    }))
    .await;
    assert!(folder.providers.of(Kind::Grok).refreshes() > 0);

    let mut secrets = Vec::new();
    for user in &users {
        let key = URL_SAFE_NO_PAD.decode(claims(&user.jwt)["k"].as_str().unwrap()).unwrap();
        secrets.extend(key.chunks(16).map(|half| ("a key", half.to_vec())));
    }
    for kind in kinds {
        let tokens = Vec::from_iter(folder.providers.of(kind).state().grants.iter().map(|grant| grant.refresh.clone()));
        secrets.extend(
            tokens.into_iter().filter(|token| !token.is_empty()).map(|token| ("a refresh token", token.into())),
        );
    }
    assert!(secrets.len() >= 2 * 9 + 6);
    secrets.push(("the control", relay.url.trim_start_matches("http://").into()));

    // Connections close a moment after their last reply.
    let mut found = BTreeSet::new();
    for _ in 0..3 {
        let pages = dump(&map, &memory);
        let is_there = |secret: &[u8]| memchr::memmem::find(&pages, secret).is_some();
        found = secrets.iter().filter(|(_, secret)| is_there(secret)).map(|(name, _)| *name).collect();
        if found.len() <= 1 {
            break;
        }
    }
    assert_eq!(Vec::from_iter(found), ["the control"]);
}
