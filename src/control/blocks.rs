//! Blocks on end users. A blocked user keeps their sessions, and can do nothing with them but sign out.

use serde_json::json;

use super::{Authority, conflict, is_unprintable, not_found};
use crate::error::{ApiError, Result};
use crate::store::{Block, Event, Store};
use crate::vault::{self, ProjectId};

/// Each relay keeps a project's blocks in memory.
const MAX_BLOCKS: i64 = 10_000;

pub async fn create(store: &Store, by: &Authority, project: &ProjectId, user_id: &str, reason: &str) -> Result<Block> {
    let user_id = user_id.trim();
    if user_id.len() != 43 || !user_id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        return Err(
            ApiError::invalid("userId", "must be a user's whole id of 43 characters, as whoami gives it").into()
        );
    }
    let reason = reason.trim();
    if reason.chars().count() > 200 || reason.contains(is_unprintable) {
        return Err(ApiError::invalid(
            "reason",
            "must be at most 200 characters, with no control characters or direction overrides",
        )
        .into());
    }
    let actor = &by.actor;
    let (mut change, rank) = by.begin(store).await?;
    change.project(project).await?.ok_or_else(|| not_found("project"))?;
    let moved = change.moved_user(project, user_id).await?;
    let block = Block {
        id: format!("blk_{}", vault::new_id(actor.now).to_lowercase()),
        project_id: project.clone(),
        previous_id: moved.is_some().then(|| user_id.into()),
        user_id: moved.unwrap_or_else(|| user_id.into()),
        reason: reason.into(),
        by_relay_owner: rank.owns_relay,
        created_by: by.creator(),
        created_at: actor.now,
    };
    let earlier = change.blocks_named(project, &block.user_id).await?;
    // The relay's owner may put their own in place of a tenant's.
    if earlier.iter().any(|earlier| earlier.by_relay_owner || !rank.owns_relay) {
        return Err(conflict("this user is blocked already"));
    }
    for earlier in &earlier {
        change.delete_block(earlier).await?;
    }
    if !rank.owns_relay && change.count_blocks(project).await? >= MAX_BLOCKS {
        return Err(conflict(format!("a project can have {MAX_BLOCKS} blocks; lift some first")));
    }
    change.add_block(&block).await?;
    let details = json!({"id": block.id, "reason": reason});
    change.commit_as(actor, Event::new(project, "block.create", &block.user_id).with(details)).await?;
    Ok(block)
}

/// `name` is the block's id or its user's.
pub async fn remove(store: &Store, by: &Authority, project: &ProjectId, name: &str) -> Result<()> {
    let (mut change, rank) = by.begin(store).await?;
    let blocks = change.blocks_named(project, name.trim()).await?;
    if blocks.is_empty() {
        return Err(not_found("block"));
    }
    if !rank.owns_relay && blocks.iter().any(|block| block.by_relay_owner) {
        let lack = "the relay's owner has blocked this user, and only a superadmin can lift that";
        return Err(by.deny(store, change, "superadmin", lack).await);
    }
    for block in &blocks {
        change.delete_block(block).await?;
        change.audit(&by.actor, Event::new(project, "block.remove", &block.user_id).with(json!({"id": block.id})));
    }
    Ok(change.commit().await?)
}
