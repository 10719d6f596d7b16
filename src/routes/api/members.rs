//! A project's `members` and `invitations`.

use http::StatusCode;
use serde::Deserialize;

use super::paging::Paging;
use super::success;
use crate::clock::{Millis, SECOND};
use crate::control::members;
use crate::control::operators::invitations::DEFAULT_LIFETIME;
use crate::control::roles::Permitted;
use crate::error::Result;
use crate::routes::{App, Reply, Request, body, serialized};
use crate::store::{Member, Role, Store};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Invite {
    email: String,
    role: Role,
    expires_in_seconds: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewRole {
    role: Role,
}

pub async fn list(store: &Store, by: &Permitted, request: &Request) -> Result<Reply> {
    let paging = Paging::of(request)?;
    let members = store.members(&by.project.id, paging.range()).await?;
    Ok(paging.of_next(members.into_iter().map(|member| (member.id.clone(), member))))
}

pub async fn invite(app: &App, by: &Permitted, request: Request) -> Result<Reply> {
    let Invite { email, role, expires_in_seconds } = body::json(request).await?;
    let lifetime = expires_in_seconds.map_or(DEFAULT_LIFETIME, |seconds| Millis::from(seconds) * SECOND);
    Ok(serialized(StatusCode::CREATED, &members::invite(&app.store, by, &email, role, lifetime).await?.at(&app.url)))
}

pub async fn set_role(store: &Store, by: &Permitted, id: &str, request: Request) -> Result<Reply> {
    let NewRole { role } = body::json(request).await?;
    Ok(serialized(StatusCode::OK, &Member { role, ..members::set_role(store, by, id, Some(role)).await? }))
}

pub async fn remove(store: &Store, by: &Permitted, id: &str) -> Result<Reply> {
    members::set_role(store, by, id, None).await.map(|_| success())
}

pub async fn invitations(store: &Store, by: &Permitted, request: &Request) -> Result<Reply> {
    let paging = Paging::of(request)?;
    let open = store.invitations(&by.project.id, paging.range(), by.actor.now).await?;
    Ok(paging.of_next(open.into_iter().map(|invitation| (invitation.id.clone(), invitation))))
}

pub async fn withdraw(store: &Store, by: &Permitted, id: &str) -> Result<Reply> {
    members::withdraw(store, by, id).await.map(|()| success())
}
