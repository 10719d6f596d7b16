//! What a project allows: who may sign in to it, and what a signed-in user's request may do.
//!
//! A project's settings, keys and blocks are kept in memory under its revision. That revision is read from the
//! database with the session's record, on every request, so a change by any process holds from the next one.

use std::net::IpAddr;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use http::{HeaderMap, HeaderName};
use parking_lot::RwLock;
use serde_json::json;

use super::limits::{ADDRESSES_A_NETWORK, Bucket, Limiter, subscriber, wider_network};
use super::projects::holder_of;
use super::sign_in_shares::SignInShares;
use super::usage::{Meter, Usage};
use super::{Principal, forbidden, keys};
use crate::clock::{Clock, MINUTE, Millis};
use crate::config::Settings;
use crate::error::{ApiError, Denial, Error, Result};
use crate::metrics::Metrics;
use crate::provider::Provider;
use crate::session::{API_KEY, Caller, blocked, user_token};
use crate::store::{Actor, ActorKind, ApiKey, Event, Project, Provenance, Range, Scope, Starter, Store, StoreError};
use crate::vault::{ProjectId, digest};
use crate::wire::Pattern;

/// The second is the name that AuthAI's SDK uses.
static KEY_HEADERS: [HeaderName; 2] = [API_KEY, HeaderName::from_static("x-authai-secret")];
const LOGINS_A_MINUTE: i64 = 10;
const MAILS_A_MINUTE: i64 = 30;
const MAX_PROJECTS_KEPT: usize = 10_000;

pub struct Gate {
    store: Arc<Store>,
    clock: Clock,
    projects: RwLock<HashMap<ProjectId, Arc<Policy>>>,
    limiter: Limiter,
    sign_in_shares: SignInShares,
    usage: Arc<Usage>,
    limit_by_address: i64,
    limit_by_user: i64,
}

struct Policy {
    project: Project,
    models: Option<Vec<Pattern>>,
    /// By hash.
    keys: HashMap<String, Arc<ApiKey>>,
    blocked_users: HashSet<String>,
}

/// What a route asks of the project.
#[derive(Clone, Copy, PartialEq)]
pub enum RouteClass {
    /// Nothing: a user can always sign out.
    SignOut,
    /// The user's own rate limit. A browser has no API key.
    Browser,
    /// The same, and a short token will do.
    Quota,
    /// The API key if the project requires one, and every limit.
    Backend,
    /// The same, counted apart.
    Whoami,
}

/// The origin of the page that a browser's request comes from.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub name: &'a str,
    /// Whether the settings list it, or it is the playground's. That outranks a tenant's listing.
    pub is_reserved: bool,
    /// That, or loopback in development. It counts for the default project.
    pub is_configured: bool,
}

/// Proof that a project has let a user's request in. Only the gate makes one.
pub struct Admitted {
    pub caller: Box<Caller>,
    policy: Arc<Policy>,
    key: Option<Arc<ApiKey>>,
}

