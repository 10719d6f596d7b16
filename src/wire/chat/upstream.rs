//! Applies a chat upstream's rules to a request, whichever API the caller spoke.

use std::collections::VecDeque;

use crate::wire::Result;
use crate::wire::json::{EMPTY_LIST, Object, object};
use crate::wire::request::{Draft, OLD_LIMIT, field, rules};

/// Marks where a prompt may be cached. Copilot's Claude models cache nothing without it.
const MARK: &str = "copilot_cache_control";
/// Claude takes four marks, so they go on the first two system messages and the last two others.
const MARKS_AT_EACH_END: usize = 2;
const MAX_WAITING: usize = 64;

/// Writes `messages`, with cache marks where the model wants them.
pub struct MessageList<'a> {
    wants_marks: bool,
    is_past_system: bool,
    system_marks: usize,
    /// The latest messages, which get the marks if no others follow.
    waiting: VecDeque<Object<'a>>,
}

/// A chat caller's messages pass unread, unless they need cache marks.
pub fn pass<'a>(mut body: Object<'a>, draft: &mut Draft) -> Result<Object<'a>> {
    // A caller who has set a mark knows better.
    if wants_marks(draft) && !body.objects("messages").any(|message| message.has(MARK)) {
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
        body.objects_mut("tools").filter_map(|tool| tool.object_mut("function")).for_each(rules::complete_schema);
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
        Self { wants_marks: wants_marks(draft), is_past_system: false, system_marks: 0, waiting: VecDeque::new() }
    }

    pub fn push(&mut self, mut message: Object<'a>, draft: &mut Draft) {
        if !self.wants_marks {
            return draft.body.push(&message);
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

    pub fn finish(self, draft: &mut Draft) {
        for mut message in self.waiting {
            if is_markable(&message) {
                mark(&mut message, draft);
            }
            draft.body.push(&message);
        }
    }
}

fn wants_marks(draft: &Draft) -> bool {
    let is_listed = draft.target.rules.cache_marks.iter().any(|models| models.matches(&draft.plan.model));
    is_listed && !draft.target.rejected.contains(&MARK)
}

/// Claude refuses a mark on empty text.
fn is_markable(message: &Object) -> bool {
    message.get("content").is_some_and(|content| content.escaped() != Some(""))
}

fn mark(message: &mut Object, draft: &mut Draft) {
    message.set(MARK, object! {"type": "ephemeral"});
    draft.guess = Some(MARK);
}
