//! `/api/projects`: the projects themselves.

use http::StatusCode;
use serde_json::{Value, json};

use super::paging::Paging;
use crate::control::operators::logins::LoggedIn;
use crate::control::projects::{self, Edit};
use crate::control::roles::{Permitted, permissions};
use crate::error::Result;
use crate::routes::{App, Reply, Request, body, serialized};
use crate::store::{Project, Role, Store};

pub async fn list(store: &Store, who: &LoggedIn, request: &Request) -> Result<Reply> {
    let memberships = store.memberships(&who.operator.id).await?;
    let role = |project: &Project| match who.operator.superadmin {
        true => Some(Role::Owner),
        false => memberships.iter().find(|member| member.project_id == project.id).map(|member| member.role),
    };
    let (paging, member) = (Paging::of(request)?, (!who.operator.superadmin).then_some(who.operator.id.as_str()));
    let page = store.projects_by_id(member, paging.range()).await?;
    let theirs =
        page.iter().filter_map(|project| Some((project.id.to_string(), described(project, Some(role(project)?)))));
    Ok(paging.of_next(theirs))
}

pub async fn create(app: &App, who: &LoggedIn, request: Request) -> Result<Reply> {
    let project = projects::create(&app.store, &who.actor, edit(app, request).await?).await?;
    Ok(serialized(StatusCode::CREATED, &described(&project, Some(Role::Owner))))
}

pub fn get(by: &Permitted) -> Reply {
    serialized(StatusCode::OK, &described(&by.project, by.role()))
}

pub async fn update(app: &App, by: &Permitted, request: Request) -> Result<Reply> {
    let project = projects::update(&app.store, &by.actor, &by.project.id, edit(app, request).await?).await?;
    Ok(serialized(StatusCode::OK, &described(&project, by.role())))
}

pub async fn delete(store: &Store, by: &Permitted, request: &Request) -> Result<Reply> {
    if !by.project.id.is_default()
        && let Some(question) = unconfirmed(store, by, request).await?
    {
        return Ok(question);
    }
    let deleted = projects::delete(store, &by.actor, &by.project.id).await?;
    Ok(serialized(StatusCode::OK, &json!({"success": true, "deleted": deleted})))
}

/// Unless the request names the project, the answer that shows what it would affect.
pub async fn unconfirmed(store: &Store, by: &Permitted, request: &Request) -> Result<Option<Reply>> {
    if body::query(request).get("confirm") == Some(&by.project.name) {
        return Ok(None);
    }
    let error = "nothing was changed; to go ahead, repeat this with ?confirm= and the project's name";
    let question = json!({"error": error, "affects": store.holdings(&by.project.id, by.actor.now).await?});
    Ok(Some(serialized(StatusCode::CONFLICT, &question)))
}

async fn edit(app: &App, request: Request) -> Result<Edit> {
    let edit: Edit = body::json(request).await?;
    edit.check_providers(&app.providers).map(|()| edit)
}

fn described(project: &Project, role: Option<Role>) -> Value {
    let mut about = json!(project);
    (about["role"], about["permissions"]) = (json!(role), json!(role.map(permissions)));
    about
}
