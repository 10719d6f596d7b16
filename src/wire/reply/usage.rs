//! Token counts, as OpenAI means them: the output includes the reasoning.

use crate::wire::json::Object;

/// Each count's name in chat and in Responses. A provider's own counts keep their names.
pub const NAMES: [(&str, &str); 4] = [
    ("prompt_tokens", "input_tokens"),
    ("completion_tokens", "output_tokens"),
    ("prompt_tokens_details", "input_tokens_details"),
    ("completion_tokens_details", "output_tokens_details"),
];

/// Mends the `usage` of a reply or an event, in either API, and gives its input and output.
///
/// xAI, and Gemini through Copilot, count reasoning beside the output. The latter also puts it at the top.
pub fn mend(holder: &mut Object) -> Option<(i64, i64)> {
    let mut usage = holder.object("usage")?;
    let is_chat = NAMES[..2].iter().any(|(chat, _)| usage.has(chat));
    let [input_name, output_name, _, details_name] =
        NAMES.map(|(chat, responses)| if is_chat { chat } else { responses });
    let input = usage.int(input_name).unwrap_or(0);
    let output = usage.int(output_name).unwrap_or(0);
    let mut details = usage.object(details_name).unwrap_or_default();
    let detailed = details.int("reasoning_tokens").unwrap_or(0);
    let reasoning = detailed.max(usage.int("reasoning_tokens").unwrap_or(0));

    let sum = output.saturating_add(reasoning);
    // The provider's own total decides, where it fits either reading.
    let is_total = |output| usage.int("total_tokens") == Some(input.saturating_add(output));
    let is_beside = is_total(sum) || reasoning > output && !is_total(output);
    if reasoning <= 0 || !is_beside && reasoning == detailed {
        return Some((input, output));
    }
    let output = if is_beside { sum } else { output };
    details.set("reasoning_tokens", reasoning);
    usage.set(output_name, output);
    usage.set(details_name, details);
    if usage.int("total_tokens").is_some_and(|total| total < input.saturating_add(output)) {
        usage.set("total_tokens", input.saturating_add(output));
    }
    holder.set("usage", usage);
    Some((input, output))
}

/// Each pair is a name to give, and the name that it replaces.
pub fn rename<'a>(mut usage: Object<'a>, names: [(&'static str, &'static str); 4]) -> Object<'a> {
    let total = names[..2].iter().filter_map(|(_, from)| usage.int(from)).fold(0, i64::saturating_add);
    usage.fill("total_tokens", total);
    let mut renamed = names.iter().fold(Object::default(), |renamed, (to, from)| renamed.with(to, usage.take(from)));
    usage.retain(|name, _| !renamed.has(name));
    renamed.append(usage);
    renamed
}
