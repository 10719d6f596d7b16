//! Applies a Messages upstream's rules to a request, whichever API the caller spoke.

use std::collections::VecDeque;

use super::{REDACTED, SIGNED, refuse_thread};
use crate::wire::json::{EMPTY_LIST, Json, Object, object};
use crate::wire::request::{Draft, field, names, rules};
use crate::wire::{Result, signature};

const MARK: &str = "cache_control";
const MAX_NAME_BYTES: usize = 128;
/// Follows an assistant message at the end, which would be taken for the start of the answer, and is refused as that.
const GO_ON: &str = "Continue.";

/// Writes `messages`. The last two wait, since they may yet get a cache mark.
pub struct MessageList<'a>(VecDeque<Object<'a>>);

/// A Messages caller's messages pass unread, unless a rule is about them.
pub fn pass<'a>(mut body: Object<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    let rules = draft.target.rules;
    if !rules.threads {
        refuse_thread(&body)?;
    }
    leave_out_tools(&mut body, draft)?;
    rename_tools(&mut body, draft)?;
    let has_calls = draft.source_has("\"tool_use");
    if has_calls || rules.plain_turns || rules.plain_cache_marks || draft.must_check_signatures() {
        let mut list = MessageList::start(draft);
        field::each(body.take("messages").unwrap_or(EMPTY_LIST), "messages", |message| {
            list.push(message, draft);
            Ok(())
        })?;
        let mut marks_last = false;
        if rules.plain_cache_marks && body.has(MARK) {
            strip_mark(&mut body, draft);
            marks_last = body.take(MARK).is_some();
        }
        list.finish(marks_last.into(), draft);
    }
    Ok(body)
}

pub fn apply_rules(body: &mut Object, draft: &mut Draft) -> Result<()> {
    if draft.target.rules.plain_cache_marks {
        for name in ["system", "tools"] {
            body.objects_mut(name).for_each(|holder| strip_mark(holder, draft));
        }
    }
    if draft.target.rules.object_schemas {
        body.objects_mut("tools").filter_map(|tool| tool.get_mut("input_schema")).for_each(rules::complete_schema);
    }
    Ok(())
}

pub fn mark(block: &mut Object) {
    if !block.is("type", SIGNED) && !block.is("type", REDACTED) {
        block.fill(MARK, object! {"type": "ephemeral"});
    }
}

impl<'a> MessageList<'a> {
    pub fn start(draft: &mut Draft) -> Self {
        draft.body.start_list("messages");
        Self(VecDeque::new())
    }

    /// Gives the message as it will be sent. `None` if nothing is left of it.
    pub fn push(&mut self, mut message: Object<'a>, draft: &mut Draft) -> Option<&Object<'a>> {
        if draft.target.rules.plain_turns && message.is("role", "system") {
            message.set("role", "user");
        }
        if let Some(blocks) = message.get_mut("content").and_then(Json::array_mut) {
            let had_blocks = !blocks.is_empty();
            blocks.retain_mut(|block| block.object_mut().is_none_or(|block| fit_block(block, draft)));
            // The results must come first.
            blocks.sort_by_key(|block| !matches!(block, Json::Object(block) if block.is("type", "tool_result")));
            if had_blocks && blocks.is_empty() {
                return None;
            }
        }
        if self.0.len() == 2 {
            draft.body.push(&self.0.pop_front().unwrap_or_default());
        }
        self.0.push_back(message);
        self.0.back()
    }

    /// Marks the ends of the last `marks` messages for caching.
    pub fn finish(mut self, marks: usize, draft: &mut Draft) {
        for message in self.0.iter_mut().rev().take(marks) {
            if let Some(text) = message.string("content") {
                message.set("content", vec![object! {"type": "text", "text": text}]);
            }
            message.objects_mut("content").last().into_iter().for_each(mark);
        }
        self.0.iter().for_each(|message| draft.body.push(message));
        let must_end_with_user = draft.plan.translates || draft.target.rules.plain_turns;
        if must_end_with_user && self.0.back().is_none_or(|last| last.is("role", "assistant")) {
            draft.body.push(&object! {"role": "user", "content": GO_ON});
            // Only here does the last message ask the model to write on from it.
            if !draft.plan.translates {
                draft.ignore("messages.prefill");
            }
        }
    }
}

/// Tells whether the block is to be sent.
fn fit_block(block: &mut Object, draft: &mut Draft) -> bool {
    if draft.target.rules.plain_cache_marks {
        strip_mark(block, draft);
        block.objects_mut("content").for_each(|inner| strip_mark(inner, draft));
    }
    let (form, member) = match block.filled("type") {
        Some(SIGNED) => (SIGNED, "signature"),
        Some(REDACTED) => (REDACTED, "data"),
        Some("tool_use" | "tool_result") => {
            ["id", "tool_use_id", "name"].into_iter().for_each(|member| rename(block, member));
            return true;
        }
        _ => return true,
    };
    let own = block.string(member).and_then(|given| signature::for_upstream(given, form, draft));
    own.map(|own| block.set(member, own)).is_some()
}

/// Changes a name or an id, unless Anthropic takes it. It takes longer ones than the others do.
fn rename(holder: &mut Object, member: &'static str) {
    let refused =
        holder.str(member).filter(|name| name.len() > MAX_NAME_BYTES || !name.chars().all(names::is_name_char));
    if let Some(alias) = refused.and_then(|name| names::replacement(&name)) {
        holder.set(member, alias);
    }
}

fn rename_tools(body: &mut Object, draft: &mut Draft) -> Result<()> {
    body.object_mut("tool_choice").into_iter().for_each(|choice| rename(choice, "name"));
    for tool in body.objects_mut("tools") {
        let Some(name) = tool.str("name").map(String::from) else { continue };
        rename(tool, "name");
        if !tool.is("name", &name) {
            draft.plan.aliases.declare(&name, None, false);
        }
    }
    draft.plan.aliases.check_apart(body.objects("tools").filter_map(|tool| tool.str("name").map(String::from)))
}

fn strip_mark(holder: &mut Object, draft: &mut Draft) {
    let Some(mark) = holder.object_mut(MARK) else { return };
    for option in ["scope", "ttl"] {
        if mark.take(option).is_some() {
            draft.ignore(&format!("{MARK}.{option}"));
        }
    }
}

fn leave_out_tools(body: &mut Object, draft: &mut Draft) -> Result<()> {
    let rules = draft.target.rules;
    if rules.drop_tools.is_empty() || !body.has("tools") {
        return Ok(());
    }
    let forced = body.object("tool_choice").and_then(|choice| choice.string("name"));
    let mut tools = field::map(body, "tools", Ok)?;
    for tool in tools.extract_if(.., |tool| rules.lacks_tool(tool)) {
        if forced.is_some() && forced == tool.string("name") {
            return Err(rules::forced_tool_is_lacking());
        }
        draft.ignore(&format!("tools.{}", tool.str("type").unwrap_or_default()));
    }
    body.set("tools", tools);
    Ok(())
}
