//! Making, changing and deleting projects.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, json};

use super::{Authority, checked_list, checked_name, checked_rate_limit, conflict, not_found};
use crate::config::urls;
use crate::error::{ApiError, Result};
use crate::provider::Providers;
use crate::store::{Event, Holdings, Project, Store};
use crate::vault::{ProjectId, hex, random};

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
    pub suspended: Option<bool>,
}

pub async fn get(store: &Store, id: &ProjectId) -> Result<Project> {
    store.project(id).await?.ok_or_else(|| not_found("project"))
}

pub async fn create(store: &Store, by: &Authority, edit: Edit) -> Result<Project> {
    let actor = &by.actor;
    let project = edit.apply(Project {
        id: ProjectId::new(format!("proj_{}", hex(&random::<10>()))),
        name: String::new(),
        origins: Vec::new(),
        providers: None,
        models: None,
        rate_limit: NEW_RATE_LIMIT,
        require_api_key: true,
        suspended: false,
        created_at: actor.now,
        revision: 0,
    })?;
    let (mut change, _) = by.begin(store).await?;
    change.save_project(&project, actor.now).await?;
    change
        .commit_as(actor, Event::new(&project.id, "project.create", project.id.as_str()).with(json!(project)))
        .await?;
    Ok(project)
}

pub async fn update(store: &Store, by: &Authority, id: &ProjectId, edit: Edit) -> Result<Project> {
    let actor = &by.actor;
    let (mut change, _) = by.begin(store).await?;
    let old = change.project(id).await?.ok_or_else(|| not_found("project"))?;
    let new = edit.apply(old.clone())?;
    let before = json!(old);
    let after = json!(new);
    let changed = after.as_object().into_iter().flatten().filter(|(name, value)| before[name] != **value);
    let changed: Map<_, _> =
        changed.map(|(name, value)| (name.clone(), json!({"from": before[name], "to": value}))).collect();
    if !changed.is_empty() {
        change.save_project(&new, actor.now).await?;
        change.commit_as(actor, Event::new(id, "project.update", id.as_str()).with(changed.into())).await?;
    }
    Ok(new)
}

/// Gives what went with it.
pub async fn delete(store: &Store, by: &Authority, id: &ProjectId) -> Result<Holdings> {
    let actor = &by.actor;
    if id.is_default() {
        return Err(conflict("the default project cannot be deleted; suspend it instead"));
    }
    let holdings = store.holdings(id, actor.now).await?;
    let (mut change, _) = by.begin(store).await?;
    let project = change.project(id).await?.ok_or_else(|| not_found("project"))?;
    change.delete_project(id).await?;
    change
        .commit_as(
            actor,
            Event::new(id, "project.delete", id.as_str()).with(json!({"name": project.name, "held": holdings})),
        )
        .await?;
    Ok(holdings)
}

impl Edit {
    /// A provider that is mistyped would lock every user out.
    pub fn check_providers(&self, known: &Providers) -> Result<()> {
        let mut named = self.providers.iter().flatten().flatten();
        match named.find(|id| *id != "sandbox" && known.get(id).is_none()) {
            Some(id) => {
                Err(ApiError::invalid("providers", &format!("has {id:?}, and this relay has {}", known.ids())).into())
            }
            None => Ok(()),
        }
    }

    fn apply(self, old: Project) -> Result<Project> {
        let word = |text: &str| {
            (text.len() <= 256 && !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()))
                .then(|| text.to_owned())
        };
        let words = |name, list: Option<Vec<String>>| {
            list.map(|list| checked_list(name, "an id with no spaces", &list, word)).transpose()
        };
        let origins = "an origin such as https://app.example, with no path and no *";
        Ok(Project {
            name: checked_name(&self.name.unwrap_or(old.name))?,
            origins: checked_list("origins", origins, &self.origins.unwrap_or(old.origins), |text| {
                word(&urls::origin(text)?)
            })?,
            providers: words("providers", self.providers.unwrap_or(old.providers))?,
            models: words("models", self.models.unwrap_or(old.models))?,
            rate_limit: checked_rate_limit(self.rate_limit.unwrap_or(old.rate_limit))?,
            require_api_key: self.require_api_key.unwrap_or(old.require_api_key),
            suspended: self.suspended.unwrap_or(old.suspended),
            ..old
        })
    }
}

/// Tells a `null` from a member that is absent.
fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}
