//! The list of models in the form that Codex reads from its `model_catalog_url`.

use super::json::{EMPTY_LIST, Json, Object, object};
use super::lossy;
use super::models::Model;

/// Codex puts this in the place of its own, which it has only for the models in OpenAI's catalogue.
const INSTRUCTIONS: &str = "You are a coding agent that works in the user's terminal. Use your tools to read the files, \
    make the change that was asked for, and check it. Keep to what was asked, and end with a short account of what you did.";

/// `listing` is the provider's own list. Where that is in Codex's form already, its entries pass.
pub fn catalog<'a>(models: impl Iterator<Item = &'a Model>, listing: &[u8]) -> String {
    let listing = lossy(listing);
    let own = Vec::from_iter(Object::parse(&listing).unwrap_or_default().objects("models"));
    let entries = (1..).zip(models.filter(|model| model.is_chat())).map(|(priority, model)| {
        let entry = own.iter().find(|entry| entry.is("slug", &model.id)).cloned().unwrap_or_default();
        complete(entry, model, priority)
    });
    Json::from(Vec::from_iter(entries)).text()
}

/// Codex refuses the whole list if an entry lacks any of these.
fn complete<'a>(mut entry: Object<'a>, model: &'a Model, priority: i64) -> Object<'a> {
    entry.fill("slug", model.id.as_str());
    entry.fill("display_name", model.display_name.as_deref().unwrap_or(&model.id));
    entry.fill("visibility", "list");
    // Codex has the user's JWT as an API key, and would hide what is not for those.
    entry.set("supported_in_api", true);
    entry.fill("priority", priority);
    let efforts = model.reasoning_efforts.iter().flatten().map(|effort| object! {"effort": effort.as_str()});
    entry.fill("supported_reasoning_levels", Vec::from_iter(efforts));
    entry.objects_mut("supported_reasoning_levels").for_each(|level| level.fill("description", ""));
    entry.fill("shell_type", "shell_command");
    entry.fill("support_verbosity", false);
    entry.fill("truncation_policy", object! {"mode": "tokens", "limit": 10_000});
    entry.fill("experimental_supported_tools", EMPTY_LIST);
    if !entry.has("model_messages") {
        entry.fill("base_instructions", INSTRUCTIONS);
    }
    if let Some(window) = model.context_window {
        entry.fill("context_window", window);
    }
    if let Some(kinds) = &model.input_modalities {
        let known = kinds.iter().map(String::as_str).filter(|kind| matches!(*kind, "text" | "image"));
        entry.fill("input_modalities", Vec::from_iter(known));
    }
    entry
}
