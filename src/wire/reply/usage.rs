//! Token counts, as OpenAI means them: the output includes the reasoning.

use crate::wire::event::Usage;
use crate::wire::json::{Object, object};

/// An API's names for the input, the output, and the details of each.
pub struct Names([&'static str; 4]);

pub const CHAT: Names =
    Names(["prompt_tokens", "completion_tokens", "prompt_tokens_details", "completion_tokens_details"]);
pub const RESPONSES: Names = Names(["input_tokens", "output_tokens", "input_tokens_details", "output_tokens_details"]);

/// Normalizes the `usage` of a reply or an event, under either set of names, and gives its input and output.
///
/// xAI, and Gemini through Copilot, count reasoning beside the output. The latter also puts it at the top.
pub fn normalize(holder: &mut Object) -> Option<(i64, i64)> {
    let mut usage = holder.object("usage")?;
    let [input_name, output_name, _, details_name] = names_in(&usage).0;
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

pub fn read(mut usage: Object) -> Usage {
    let [input, output, input_details, output_details] = names_in(&usage).0.map(|name| usage.take(name));
    let [input, output] = [input, output].map(|count| count.and_then(|count| count.int()).unwrap_or(0));
    let total = usage.take("total_tokens").and_then(|total| total.int()).unwrap_or(input.saturating_add(output));
    Usage { input, output, total, input_details, output_details, others: usage }
}

pub fn write<'a>(mut usage: Usage<'a>, names: &Names) -> Object<'a> {
    let [input, output, input_details, output_details] = names.0;
    let counts = object! {}.with(input, usage.input).with(output, usage.output).with("total_tokens", usage.total);
    let mut counts = counts.with(input_details, usage.input_details).with(output_details, usage.output_details);
    usage.others.retain(|name, _| !counts.has(name));
    counts.append(usage.others);
    counts
}

fn names_in(usage: &Object) -> &'static Names {
    if CHAT.0[..2].iter().any(|name| usage.has(name)) { &CHAT } else { &RESPONSES }
}
