//! Loads the built-in manifests and the operator's, and applies the settings that override them.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use parking_lot::RwLock;
use secrecy::ExposeSecret;

use super::manifest::{BaseUrl, Endpoint, Flow, Manifest};
use super::sandbox::{self, Sandbox};
use super::{Client, Provider, ghe};
use crate::clock::{Clock, HOUR, MINUTE, Millis};
use crate::config::{PREFIX, Settings, Source, text, urls};
use crate::vault;

const BUILT_IN: &[&str] = &[
    include_str!("../../providers/openai.toml"),
    include_str!("../../providers/xai.toml"),
    include_str!("../../providers/github.toml"),
    include_str!("../../providers/openai-api.toml"),
    include_str!("../../providers/anthropic-api.toml"),
    include_str!("../../providers/xai-api.toml"),
];
const SANDBOX: &str = include_str!("../../providers/sandbox.toml");

pub struct Providers {
    /// Replaced as a whole. A call keeps the provider that it began with.
    all: RwLock<Arc<[Arc<Provider>]>>,
    client: Arc<Client>,
    clock: Clock,
}

impl Providers {
    pub fn load(source: &Source, settings: &Settings, clock: &Clock, sandbox: Option<&Sandbox>) -> Result<Self> {
        let providers = Self { all: RwLock::default(), client: Arc::new(Client::new(source)?), clock: clock.clone() };
        providers.reload(source, settings, sandbox)?;
        Ok(providers)
    }

    /// Reads the manifests and their settings, all or nothing. Gives the ids of those that are new, changed or gone.
    pub fn reload(&self, source: &Source, settings: &Settings, sandbox: Option<&Sandbox>) -> Result<Vec<String>> {
        let manifests = manifests(settings, sandbox)?;
        let mut configured = Vec::new();
        for manifest in manifests {
            // The settings of the provider that the sandbox stands in for are not meant for it.
            let is_stand_in = manifest.auth.client_id == sandbox::CLIENT_ID && manifest.id != "sandbox";
            let source = if is_stand_in { &Source::from_pairs([]) } else { source };
            let provider = Arc::new(configure(manifest, source, settings, &self.client, &self.clock)?);
            configured.retain(|earlier: &Arc<Provider>| earlier.id != provider.id);
            configured.push(provider);
        }
        let new: Arc<[_]> = configured.into();
        let old = std::mem::replace(&mut *self.all.write(), new.clone());
        let is_in = |all: &[Arc<Provider>], one: &Provider| all.iter().any(|other| other.revision == one.revision);
        let changed = old.iter().chain(&*new).filter(|one| !is_in(&old, one) || !is_in(&new, one));
        Ok(Vec::from_iter(BTreeSet::from_iter(changed.map(|provider| provider.id.clone()))))
    }

    pub fn get(&self, id: &str) -> Option<Arc<Provider>> {
        self.all.read().iter().find(|provider| provider.id == id).cloned()
    }

    pub fn all(&self) -> Arc<[Arc<Provider>]> {
        self.all.read().clone()
    }

    /// For a message.
    pub fn ids(&self) -> String {
        Vec::from_iter(self.all().iter().map(|provider| provider.id.as_str())).join(", ")
    }
}

fn manifests(settings: &Settings, sandbox: Option<&Sandbox>) -> Result<Vec<Manifest>> {
    let mut manifests = BUILT_IN.iter().map(|text| Manifest::parse(text)).collect::<Result<Vec<_>>>()?;
    for manifest in settings.providers_dir.as_deref().map(read_folder).transpose()?.unwrap_or_default() {
        match manifests.iter_mut().find(|known| known.id == manifest.id) {
            Some(known) => *known = manifest,
            None => manifests.push(manifest),
        }
    }
    if let Some(sandbox) = sandbox {
        let mut manifest = Manifest::parse(&SANDBOX.replace("{address}", &sandbox.address.to_string()))?;
        manifest.id.clone_from(&sandbox.id);
        manifest.auth.verification_page = Some(Endpoint(sandbox.approval_page.clone()));
        manifests.push(manifest);
    }
    Ok(manifests)
}

