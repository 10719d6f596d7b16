//! `/api`: for operators, their scripts and their services. Each route's row says who may call it, and that
//! is settled here, before its handler runs.

mod auth;
mod credentials;
pub mod internal;
mod keys;
mod members;
mod paging;
mod projects;
mod records;
mod sso;

use http::StatusCode;

use super::{App, Reply, Request, json};
use crate::control::roles::Permission;
use crate::error::Result;
use crate::store::Provenance;
use crate::vault::ProjectId;
use crate::wire::json::object;

pub struct Route {
    pub method: &'static str,
    /// The path. Each segment in braces stands for any one segment.
    pub name: &'static str,
    pub access: Access,
}

#[derive(Clone, Copy)]
pub enum Access {
    Anyone(Open),
    Operator(Own),
    Superadmin(Whole),
    Project(Permission, InProject),
}

#[derive(Clone, Copy)]
pub enum Open {
    Methods,
    Invitation,
    Accept,
    Login,
    Refresh,
    Sso,
    SsoCallback,
}

#[derive(Clone, Copy)]
pub enum Own {
    Me,
    Join,
    Logout,
    Logins,
    EndLogins,
    Projects,
    Notices,
}

#[derive(Clone, Copy)]
pub enum Whole {
    CreateProject,
    Audit,
}

#[derive(Clone, Copy)]
pub enum InProject {
    Get,
    Update,
    Delete,
    Keys,
    CreateKey,
    RevokeKey,
    RotateKey,
    Members,
    Invite,
    SetRole,
    Remove,
    Invitations,
    Withdraw,
    Sessions,
    RevokeSession,
    RevokeUser,
    RevokeAll,
    Usage,
    Audit,
}

macro_rules! routes {
    ($($method:ident $name:literal => $access:ident $arguments:tt,)*) => {
        &[$(Route { method: stringify!($method), name: $name, access: Access::$access $arguments }),*]
    };
}

pub const ROUTES: &[Route] = routes! {
    GET "/api/auth/methods" => Anyone(Open::Methods),
    POST "/api/auth/invitation" => Anyone(Open::Invitation),
    POST "/api/auth/accept" => Anyone(Open::Accept),
    POST "/api/auth/login" => Anyone(Open::Login),
    POST "/api/auth/refresh" => Anyone(Open::Refresh),
    GET "/api/auth/sso" => Anyone(Open::Sso),
    GET "/api/auth/sso/callback" => Anyone(Open::SsoCallback),
    GET "/api/auth/me" => Operator(Own::Me),
    POST "/api/auth/join" => Operator(Own::Join),
    POST "/api/auth/logout" => Operator(Own::Logout),
    GET "/api/auth/sessions" => Operator(Own::Logins),
    DELETE "/api/auth/sessions" => Operator(Own::EndLogins),
    DELETE "/api/auth/sessions/{id}" => Operator(Own::EndLogins),
    GET "/api/notices" => Operator(Own::Notices),
    GET "/api/projects" => Operator(Own::Projects),
    POST "/api/projects" => Superadmin(Whole::CreateProject),
    GET "/api/audit" => Superadmin(Whole::Audit),
    GET "/api/projects/{projectId}" => Project(Permission::See, InProject::Get),
    PATCH "/api/projects/{projectId}" => Project(Permission::ChangeSettings, InProject::Update),
    DELETE "/api/projects/{projectId}" => Project(Permission::DeleteProject, InProject::Delete),
    GET "/api/projects/{projectId}/api-keys" => Project(Permission::See, InProject::Keys),
    POST "/api/projects/{projectId}/api-keys" => Project(Permission::ChangeKeys, InProject::CreateKey),
    DELETE "/api/projects/{projectId}/api-keys/{keyId}" => Project(Permission::ChangeKeys, InProject::RevokeKey),
    POST "/api/projects/{projectId}/api-keys/{keyId}/rotate" => Project(Permission::ChangeKeys, InProject::RotateKey),
    GET "/api/projects/{projectId}/members" => Project(Permission::See, InProject::Members),
    POST "/api/projects/{projectId}/members" => Project(Permission::ManageMembers, InProject::Invite),
    PATCH "/api/projects/{projectId}/members/{memberId}" => Project(Permission::ManageMembers, InProject::SetRole),
    DELETE "/api/projects/{projectId}/members/{memberId}" => Project(Permission::ManageMembers, InProject::Remove),
    GET "/api/projects/{projectId}/invitations" => Project(Permission::ManageMembers, InProject::Invitations),
    DELETE "/api/projects/{projectId}/invitations/{id}" => Project(Permission::ManageMembers, InProject::Withdraw),
    GET "/api/projects/{projectId}/sessions" => Project(Permission::SeeSessions, InProject::Sessions),
    DELETE "/api/projects/{projectId}/sessions" => Project(Permission::RevokeSessions, InProject::RevokeAll),
    DELETE "/api/projects/{projectId}/sessions/{id}" => Project(Permission::RevokeSessions, InProject::RevokeSession),
    DELETE "/api/projects/{projectId}/users/{userId}/sessions" => Project(Permission::RevokeSessions, InProject::RevokeUser),
    GET "/api/projects/{projectId}/usage" => Project(Permission::SeeUsage, InProject::Usage),
    GET "/api/projects/{projectId}/audit" => Project(Permission::ReadAudit, InProject::Audit),
};

