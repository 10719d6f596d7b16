//! Puts each call's result straight after the answer that made the call, as chat and Messages insist.

use std::collections::HashSet;

use crate::wire::Result;
use crate::wire::conversation::{OnTurn, Role, Turn, Turns};
use crate::wire::json::Text;

/// After so many turns, a result is taken not to come.
const MAX_DEFERRED: usize = 64;

#[derive(Default)]
struct Order<'a> {
    unanswered: HashSet<Text<'a>>,
    /// Whether the answer that made those calls is over.
    is_answer_over: bool,
    deferred: Vec<Turn<'a>>,
}

pub fn results_first(turns: Turns) -> Turns {
    Box::new(|on_turn| {
        let mut order = Order::default();
        let ignored = turns(&mut |turn| order.push(turn, on_turn))?;
        while !order.deferred.is_empty() {
            order.release(on_turn)?;
        }
        Ok(ignored)
    })
}

impl<'a> Order<'a> {
    fn push(&mut self, turn: Turn<'a>, on_turn: OnTurn<'_, 'a>) -> Result<()> {
        let goes_now = match &turn {
            Turn::ToolResult { call_id, .. } => {
                self.is_answer_over = true;
                self.unanswered.remove(call_id) || self.deferred.is_empty()
            }
            Turn::CacheMark { .. } => self.deferred.is_empty(),
            Turn::Message { role: Role::System | Role::User, .. } => {
                self.is_answer_over = true;
                self.unanswered.is_empty()
            }
            _ => {
                self.is_answer_over &= !self.unanswered.is_empty();
                !self.is_answer_over
            }
        };
        if goes_now {
            if let Turn::ToolCall { id, .. } = &turn {
                self.unanswered.insert(id.clone());
            }
            on_turn(turn)?;
        } else {
            self.deferred.push(turn);
        }
        if self.unanswered.is_empty() && !self.deferred.is_empty() || self.deferred.len() > MAX_DEFERRED {
            self.release(on_turn)?;
        }
        Ok(())
    }

    /// Stops waiting, and takes the deferred turns again.
    fn release(&mut self, on_turn: OnTurn<'_, 'a>) -> Result<()> {
        self.unanswered.clear();
        std::mem::take(&mut self.deferred).into_iter().try_for_each(|turn| self.push(turn, on_turn))
    }
}