fn read_folder(folder: &Path) -> Result<Vec<Manifest>> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> =
        entries.with_context(|| format!("cannot read the folder that {PREFIX}PROVIDERS_DIR names"))?;
    paths.sort();
    let mut manifests: Vec<Manifest> = Vec::new();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        // Notepad adds this ending, and Explorer hides it.
        ensure!(!name.ends_with(".toml.txt"), "{} is not read under that name; remove the .txt", path.display());
        // Editors and macOS leave hidden files beside the real ones.
        if name.starts_with('.') || !name.ends_with(".toml") {
            continue;
        }
        let manifest = text::read(&path).and_then(|text| Manifest::parse(&text));
        let manifest = manifest.with_context(|| path.display().to_string())?;
        let id = &manifest.id;
        ensure!(id != "sandbox", "{}: the id sandbox is reserved; choose another", path.display());
        ensure!(manifests.iter().all(|other| other.id != *id), "{}: another manifest has the id {id}", path.display());
        manifests.push(manifest);
    }
    Ok(manifests)
}

fn configure(
    manifest: Manifest,
    source: &Source,
    settings: &Settings,
    client: &Arc<Client>,
    clock: &Clock,
) -> Result<Provider> {
    let Manifest { id, display_name, hint, mut domains, client_version, mut auth, mut routes, digest } = manifest;
    let name = |setting: &str| setting_name(&id, setting);
    let url = |setting| source.parse(&name(setting), urls::BASE_URL, |text| urls::base_url(text).map(BaseUrl));
    let word = |setting| {
        let is_word = |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic());
        source.parse(&name(setting), "one word of printable ASCII", |text| is_word(text).then(|| text.to_owned()))
    };

    let names: Vec<_> = routes.iter().map(|route| route.name.as_str()).collect();
    let chosen = source.parse(&name("ROUTE"), &names.join(" or "), |text| {
        names.iter().position(|name| name.eq_ignore_ascii_case(text))
    })?;
    let mut route = routes.swap_remove(chosen.unwrap_or(0));
    let usual_origin = route.url.0.origin();
    let auth_url = url("AUTH_URL")?;
    let api_url = url("API_URL")?;
    let mut tenant = None;
    let mut integration_id = None;
    if let Some(own) = auth.url.as_ref().filter(|_| auth.flow == Flow::Github) {
        let names = ["AUTH_URL", "API_URL"].map(|setting| format!("{PREFIX}{}", name(setting)));
        tenant = ghe::Tenant::at(auth_url.as_ref().unwrap_or(own), own, &names[0])?;
        route.url = ghe::api_url(tenant.as_ref(), api_url, route.url, [&names[0], &names[1]])?;
        integration_id = word("INTEGRATION_ID")?;
    } else {
        route.url = api_url.unwrap_or(route.url);
    }
    if let Some(tenant) = &tenant {
        domains = vec![tenant.host.clone()];
    }
    auth.url = auth_url.or(auth.url);
    auth.client_id = word("CLIENT_ID")?.unwrap_or(auth.client_id);
    ensure!(
        !auth.client_id.is_empty() || auth.flow == Flow::ApiKey,
        "provider {id} needs `client_id` in its manifest, or {PREFIX}{}",
        name("CLIENT_ID")
    );
    let client_version = word("CLIENT_VERSION")?.unwrap_or(client_version);
    let client_secret = source.secret(&name("CLIENT_SECRET"))?.filter(|secret| !secret.expose_secret().is_empty());
    let expected = "a number a minute, or one such as 50/hour";
    let sign_in_limit = source.parse(&name("SIGN_IN_RATE_LIMIT"), expected, rate)?.unwrap_or((0, MINUTE));
    let settled = [
        route.name.as_str(),
        route.url.0.as_str(),
        auth.url.as_ref().map_or("", |url| url.0.as_str()),
        &auth.client_id,
        client_secret.as_ref().map_or("", ExposeSecret::expose_secret),
        &client_version,
        integration_id.as_deref().unwrap_or_default(),
        &settings.originator,
        &format!("{sign_in_limit:?}"),
    ];
    Ok(Provider {
        revision: settled.into_iter().fold(digest, |digest, value| vault::digest(&digest, value)),
        client_version,
        sign_in_limit,
        client_secret,
        originator: settings.originator.clone(),
        discovered: Default::default(),
        client: client.clone(),
        clock: clock.clone(),
        id,
        display_name,
        hint,
        route,
        auth,
        domains,
        usual_origin,
        tenant,
        integration_id,
    })
}

fn rate(text: &str) -> Option<(i64, Millis)> {
    let (count, unit) = text.split_once('/').unwrap_or((text, "minute"));
    let span = match unit.trim().to_ascii_lowercase().as_str() {
        "min" | "minute" => MINUTE,
        "h" | "hour" => HOUR,
        _ => return None,
    };
    Some((count.trim().parse::<u32>().ok()?.into(), span))
}

/// The name of one of a provider's settings, after the prefix.
pub fn setting_name(id: &str, setting: &str) -> String {
    format!("{}_{setting}", id.to_ascii_uppercase().replace('-', "_"))
}