impl Route {
    /// `None` unless `path` is this route's.
    pub fn parameters(&self, path: &str) -> Option<Vec<String>> {
        let (mut given, mut parameters) = (path.split('/'), Vec::new());
        for wanted in self.name.split('/') {
            match given.next()? {
                segment if wanted.starts_with('{') && !segment.is_empty() => parameters.push(segment.to_owned()),
                segment if segment == wanted => {}
                _ => return None,
            }
        }
        given.next().is_none().then_some(parameters)
    }
}

pub async fn dispatch(app: &App, route: &Route, request: Request, from: &Provenance) -> Result<Reply> {
    let (store, parameters) = (&app.store, route.parameters(request.uri().path()).unwrap_or_default());
    let last = parameters.last().map(String::as_str);
    match route.access {
        Access::Anyone(handler) => {
            app.gate.limit_console(from.ip).await?;
            let client = credentials::client(app, &request, from)?;
            match handler {
                Open::Methods => Ok(json(StatusCode::OK, &object! {"sso": app.settings.oidc.is_some()})),
                Open::Invitation => auth::invitation(app, request).await,
                Open::Accept => auth::accept(app, client, request).await,
                Open::Login => auth::login(app, client, request).await,
                Open::Refresh => auth::refresh(app, client, request).await,
                Open::Sso => sso::start(app, request.headers()).await,
                Open::SsoCallback => sso::finish(app, client, request).await,
            }
        }
        Access::Operator(handler) => {
            let who = credentials::principal(app, &request, from).await?.operator(store, false).await?;
            match handler {
                Own::Me => Ok(super::serialized(StatusCode::OK, &who.operator)),
                Own::Join => auth::join(app, credentials::client(app, &request, from)?, &who, request).await,
                Own::Logout => auth::logout(app, &who, request.headers()).await,
                Own::Logins => auth::logins(app, &who, &request).await,
                Own::EndLogins => who.log_out(store, last).await.map(|()| success()),
                Own::Notices => Ok(notices(app)),
                Own::Projects => projects::list(store, &who, &request).await,
            }
        }
        Access::Superadmin(handler) => {
            let who = credentials::principal(app, &request, from).await?.operator(store, true).await?;
            match handler {
                Whole::CreateProject => projects::create(app, &who, request).await,
                Whole::Audit => records::audit(store, None, &request).await,
            }
        }
        Access::Project(permission, handler) => {
            let project = ProjectId::new(parameters.first().cloned().unwrap_or_default());
            let by = &credentials::principal(app, &request, from).await?.permit(store, &project, permission).await?;
            let id = last.unwrap_or_default();
            match handler {
                InProject::Get => Ok(projects::get(by)),
                InProject::Update => projects::update(app, by, request).await,
                InProject::Delete => projects::delete(store, by, &request).await,
                InProject::Keys => keys::list(store, by, &request).await,
                InProject::CreateKey => keys::create(store, by, request).await,
                InProject::RevokeKey => keys::revoke(store, by, id).await,
                InProject::RotateKey => keys::rotate(store, by, id, request).await,
                InProject::Members => members::list(store, by, &request).await,
                InProject::Invite => members::invite(app, by, request).await,
                InProject::SetRole => members::set_role(store, by, id, request).await,
                InProject::Remove => members::remove(store, by, id).await,
                InProject::Invitations => members::invitations(store, by, &request).await,
                InProject::Withdraw => members::withdraw(store, by, id).await,
                InProject::Sessions => records::sessions(app, by, &request).await,
                InProject::RevokeSession => records::revoke_session(store, by, id).await,
                InProject::RevokeUser => records::revoke_user(store, by, id).await,
                InProject::RevokeAll => records::revoke_all(store, by, &request).await,
                InProject::Usage => records::usage(app, by, &request).await,
                InProject::Audit => records::audit(store, Some(&project), &request).await,
            }
        }
    }
}

fn notices(app: &App) -> Reply {
    super::serialized(
        StatusCode::OK,
        &serde_json::json!({"data": app.sessions.outdated_versions(), "nextCursor": null}),
    )
}

fn success() -> Reply {
    json(StatusCode::OK, &object! {"success": true})
}
