//! What a provider is told about a conversation, in either API.

use super::{Request, tools};
use crate::wire::json::Json;

impl Request<'_> {
    /// Whether any message or tool result holds an image.
    pub fn has_images(&self) -> bool {
        self.body.objects("messages").chain(self.body.objects("input")).any(|turn| {
            let mut parts = turn.objects("content").chain(turn.objects("output"));
            parts.any(|part| part.is("type", "image_url") || part.is("type", "input_image"))
        })
    }

    pub fn has_tools(&self) -> bool {
        self.body.objects("tools").next().is_some()
    }

    /// Whether a person's prompt starts this call, and not a follow-up such as a tool result.
    pub fn follows_user(&self) -> bool {
        let turns = self.body.get("messages").or(self.body.get("input"));
        let turns = turns.and_then(Json::array).unwrap_or_default();
        let last = turns.iter().rev().filter_map(Json::object).find(|turn| !tools::is_declaration(turn));
        last.is_none_or(|turn| turn.is("role", "user"))
    }
}
