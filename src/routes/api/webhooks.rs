//! A project's `webhooks`, and the relay's own.

use super::keys::Rotate;
use super::paging::Page;
use super::{SUCCESS, Success};
use crate::control::webhooks::{self, Named, NewWebhook, WithSecret};
use crate::control::{Authority, Permitted};
use crate::error::Result;
use crate::routes::RequestContext;
use crate::routes::access::AsSuperadmin;
use crate::routes::input::TypedBody;
use crate::routes::output::Json;
use crate::store::{Delivery, Webhook};
use crate::vault::ProjectId;

/// Proof of the right to a project's webhooks, or to the relay's.
pub trait Owner {
    fn authority(&self) -> &Authority;

    fn project(&self) -> Option<&ProjectId>;

    fn named<'a>(&'a self, context: &'a RequestContext<'_>) -> Named<'a> {
        let id = context.parameters.get(usize::from(self.project().is_some()));
        Named { project: self.project(), id: id.map_or("", String::as_str) }
    }
}

impl Owner for Permitted {
    fn authority(&self) -> &Authority {
        &self.authority
    }

    fn project(&self) -> Option<&ProjectId> {
        Some(&self.project.id)
    }
}

impl Owner for AsSuperadmin {
    fn authority(&self) -> &Authority {
        self.authority()
    }

    fn project(&self) -> Option<&ProjectId> {
        None
    }
}

pub async fn list<O: Owner>(context: &RequestContext<'_>, by: O, _: ()) -> Result<Json<Page<Webhook>>> {
    Ok(Json(Page { data: context.app.store.webhooks(by.project()).await?, next_cursor: None }))
}

pub async fn create<O: Owner>(
    context: &RequestContext<'_>,
    by: O,
    TypedBody(new): TypedBody<NewWebhook>,
) -> Result<Json<WithSecret, 201>> {
    let app = context.app;
    webhooks::create(&app.store, &app.settings, &app.sessions.keyring(), by.authority(), by.project(), new)
        .await
        .map(Json)
}

pub async fn delete<O: Owner>(context: &RequestContext<'_>, by: O, _: ()) -> Result<Json<Success>> {
    webhooks::delete(&context.app.store, by.authority(), by.named(context)).await.map(|()| Json(SUCCESS))
}

pub async fn rotate<O: Owner>(
    context: &RequestContext<'_>,
    by: O,
    TypedBody(how): TypedBody<Rotate>,
) -> Result<Json<WithSecret, 201>> {
    let app = context.app;
    webhooks::rotate(&app.store, &app.sessions.keyring(), by.authority(), by.named(context), how.overlap())
        .await
        .map(Json)
}

pub async fn enable<O: Owner>(context: &RequestContext<'_>, by: O, _: ()) -> Result<Json<Webhook>> {
    webhooks::enable(&context.app.store, by.authority(), by.named(context)).await.map(Json)
}

pub async fn deliveries<O: Owner>(context: &RequestContext<'_>, by: O, _: ()) -> Result<Json<Page<Delivery>>> {
    Ok(Json(Page { data: webhooks::deliveries(&context.app.store, by.named(context)).await?, next_cursor: None }))
}

pub async fn test<O: Owner>(context: &RequestContext<'_>, by: O, _: ()) -> Result<Json<Delivery, 201>> {
    webhooks::send(&context.app.store, by.authority(), by.named(context), None).await.map(Json)
}

pub async fn resend<O: Owner>(context: &RequestContext<'_>, by: O, _: ()) -> Result<Json<Delivery, 201>> {
    webhooks::send(&context.app.store, by.authority(), by.named(context), Some(context.id())).await.map(Json)
}
