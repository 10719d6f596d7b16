//! `/api/projects`: the projects themselves.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::approvals::{OrWaiting, or_waiting};
use super::paging::{Page, Paging};
use super::{SUCCESS, Success};
use crate::control::operators::LoggedIn;
use crate::control::projects::{self, Edit};
use crate::control::roles::{Permission, permissions};
use crate::control::{Permitted, deletion};
use crate::error::{ApiError, Result};
use crate::routes::RequestContext;
use crate::routes::access::AsSuperadmin;
use crate::routes::input::{Query, TypedBody};
use crate::routes::output::{Either, Json};
use crate::store::{DeletedProject, Holdings, Project, Role, Store};
use crate::vault::ProjectId;

#[derive(JsonSchema, Serialize)]
#[schemars(rename = "Project")]
pub struct ProjectWithRole {
    #[serde(flatten)]
    project: Project,
    role: Option<Role>,
    permissions: Option<Vec<Permission>>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Confirmation {
    /// The project's name. Without it, a 409 shows what would be affected.
    confirm: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Deletion {
    /// Deletes it for good, at once.
    #[schemars(with = "Option<bool>")]
    purge: Option<String>,
}

#[derive(JsonSchema, Serialize)]
pub struct Conflict {
    error: &'static str,
    affects: Holdings,
}

pub type IfConfirmed = Either<OrWaiting<Json<Success>>, Json<Conflict, 409>>;

pub async fn list(context: &RequestContext<'_>, who: LoggedIn, paging: Paging) -> Result<Json<Page<ProjectWithRole>>> {
    let store = &context.app.store;
    let memberships = store.memberships(&who.operator.id).await?;
    let role = |project: &Project| who.role_in(&project.id, &memberships);
    let projects = match who.projects(&memberships) {
        None => store.projects_by_id(paging.range()).await?,
        Some(ids) => store.projects_among(&ids, paging.range()).await?,
    };
    let theirs = projects.into_iter().filter_map(|project| Some(with_role(Some(role(&project)?), project)));
    Ok(paging.page(theirs, |entry| entry.project.id.to_string()))
}

pub async fn create(
    context: &RequestContext<'_>,
    who: AsSuperadmin,
    TypedBody(edit): TypedBody<Edit>,
) -> Result<Json<ProjectWithRole, 201>> {
    edit.check_providers(&context.app.providers)?;
    let project = projects::create(&context.app.store, who.authority(), edit).await?;
    Ok(Json(with_role(Some(Role::Owner), project)))
}

pub async fn get(_: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<ProjectWithRole>> {
    Ok(Json(with_role(by.rank.role, by.project)))
}

pub async fn update(
    context: &RequestContext<'_>,
    by: Permitted,
    TypedBody(edit): TypedBody<Edit>,
) -> Result<OrWaiting<Json<ProjectWithRole>>> {
    let app = context.app;
    edit.check_providers(&app.providers)?;
    let outcome = projects::update(&app.store, &app.settings, &by.authority, &by.project.id, edit).await?;
    Ok(or_waiting(outcome, |project| Json(with_role(by.rank.role, project))))
}

pub async fn delete(
    context: &RequestContext<'_>,
    by: Permitted,
    (Query(confirmation), Query(how)): (Query<Confirmation>, Query<Deletion>),
) -> Result<IfConfirmed> {
    let store = &context.app.store;
    let purge = how.purge.map_or(Ok(false), |text| text.to_ascii_lowercase().parse());
    let purge = purge.map_err(|_| ApiError::invalid("purge", "must be true or false"))?;
    if !by.project.id.is_default()
        && let Some(question) = confirmation.question(store, &by).await?
    {
        return Ok(question);
    }
    let outcome = deletion::delete(store, &by.authority, &by.project.id, purge).await?;
    Ok(Either::Left(or_waiting(outcome, |deleted| Json(Success { deleted: Some(deleted), ..SUCCESS }))))
}

pub async fn deleted(context: &RequestContext<'_>, who: LoggedIn, _: ()) -> Result<Json<Page<DeletedProject>>> {
    Ok(Json(Page { data: deletion::restorable(&context.app.store, &who).await?, next_cursor: None }))
}

pub async fn restore(context: &RequestContext<'_>, who: LoggedIn, _: ()) -> Result<Json<Success>> {
    deletion::restore(&context.app.store, &who.actor, Some(&who), &ProjectId::new(context.id().into())).await?;
    Ok(Json(SUCCESS))
}

impl Confirmation {
    /// Unless the request names the project, the answer that shows what it would affect.
    pub async fn question(&self, store: &Store, by: &Permitted) -> Result<Option<IfConfirmed>> {
        if self.confirm.as_ref() == Some(&by.project.name) {
            return Ok(None);
        }
        let error = "nothing was changed; to go ahead, repeat this with ?confirm= and the project's name";
        let affects = store.holdings(&by.project.id, by.authority.actor.now).await?;
        Ok(Some(Either::Right(Json(Conflict { error, affects }))))
    }
}

fn with_role(role: Option<Role>, project: Project) -> ProjectWithRole {
    ProjectWithRole { project, role, permissions: role.map(permissions) }
}
