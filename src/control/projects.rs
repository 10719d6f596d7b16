//! Making and changing projects.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, json};

use super::approvals::{self, Outcome};
use super::{Authority, checked_list, checked_name, checked_rate_limit, conflict, not_found};
use crate::config::{Settings, urls};
use crate::error::{ApiError, Result};
use crate::provider::Providers;
use crate::store::{ActorKind, Ceiling, Event, Listing, Project, Risky, Store};
use crate::vault::{ProjectId, hex, random};
use crate::wire::Pattern;

const NEW_RATE_LIMIT: i64 = 1000;

/// Settings to change. What is left out stays as it is.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Edit {
    pub name: Option<String>,
    pub origins: Option<Vec<String>>,
    /// Null allows all. So too for `models`.
    #[serde(default, deserialize_with = "given")]
    pub providers: Option<Option<Vec<String>>>,
    #[serde(default, deserialize_with = "given")]
    pub models: Option<Option<Vec<String>>>,
    pub rate_limit: Option<i64>,
    pub require_api_key: Option<bool>,
    pub require_bound_sessions: Option<bool>,
    pub require_approval: Option<bool>,
    pub suspended: Option<bool>,
}

pub async fn get(store: &Store, id: &ProjectId) -> Result<Project> {
    store.project(id).await?.ok_or_else(|| not_found("project"))
}

pub async fn create(store: &Store, by: &Authority, edit: Edit) -> Result<Project> {
    let actor = &by.actor;
    let blank = Project {
        id: ProjectId::new(format!("proj_{}", hex(&random::<10>()))),
        name: String::new(),
        origins: Vec::new(),
        providers: None,
        models: None,
        rate_limit: NEW_RATE_LIMIT,
        require_api_key: true,
        require_bound_sessions: false,
        require_approval: false,
        suspended: false,
        ceiling: Ceiling::default(),
        created_at: actor.now,
        revision: 0,
    };
    let project = Edit { name: Some(edit.name.unwrap_or_default()), ..edit }.apply(blank, true)?;
    let (mut change, _) = by.begin(store).await?;
    change.save_project(&project, true, actor.now).await?;
    change
        .commit_as(actor, Event::new(&project.id, "project.create", project.id.as_str()).with(json!(project)))
        .await?;
    Ok(project)
}

pub async fn update(
    store: &Store,
    settings: &Settings,
    by: &Authority,
    id: &ProjectId,
    edit: Edit,
) -> Result<Outcome<Project>> {
    let actor = &by.actor;
    let (mut change, rank) = by.begin(store).await?;
    let old = change.project(id).await?.ok_or_else(|| not_found("project"))?;
    let new = edit.apply(old.clone(), rank.owns_relay)?;
    if let Some(limit) = broken_limit(&new) {
        let lack = format!("the relay's owner has {limit}, and only a superadmin can loosen that");
        return Err(by.deny(store, change, "superadmin", &lack).await);
    }
    for origin in new.origins.iter().filter(|origin| !rank.owns_relay && !old.origins.contains(origin)) {
        if !id.is_default() && settings.reserves_origin(origin) || !change.listings_of(origin).await?.is_empty() {
            return Err(conflict(format!(
                "{origin} is another app's origin on this relay; only a superadmin can add it"
            )));
        }
    }
    let before = json!(old);
    let after = json!(new);
    let changed = after.as_object().into_iter().flatten().filter(|(name, value)| before[name] != **value);
    let mut changed: Map<_, _> =
        changed.map(|(name, value)| (name.clone(), json!({"from": before[name], "to": value}))).collect();
    // The ceiling follows from the rest, unless the owner only confirms what was set.
    if changed.len() > 1 {
        changed.remove("ceiling");
    }
    if old.require_approval && !new.require_approval || by.approves.is_some() {
        if changed.len() > 1 && actor.kind != ActorKind::Cli {
            return Err(conflict("switching approval off waits for a second person, so ask for it on its own"));
        }
        change = match approvals::require(store, change, by, id, Risky::SwitchApprovalOff).await? {
            Outcome::Done(change) => change,
            Outcome::Waiting(request) => return Ok(Outcome::Waiting(request)),
        };
    }
    if !changed.is_empty() {
        change.save_project(&new, rank.owns_relay, actor.now).await?;
        change.commit_as(actor, Event::new(id, "project.update", id.as_str()).with(changed.into())).await?;
    } else if by.approves.is_some() {
        change.commit().await?;
    }
    Ok(Outcome::Done(new))
}

/// The project of a sign-in that names none, from the listings of its origin.
pub fn holder_of(listings: &[Listing], is_reserved: bool) -> ProjectId {
    let first = listings.iter().find(|listing| listing.by_relay_owner || !is_reserved);
    first.map(|listing| listing.project.clone()).unwrap_or_default()
}

