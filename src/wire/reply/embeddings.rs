//! Mends an upstream's embeddings so that strict SDKs accept them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Plan;
use crate::wire::json::{Json, Object};
use crate::wire::{ApiError, Result};

pub fn mend<'a>(mut reply: Object<'a>, plan: &Plan) -> Result<Object<'a>> {
    reply.fill("object", "list");
    reply.fill("model", plan.model.clone());
    let mut count = 0;
    for entry in reply.objects_mut("data") {
        entry.fill("object", "embedding");
        entry.fill("index", count);
        count += 1;
        match entry.get("embedding").ok_or_else(ApiError::unreadable_reply)? {
            // OpenAI's SDKs ask for base64 by default, and the one for Node decodes whatever comes.
            Json::Raw(floats) if plan.base64 => {
                let floats: Vec<f32> = serde_json::from_str(floats).map_err(|_| ApiError::unreadable_reply())?;
                let bytes: Vec<u8> = floats.iter().flat_map(|float| float.to_le_bytes()).collect();
                entry.set("embedding", STANDARD.encode(bytes));
            }
            _ => {}
        }
    }
    if count == 0 { Err(ApiError::unreadable_reply()) } else { Ok(reply) }
}
