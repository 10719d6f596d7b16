//! A project's `members` and `invitations`.

use schemars::JsonSchema;
use serde::Deserialize;

use super::approvals::{OrWaiting, or_waiting};
use super::paging::{Page, Paging};
use super::{SUCCESS, Success};
use crate::clock::{Millis, SECOND};
use crate::control::Permitted;
use crate::control::members;
use crate::control::operators::invitations::{self, DEFAULT_LIFETIME};
use crate::control::operators::links::Link;
use crate::error::Result;
use crate::routes::RequestContext;
use crate::routes::input::{Query, TypedBody};
use crate::routes::output::Json;
use crate::store::{Invitation, Member, Offer, Role};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Invite {
    #[schemars(example = &"new@example.com")]
    email: String,
    role: Role,
    #[schemars(range(min = 1, max = 604_800))]
    expires_in_seconds: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRole {
    role: Role,
}

#[derive(Deserialize, JsonSchema)]
pub struct Promotion {
    /// The member's address. Without it, promoting one who is not verified gets a 409.
    confirm: Option<String>,
}

pub async fn list(context: &RequestContext<'_>, by: Permitted, paging: Paging) -> Result<Json<Page<Member>>> {
    let members = context.app.store.members(&by.project.id, paging.range()).await?;
    Ok(paging.page(members, |member| member.id.clone()))
}

pub async fn invite(
    context: &RequestContext<'_>,
    by: Permitted,
    TypedBody(invite): TypedBody<Invite>,
) -> Result<OrWaiting<Json<Link, 201>>> {
    let lifetime = invite.expires_in_seconds.map_or(DEFAULT_LIFETIME, |seconds| Millis::from(seconds) * SECOND);
    let offer = Offer::Membership { project_id: by.project.id, role: invite.role };
    let app = context.app;
    let delivery = &app.operators.delivery;
    if delivery.mailer.is_some() {
        app.gate.limit_mail(&by.authority.actor.id).await?;
    }
    invitations::invite(&app.store, delivery, &by.authority, &invite.email, offer, lifetime)
        .await
        .map(|link| or_waiting(link, Json))
}

pub async fn set_role(
    context: &RequestContext<'_>,
    by: Permitted,
    (Query(Promotion { confirm }), TypedBody(new)): (Query<Promotion>, TypedBody<NewRole>),
) -> Result<OrWaiting<Json<Member>>> {
    let store = &context.app.store;
    members::set_role(store, &by.authority, &by.project.id, context.id(), new.role, confirm.as_deref())
        .await
        .map(|member| or_waiting(member, Json))
}

pub async fn remove(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    members::remove(&context.app.store, &by.authority, &by.project.id, context.id()).await?;
    Ok(Json(SUCCESS))
}

pub async fn invitations(
    context: &RequestContext<'_>,
    by: Permitted,
    paging: Paging,
) -> Result<Json<Page<Invitation>>> {
    let open = context.app.store.invitations(&by.project.id, paging.range(), by.authority.actor.now).await?;
    Ok(paging.page(open, |invitation| invitation.id.clone()))
}

pub async fn withdraw(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    invitations::withdraw(&context.app.store, &by.authority, &by.project.id, context.id()).await?;
    Ok(Json(SUCCESS))
}
