//! GitHub Enterprise Cloud with data residency. A proxy takes every host's name to one simulator on loopback.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::support::tls::{Authority, proxy};
use crate::support::*;

struct Tenant {
    relay: Relay,
    github: Arc<Simulator>,
    tunnels: Arc<Mutex<Vec<String>>>,
}

impl Tenant {
    async fn of(relay: Relay, host: &'static str, settings: &[(&str, &str)]) -> Self {
        let authority = Authority::new();
        let acceptor = authority.acceptor(&format!("{host} *.{host}"));
        let github = Simulator::start_with(Kind::Copilot, relay.providers.clock.clone(), Some(acceptor)).await;
        github.state().tenant = Some(host);
        let (proxy, tunnels) = proxy(github.url.rsplit(':').next().unwrap().parse().ok()).await;
        let roots = relay.folder.path().join("roots.pem");
        std::fs::write(&roots, authority.pem()).unwrap();
        let url = format!("https://{host}");
        let own = [
            ("GITHUB_AUTH_URL", url.as_str()),
            ("GITHUB_API_URL", ""),
            ("=HTTPS_PROXY", &proxy),
            ("=SSL_CERT_FILE", roots.to_str().unwrap()),
        ];
        Self { relay: relay.restart(&[&own, settings].concat()).await, github, tunnels }
    }

    async fn sign_in(&self) -> User {
        let started = self.relay.begin("github").await;
        self.github.decide(started["userCode"].as_str().unwrap(), Some(Account::number(1)));
        self.relay.advance(5);
        self.relay.user(&self.relay.poll(&started).await.ok(), Kind::Copilot.model())
    }

    fn hosts(&self) -> Vec<String> {
        let tunnels = self.tunnels.lock();
        Vec::from_iter(BTreeSet::from_iter(tunnels.iter().map(|head| head.split([' ', ':']).nth(1).unwrap().into())))
    }
}

#[tokio::test]
async fn one_setting_serves_a_tenant_and_its_token_stays_on_its_hosts() {
    for route in ["exchange", "direct"] {
        let tenant = Tenant::of(Relay::start().await, "acme.ghe.com", &[("GITHUB_ROUTE", route)]).await;
        let user = tenant.sign_in().await;
        assert_eq!(chat_text(&user.chat(json!({"stream": true})).await.events()), "You said: hello");

        user.send("GET", "/auth/quota").await.ok();

        for elsewhere in ["https://api.githubcopilot.com", "https://copilot-api.other.ghe.com"] {
            tenant.relay.advance(3600);
            let path = if route == "direct" { "/copilot_internal/user" } else { "/copilot_internal/v2/token" };
            tenant.github.script(path, Reply::json(200, json!({"token": "t", "endpoints": {"api": elsewhere}})));
            user.hello().await.expect(503);
        }
        assert_eq!(tenant.hosts(), ["acme.ghe.com", "api.acme.ghe.com", "copilot-api.acme.ghe.com"]);
    }
}

#[tokio::test]
async fn two_hosts_share_neither_a_user_id_nor_a_token() {
    let mut relay = Relay::start().await;
    let mut users = vec![relay.sign_in(Kind::Copilot).await];
    for host in ["acme.ghe.com", "other.ghe.com"] {
        let tenant = Tenant::of(relay, host, &[]).await;
        for user in users.iter().map(|user| user.at(&tenant.relay)) {
            assert_eq!(user.hello().await.expect(503)["error"]["code"], "provider_disabled");
        }
        assert!(tenant.hosts().is_empty());
        users.push(tenant.sign_in().await);
        relay = tenant.relay;
    }
    let mut ids = BTreeSet::new();
    for user in &users {
        ids.insert(user.at(&relay).id().await.to_string());
    }
    assert_eq!(ids.len(), 3);
}

#[tokio::test]
async fn a_sign_in_that_began_at_another_host_is_not_carried_on() {
    let relay = Relay::start().await;
    let started = relay.begin("github").await;
    let tenant = Tenant::of(relay, "acme.ghe.com", &[]).await;
    tenant.relay.advance(5);
    assert_eq!(tenant.relay.poll(&started).await.ok()["status"], "error");
    assert!(tenant.hosts().is_empty());
}

#[tokio::test]
async fn a_manifest_that_names_a_tenant_keeps_the_user_ids_that_it_always_gave() {
    let relay = Relay::start().await;
    let plain = relay.sign_in(Kind::Copilot).await.id().await;
    let manifest = include_str!("../../providers/github.toml").replace("github.com", "acme.ghe.com");
    let folder = relay.folder.path().to_str().unwrap().to_owned();
    std::fs::write(format!("{folder}/github.toml"), manifest).unwrap();
    let tenant = Tenant::of(relay, "acme.ghe.com", &[("PROVIDERS_DIR", &folder), ("GITHUB_AUTH_URL", "")]).await;
    let user = tenant.sign_in().await;
    assert_eq!((user.hello().await.status, user.id().await), (200, plain));
    assert_eq!(tenant.hosts(), ["acme.ghe.com", "api.acme.ghe.com", "copilot-api.acme.ghe.com"]);
}

#[tokio::test]
async fn urls_of_two_different_hosts_are_refused() {
    let folder = Folder::on_sqlite().await;
    for (auth, api, fix) in [
        ("https://acme.ghe.com", "https://api.github.com", "AUTH_AI_GITHUB_API_URL"),
        ("https://acme.ghe.com", "https://api.other.ghe.com", "AUTH_AI_GITHUB_API_URL"),
        ("", "https://api.acme.ghe.com", "AUTH_AI_GITHUB_AUTH_URL"),
        ("https://api.acme.ghe.com", "", "https://acme.ghe.com"),
    ] {
        let ran = folder.run(&["check"], &[("GITHUB_AUTH_URL", auth), ("GITHUB_API_URL", api)]).await;
        assert_contains(ran.failure(), fix);
    }
}
