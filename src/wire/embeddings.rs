//! OpenAI's Embeddings API, which is never translated.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::json::{Json, Object};
use super::reply::{Context, Plan, Reader};
use super::{Result, Rules};
use crate::error::ApiError;

pub fn check(body: &Object) -> Result<()> {
    if body.has("input") { Ok(()) } else { Err(ApiError::invalid("input", "is required")) }
}

pub fn apply_rules(body: &mut Object, rules: &Rules) -> Result<()> {
    let Some(input) = body.copy("input").filter(|_| rules.text_lists) else { return Ok(()) };
    let texts = input.array().unwrap_or_else(|| vec![input]);
    if texts.iter().any(|text| text.escaped().is_none()) {
        return Err(ApiError::unsupported("input", "Send text, not token numbers."));
    }
    body.set("input", Json::Array(texts));
    // The relay encodes the floats itself.
    body.take("encoding_format");
    Ok(())
}

/// Completes a reply so that strict SDKs accept it.
pub struct Normalizer;

impl Reader for Normalizer {
    fn read_event(&mut self, _: &str, _: &mut Context) -> Result<()> {
        Err(ApiError::unreadable_reply())
    }

    fn read_reply(&mut self, mut reply: Object, context: &mut Context) -> Result<()> {
        context.count(&mut reply);
        context.answer(&normalize(reply, &context.plan)?)
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        Err(ApiError::incomplete_reply())
    }

    fn fail(&mut self, _: &ApiError, _: &mut Context) -> Result<()> {
        Ok(())
    }
}

fn normalize<'a>(mut reply: Object<'a>, plan: &Plan) -> Result<Object<'a>> {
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
