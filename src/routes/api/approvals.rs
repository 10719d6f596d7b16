//! A project's `approvals`.

use schemars::JsonSchema;
use serde::Serialize;

use super::paging::{Page, Paging};
use super::{SUCCESS, Success};
use crate::control::Permitted;
use crate::control::approvals::{self, Outcome};
use crate::control::operators::links::Link;
use crate::error::Result;
use crate::routes::RequestContext;
use crate::routes::output::{Either, Json};
use crate::store::Approval;

/// The usual reply, or a 202 with the request that now waits.
pub type OrWaiting<T> = Either<T, Json<Approval, 202>>;

#[derive(JsonSchema, Serialize)]
pub struct Approved {
    success: bool,
    /// If that is what was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    invitation: Option<Link>,
}

pub fn or_waiting<T, R>(outcome: Outcome<T>, reply: impl FnOnce(T) -> R) -> OrWaiting<R> {
    match outcome {
        Outcome::Done(value) => Either::Left(reply(value)),
        Outcome::Waiting(request) => Either::Right(Json(*request)),
    }
}

pub async fn list(context: &RequestContext<'_>, by: Permitted, paging: Paging) -> Result<Json<Page<Approval>>> {
    let open = context.app.store.approvals(&by.project.id, paging.range(), by.authority.actor.now).await?;
    Ok(paging.page(open, |request| request.id.clone()))
}

pub async fn approve(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Approved>> {
    let app = context.app;
    let invitation = approvals::approve(&app.store, &app.settings, &app.operators.delivery, by, context.id()).await?;
    Ok(Json(Approved { success: true, invitation }))
}

pub async fn reject(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    approvals::reject(&context.app.store, by, context.id()).await.map(|()| Json(SUCCESS))
}
