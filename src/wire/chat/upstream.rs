//! Applies a chat upstream's rules to a request, whichever API the caller spoke.

use std::collections::VecDeque;

use super::{SIGNATURE, repair};
use crate::wire::json::{EMPTY_LIST, Object, object};
use crate::wire::request::{Draft, OLD_LIMIT, field, rules};
use crate::wire::{Result, signature};

/// Marks where a prompt may be cached. Copilot's Claude models cache nothing without it.
pub const MARK: &str = "copilot_cache_control";
/// Claude takes four marks, so they go on the first two system messages and the last two others.
const MARKS_AT_EACH_END: usize = 2;
const MAX_WAITING: usize = 64;

/// Writes `messages`, with cache marks where the model wants them.
pub struct MessageList<'a> {
    adds_marks: bool,
    is_past_system: bool,
    system_marks: usize,
    /// The latest messages, which may yet get a mark.
    waiting: VecDeque<Object<'a>>,
}

/// A chat caller's messages pass unread, unless a rule is about them.
pub fn pass<'a>(mut body: Object<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    if repair::is_needed(&body, draft) {
        return repair::apply(body, draft);
    }
    if adds_marks(draft) || draft.must_check_signatures() {
        let mut list = MessageList::start(draft);
        field::each(body.take("messages").unwrap_or(EMPTY_LIST), "messages", |message| {
            list.push(message, draft);
            Ok(())
        })?;
        list.finish(draft);
    }
    Ok(body)
}

pub fn apply_rules(body: &mut Object, draft: &mut Draft) -> Result<()> {
    let rules = draft.target.rules;
    if body.is_true("stream") {
        // Always, for the relay's own counts. A caller who did not ask is not sent the extra chunk.
        field::set_path(body, "stream_options.include_usage", true);
    }
    if rules.max_completion_tokens || draft.target.rejected.contains(&OLD_LIMIT) {
        rename_limit(body, draft);
    }
    if rules.object_schemas {
        body.objects_mut("tools").filter_map(|tool| tool.object_mut("function")).for_each(rules::complete_parameters);
    }
    Ok(())
}

/// Puts the token limit under its newer name, which wins if both are given.
fn rename_limit(body: &mut Object, draft: &mut Draft) {
    let Some(old) = body.take("max_tokens") else { return };
    let callers = draft.renamed.iter().find(|(name, _)| *name == "max_tokens").map_or("max_tokens", |(_, name)| name);
    draft.renamed.push(("max_completion_tokens", callers));
    match body.get("max_completion_tokens") {
        None => body.set("max_completion_tokens", old),
        Some(new) if new.int() != old.int() => draft.ignored.push("max_tokens".into()),
        Some(_) => {}
    }
}

impl<'a> MessageList<'a> {
    pub fn start(draft: &mut Draft) -> Self {
        draft.body.start_list("messages");
        Self { adds_marks: adds_marks(draft), is_past_system: false, system_marks: 0, waiting: VecDeque::new() }
    }

    pub fn push(&mut self, mut message: Object<'a>, draft: &mut Draft) {
        fit_reasoning(&mut message, draft);
        if !self.adds_marks {
            if let Some(earlier) = self.waiting.pop_front() {
                draft.body.push(&earlier);
            }
            return self.waiting.push_back(message);
        }
        self.is_past_system |= !message.is("role", "system") && !message.is("role", "developer");
        if !self.is_past_system {
            if self.system_marks < MARKS_AT_EACH_END && is_markable(&message) {
                self.system_marks += 1;
                mark(&mut message, draft);
            }
            return draft.body.push(&message);
        }
        self.waiting.push_back(message);
        while self.waiting.len() > MAX_WAITING
            || self.waiting.iter().filter(|it| is_markable(it)).count() > MARKS_AT_EACH_END
        {
            draft.body.push(&self.waiting.pop_front().unwrap_or_default());
        }
    }

    /// Sets a caller's own mark, if the model takes one.
    pub fn mark_last(&mut self, draft: &mut Draft) {
        match self.waiting.back_mut().filter(|message| takes_marks(draft) && is_markable(message)) {
            Some(message) => mark(message, draft),
            None => draft.ignore("cache_control"),
        }
    }

    pub fn finish(self, draft: &mut Draft) {
        for mut message in self.waiting {
            if self.adds_marks && is_markable(&message) {
                mark(&mut message, draft);
            }
            draft.body.push(&message);
        }
    }
}

fn fit_reasoning(message: &mut Object, draft: &mut Draft) {
    let Some(given) = message.string(SIGNATURE) else { return };
    match signature::for_upstream(given, SIGNATURE, draft) {
        Some(own) => message.set(SIGNATURE, own),
        None => message.retain(|name, _| name != SIGNATURE && name != "reasoning_text"),
    }
}

fn takes_marks(draft: &Draft) -> bool {
    draft.takes_cache_marks() && !draft.target.rejected.contains(&MARK)
}

fn adds_marks(draft: &Draft) -> bool {
    takes_marks(draft) && !draft.has_own_cache_marks()
}

/// Claude refuses a mark on empty text.
fn is_markable(message: &Object) -> bool {
    message.get("content").is_some_and(|content| content.escaped() != Some(""))
}

fn mark(message: &mut Object, draft: &mut Draft) {
    message.set(MARK, object! {"type": "ephemeral"});
    draft.guess = Some(MARK);
}