impl Gate {
    pub fn new(store: Arc<Store>, clock: Clock, metrics: Arc<Metrics>, settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self {
            store,
            clock,
            projects: RwLock::default(),
            limiter: Limiter::new(settings.redis_url.as_ref())?,
            sign_in_shares: SignInShares::new(settings.rate_limit_ip),
            usage: Arc::new(Usage::new(metrics)),
            limit_by_address: settings.rate_limit_ip,
            limit_by_user: settings.rate_limit_user,
        })
    }

    /// The last step of authentication: a key that is sent must be this project's.
    pub async fn identify(&self, caller: Box<Caller>, headers: &HeaderMap, class: RouteClass) -> Result<Admitted> {
        let policy = match self.kept_policy(&caller) {
            Some(policy) => policy,
            None => Box::pin(self.read_policy(caller.project())).await?,
        };
        check_credential(&caller, &policy.project, headers, class)?;
        let key = match self.sent_key(&policy, headers, &caller.from) {
            Ok(key) => key,
            Err((denial, None)) => return Err(denial.into()),
            Err((denial, Some(key))) => return Err(Box::pin(self.refuse_key(key, denial, &caller.from)).await),
        };
        match &key {
            Some(key) => self.usage.note_key_use(&key.id, self.clock.now()),
            None if matches!(class, RouteClass::Backend | RouteClass::Whoami) && policy.project.require_api_key => {
                return Err(Denial::NoKey.into());
            }
            None => {}
        }
        Ok(Admitted { caller, policy, key })
    }

    /// Only a request that has been authenticated counts against a limit, so bad JWTs use up nothing.
    pub async fn admit(&self, Admitted { caller, policy, key }: &Admitted, class: RouteClass) -> Result<()> {
        let project = &policy.project;
        let user = (Bucket::User(&project.id, &caller.identity().id.0), self.limit_by_user);
        let now = self.clock.now();
        match class {
            RouteClass::SignOut => Ok(()),
            _ if caller.identity().all().any(|user| policy.blocked_users.contains(&user.0)) => Err(blocked().into()),
            RouteClass::Browser | RouteClass::Quota => {
                self.limiter
                    .admit(&[(Bucket::Browser(&project.id, &caller.identity().id.0), self.limit_by_user)], now)
                    .await
            }
            RouteClass::Backend | RouteClass::Whoami => {
                check_open(project, caller.provider())?;
                let (id, limit) = key.as_ref().map_or(("", 0), |key| (&key.id, key.rate_limit));
                let buckets =
                    [user, (Bucket::Key(&project.id, id), limit), (Bucket::Project(&project.id), project.rate_limit)];
                let apart = buckets.each_ref().map(|(bucket, limit)| (Bucket::Whoami(bucket), *limit));
                self.limiter.admit(if class == RouteClass::Whoami { &apart } else { &buckets }, now).await
            }
        }
    }

    /// For a request that starts a sign-in, and so costs a call to a provider.
    pub async fn limit_starts(&self, ip: Option<IpAddr>) -> Result<()> {
        let (Some(ip), limit) = (ip, self.limit_by_address) else { return Ok(()) };
        let network = (Bucket::Network(wider_network(ip)), limit.saturating_mul(ADDRESSES_A_NETWORK));
        self.limiter.admit(&[(Bucket::Address(subscriber(ip)), limit), network], self.clock.now()).await
    }

    /// All users share the relay's client id and address there.
    pub async fn limit_provider(&self, provider: &Provider) -> Result<()> {
        let (limit, window) = provider.sign_in_limit;
        self.limiter.admit(&[(Bucket::Provider(&provider.id, window), limit)], self.clock.now()).await
    }

    pub async fn admit_sign_in(&self, project: &ProjectId, ip: Option<IpAddr>) -> Result<Starter> {
        self.sign_in_shares.admit(&self.store, project, ip, self.clock.now()).await
    }

    /// Polls of a sign-in that exists are free at up to twice the pace that was given. Any others count for the address.
    pub async fn limit_polls(&self, sign_in: Option<(String, Millis)>, ip: Option<IpAddr>) -> Result<()> {
        let (Some(ip), now) = (ip.filter(|_| self.limit_by_address > 0), self.clock.now()) else {
            return Ok(());
        };
        if let Some((id, pace)) = sign_in
            && self.limiter.admit(&[(Bucket::SignIn(&id), 2 + 2 * MINUTE / pace.max(1))], now).await.is_ok()
        {
            return Ok(());
        }
        self.limiter.admit(&[(Bucket::Address(subscriber(ip)), self.limit_by_address)], now).await
    }

    pub async fn limit_console(&self, ip: Option<IpAddr>) -> Result<()> {
        let Some(ip) = ip else { return Ok(()) };
        self.limiter.admit(&[(Bucket::Console(subscriber(ip)), self.limit_by_address)], self.clock.now()).await
    }

    /// The tight limit is for one caller. The limit on all callers together spares one that has logged in before, so
    /// that nobody can lock the account's owner out.
    pub(super) async fn limit_logins(&self, email: &str, ip: Option<IpAddr>, known_as: Option<String>) -> Result<()> {
        let account = digest("login", email);
        let by_all = if known_as.is_some() { 0 } else { 10 * LOGINS_A_MINUTE };
        let caller = known_as.or(ip.map(|ip| subscriber(ip).to_string())).unwrap_or_default();
        let caller = format!("{account}:{caller}");
        let buckets = [(Bucket::Login(&caller), LOGINS_A_MINUTE), (Bucket::Login(&account), by_all)];
        self.limiter.admit(&buckets, self.clock.now()).await
    }

    pub fn is_redis_down(&self) -> bool {
        self.limiter.redis().is_some_and(|redis| redis.is_down())
    }

    pub async fn limit_operator(&self, id: &str) -> Result<()> {
        self.limiter.admit(&[(Bucket::Operator(id), self.limit_by_user)], self.clock.now()).await
    }

    pub async fn limit_mail(&self, operator_id: &str) -> Result<()> {
        self.limiter.admit(&[(Bucket::Mail(operator_id), MAILS_A_MINUTE)], self.clock.now()).await
    }

    /// A key that calls the admin API by itself. What it may do there is for its scopes to say.
    pub async fn key_principal(&self, sent: &[u8], from: &Provenance) -> Result<Principal> {
        let key = self.store.api_key_by_hash(&keys::hash(sent)).await?.ok_or(Denial::UnknownKey)?;
        let now = self.clock.now();
        if let Some(denial) = self.refusal_of(&key, None, from) {
            return Err(self.refuse_key(&key, denial, from).await);
        }
        let buckets =
            [(Bucket::Key(&key.project_id, &key.id), key.rate_limit), (Bucket::Operator(&key.id), self.limit_by_user)];
        self.limiter.admit(&buckets, now).await?;
        self.usage.note_key_use(&key.id, now);
        let actor = Actor::new(ActorKind::ApiKey, &key.id, from, now);
        Ok(Principal::Key(Box::new(key), actor))
    }

    /// The project that a sign-in names, else the one that lists its origin, else the default one.
    pub async fn project_for(&self, named: Option<ProjectId>, origin: Option<Origin<'_>>) -> Result<Project> {
        let store = &self.store;
        let id = match (named, origin) {
            (None, Some(origin)) => Some(holder_of(&store.listings_of(origin.name).await?, origin.is_reserved)),
            (named, _) => named,
        };
        let id = id.unwrap_or_default();
        let project =
            if origin.is_some() { store.project(&id).await? } else { store.project_without_origins(&id).await? };
        let project = project.ok_or_else(|| ApiError::bad_request("unknown_project", "unknown project"))?;
        match origin.filter(|origin| !origin.is_listed_by(&project)) {
            Some(_) => Err(forbidden(
                "origin_not_listed",
                "This page's origin is not listed for the project. The relay's operator must add it.",
            )),
            None => Ok(project),
        }
    }

    /// Whether the default project's settings, or any project, list the origin.
    pub async fn knows(&self, origin: Origin<'_>) -> bool {
        origin.is_configured || self.store.listings_of(origin.name).await.is_ok_and(|all| !all.is_empty())
    }

    /// The key, if it is live, for a service that holds only its hash.
    pub async fn validate_key(&self, hash: &str) -> Result<Option<ApiKey>> {
        let store = &self.store;
        let now = self.clock.now();
        let Some(key) = store.api_key_by_hash(hash).await?.filter(|key| keys::is_live(key, now) && !key.paused) else {
            return Ok(None);
        };
        self.usage.note_key_use(&key.id, now);
        Ok(store.project(&key.project_id).await?.filter(|project| !project.suspended).map(|_| key))
    }

    pub fn meter(&self, admitted: &Admitted) -> Meter {
        self.usage.meter(admitted.policy.project.id.clone(), admitted.key.clone(), self.clock.now())
    }

    pub async fn write_usage(&self) -> std::result::Result<(), StoreError> {
        self.usage.write(&self.store).await
    }

    pub fn sweep(&self) {
        self.limiter.sweep(self.clock.now());
    }

    /// Every key that is sent must be good. A refusal comes with the key, if the project has it.
    fn sent_key<'a>(
        &self,
        policy: &'a Policy,
        headers: &HeaderMap,
        from: &Provenance,
    ) -> std::result::Result<Option<Arc<ApiKey>>, (Denial, Option<&'a ApiKey>)> {
        let mut first = None;
        let sent_keys =
            KEY_HEADERS.iter().flat_map(|name| headers.get_all(name).into_iter().map(move |value| (name, value)));
        // The user's own token may stand in the first of these headers too.
        for (_, sent) in
            sent_keys.filter(|(name, value)| *name != API_KEY || Some(value.as_bytes()) != user_token(headers))
        {
            let key = policy.keys.get(&keys::hash(sent.as_bytes())).ok_or((Denial::UnknownKey, None))?;
            if let Some(denial) = self.refusal_of(key, Some(Scope::Relay), from) {
                return Err((denial, Some(key)));
            }
            first = first.or(Some(key.clone()));
        }
        Ok(first)
    }

    fn refusal_of(&self, key: &ApiKey, scope: Option<Scope>, from: &Provenance) -> Option<Denial> {
        match () {
            () if !keys::is_live(key, self.clock.now()) => Some(Denial::ExpiredKey),
            () if key.paused => Some(Denial::PausedKey),
            () if !keys::allows_address(key, from.ip) => Some(Denial::KeyAddress),
            () if key.certificate.is_some() && key.certificate.as_deref() != from.certificate.as_deref() => {
                Some(Denial::KeyCertificate)
            }
            () => scope.filter(|scope| !key.scopes.contains(scope)).map(|_| Denial::KeyScope),
        }
    }

    /// A real key that is refused is either a leak or an outage, so its project is told.
    async fn refuse_key(&self, key: &ApiKey, denial: Denial, from: &Provenance) -> Error {
        let actor = Actor::new(ActorKind::ApiKey, &key.id, from, self.clock.now());
        let event =
            Event::new(&key.project_id, "key.refuse", &key.id).denied().with(json!({"why": denial.to_string()}));
        self.store.audit_folded(&actor, event).await.ok();
        denial.into()
    }

    fn kept_policy(&self, caller: &Caller) -> Option<Arc<Policy>> {
        self.projects
            .read()
            .get(caller.project())
            .filter(|kept| kept.project.revision == caller.project_revision)
            .cloned()
    }

    async fn read_policy(&self, id: &ProjectId) -> Result<Arc<Policy>> {
        let store = &self.store;
        // The rest is read second, so it is never older than the revision that it is kept under.
        let project = store.project(id).await?.ok_or(Denial::NoRecord)?;
        let keys =
            store.api_keys(id, Range::ALL).await?.into_iter().map(|key| (key.hash.clone(), Arc::new(key))).collect();
        let models = project.models.clone().map(|models| models.into_iter().map(Pattern::from).collect());
        let blocks = store.blocks(id, Range::ALL).await?.into_iter();
        let blocked_users = blocks.flat_map(|block| block.previous_id.into_iter().chain([block.user_id])).collect();
        let policy = Arc::new(Policy { project, models, keys, blocked_users });
        let mut projects = self.projects.write();
        if projects.len() >= MAX_PROJECTS_KEPT {
            projects.clear();
        }
        projects.insert(id.clone(), policy.clone());
        Ok(policy)
    }
}