/// What of its ceiling a project goes beyond, as words that follow "has".
fn broken_limit(project: &Project) -> Option<String> {
    let Ceiling { providers, models, rate_limit, require_api_key, require_bound_sessions, suspended } =
        &project.ceiling;
    // A star in `name` is matched only by a star in the limit, so a pattern that matches is no wider than it.
    let is_within = |name: &String, limits: &[String]| limits.iter().any(|it| Pattern::from(it.clone()).matches(name));
    let exceeded = |kind: &str, list: &Option<Vec<String>>, limits: &Option<Vec<String>>| {
        let limits = limits.as_ref()?;
        let holds = list.as_ref().is_some_and(|list| list.iter().all(|name| is_within(name, limits)));
        (!holds).then(|| format!("limited this project's {kind} to [{}]", limits.join(", ")))
    };
    match () {
        () if *suspended && !project.suspended => Some("suspended this project".into()),
        () if *require_api_key && !project.require_api_key => Some("required an API key".into()),
        () if *require_bound_sessions && !project.require_bound_sessions => Some("required bound sessions".into()),
        () if *rate_limit > 0 && !(1..=*rate_limit).contains(&project.rate_limit) => {
            Some(format!("limited this project to {rate_limit} requests a minute"))
        }
        () => {
            exceeded("providers", &project.providers, providers).or_else(|| exceeded("models", &project.models, models))
        }
    }
}

impl Edit {
    /// A provider that is mistyped would lock every user out.
    pub fn check_providers(&self, known: &Providers) -> Result<()> {
        let mut named = self.providers.iter().flatten().flatten();
        match named.find(|id| id.trim() != "sandbox" && known.get(id.trim()).is_none()) {
            Some(id) => {
                Err(ApiError::invalid("providers", &format!("has {id:?}, and this relay has {}", known.ids())).into())
            }
            None => Ok(()),
        }
    }

    /// Only what is given is checked, so that a value from before a rule cannot stand in the way of another edit.
    fn apply(self, mut project: Project, sets_ceiling: bool) -> Result<Project> {
        if let Some(name) = self.name {
            project.name = checked_name(&name)?;
        }
        if let Some(origins) = self.origins {
            let kind = "an origin such as https://app.example, with no path and no *";
            let is_good = |it: &String| it.len() <= 256 && (!urls::is_mistyped(it) || project.origins.contains(it));
            project.origins = checked_list("origins", kind, &origins, |text| urls::origin(text).filter(is_good))?;
        }
        let providers = self.providers.map(|list| checked_ids("providers", list)).transpose()?;
        let models = self.models.map(|list| checked_ids("models", list)).transpose()?;
        let rate_limit = self.rate_limit.map(checked_rate_limit).transpose()?;
        project.require_approval = self.require_approval.unwrap_or(project.require_approval);
        let ceiling = &mut project.ceiling;
        set(providers, &mut project.providers, sets_ceiling.then_some(&mut ceiling.providers));
        set(models, &mut project.models, sets_ceiling.then_some(&mut ceiling.models));
        set(rate_limit, &mut project.rate_limit, sets_ceiling.then_some(&mut ceiling.rate_limit));
        set(self.require_api_key, &mut project.require_api_key, sets_ceiling.then_some(&mut ceiling.require_api_key));
        let bound = sets_ceiling.then_some(&mut ceiling.require_bound_sessions);
        set(self.require_bound_sessions, &mut project.require_bound_sessions, bound);
        set(self.suspended, &mut project.suspended, sets_ceiling.then_some(&mut ceiling.suspended));
        Ok(project)
    }
}

pub fn checked_ids(name: &str, list: Option<Vec<String>>) -> Result<Option<Vec<String>>> {
    let Some(list) = list else { return Ok(None) };
    if list.iter().any(|id| id.trim().eq_ignore_ascii_case("all")) {
        return Err(
            ApiError::invalid(name, "has \"all\", which would allow only an id of that name; null allows all").into()
        );
    }
    let is_id = |text: &str| {
        (1..=256).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic() && !b",;\"'".contains(&byte))
    };
    checked_list(name, "one id, with no spaces or quotes", &list, |text| is_id(text).then(|| text.to_owned())).map(Some)
}

fn set<T: Clone>(given: Option<T>, setting: &mut T, ceiling: Option<&mut T>) {
    let Some(value) = given else { return };
    ceiling.into_iter().chain([setting]).for_each(|place| *place = value.clone());
}

/// Tells a `null` from a member that is absent.
fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}
