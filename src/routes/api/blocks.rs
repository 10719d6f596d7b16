//! A project's `blocks`.

use schemars::JsonSchema;
use serde::Deserialize;

use super::paging::{Page, Paging};
use super::{SUCCESS, Success};
use crate::control::{Permitted, blocks};
use crate::error::Result;
use crate::routes::RequestContext;
use crate::routes::input::TypedBody;
use crate::routes::output::Json;
use crate::store::Block;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct NewBlock {
    #[schemars(regex(pattern = "^[A-Za-z0-9_-]{43}$"))]
    user_id: String,
    /// For the project's members. The user never sees it.
    #[schemars(length(max = 200))]
    reason: Option<String>,
}

pub async fn list(context: &RequestContext<'_>, by: Permitted, paging: Paging) -> Result<Json<Page<Block>>> {
    let blocks = context.app.store.blocks(&by.project.id, paging.range()).await?;
    Ok(paging.page(blocks, |block| block.id.clone()))
}

pub async fn create(
    context: &RequestContext<'_>,
    by: Permitted,
    TypedBody(new): TypedBody<NewBlock>,
) -> Result<Json<Block, 201>> {
    let reason = new.reason.unwrap_or_default();
    blocks::create(&context.app.store, &by.authority, &by.project.id, &new.user_id, &reason).await.map(Json)
}

pub async fn remove(context: &RequestContext<'_>, by: Permitted, _: ()) -> Result<Json<Success>> {
    blocks::remove(&context.app.store, &by.authority, &by.project.id, context.id()).await?;
    Ok(Json(SUCCESS))
}