impl Origin<'_> {
    fn is_listed_by(self, project: &Project) -> bool {
        self.is_configured && project.id.is_default() || project.origins.iter().any(|origin| origin == self.name)
    }
}

impl Admitted {
    pub fn allows_origin(&self, origin: Origin) -> bool {
        origin.is_listed_by(&self.policy.project)
    }

    pub fn allows_model(&self, model: &str) -> bool {
        let of_token = self.caller.limits().and_then(|limits| limits.models.as_ref());
        self.policy.models.as_ref().is_none_or(|patterns| patterns.iter().any(|pattern| pattern.matches(model)))
            && of_token.is_none_or(|patterns| patterns.iter().any(|text| Pattern::from(text.clone()).matches(model)))
    }

    pub fn check_model(&self, model: &str) -> Result<()> {
        self.allows_model(model)
            .then_some(())
            .ok_or_else(|| forbidden("model_not_allowed", "This app does not allow that model. See /v1/models."))
    }
}

/// The project that AuthAI's SDK names. A key of AuthAI's own cloud names none of ours.
pub fn publishable_key(headers: &HeaderMap) -> Option<ProjectId> {
    let id =
        String::from_utf8_lossy(headers.get(const { HeaderName::from_static("x-authai-publishable-key") })?.as_bytes());
    (!id.is_empty() && !id.starts_with("authai_pk_")).then(|| ProjectId::new(id.into()))
}

/// Whether this kind of token will do for the route and the project.
fn check_credential(
    caller: &Caller,
    project: &Project,
    headers: &HeaderMap,
    class: RouteClass,
) -> std::result::Result<(), Denial> {
    match class {
        RouteClass::SignOut | RouteClass::Browser if caller.limits().is_some() => Err(Denial::ShortToken),
        RouteClass::SignOut => Ok(()),
        _ if project.require_bound_sessions && !caller.is_bound() => Err(Denial::NotBound),
        _ if publishable_key(headers).is_some_and(|named| named != project.id) => Err(Denial::OtherProject),
        _ => Ok(()),
    }
}

/// Neither is a 401: signing in again would not help, and the session is intact.
pub fn check_open(project: &Project, provider: &str) -> Result<()> {
    if project.suspended {
        return Err(forbidden("project_suspended", "This app is suspended on the relay."));
    }
    project
        .allows_provider(provider)
        .then_some(())
        .ok_or_else(|| forbidden("provider_not_allowed", "This app does not allow that provider."))
}
